import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.files.reading.samples import read_all

NANOSECONDS = pa.timestamp("ns")


@pytest.mark.parametrize(
    ("value", "kind", "text"),
    [
        ([1], pa.list_(NANOSECONDS), "['1970-01-01 00:00:00.000000001']"),
        ([1], pa.list_(pa.duration("ns"), 1), "['1']"),
        ([1], pa.large_list(pa.time64("ns")), "['00:00:00.000000001']"),
        ([{"at": 1}], pa.list_(pa.struct({"at": NANOSECONDS})), "00:00:00.000000001'}]"),
        ([("at", 1)], pa.map_(pa.string(), NANOSECONDS), "00:00:00.000000001')]"),
        ([3_000_000], pa.list_(pa.date32()), "['10183-09-21']"),
        ([1.5], pa.list_(pa.float64()), "[1.5]"),
    ],
)
def test_times_within_a_parquet_cell_are_text_and_need_no_pandas(tmp_path, value, kind, text):
    path = tmp_path / "data.parquet"
    pq.write_table(pa.table({"y": [1, 2], "t": pa.array([value, value], kind)}), path)
    assert read_all(path).column("t")[0].endswith(text)


def test_a_merged_key_cell_serves_all_its_rows(tmp_path):
    book = openpyxl.Workbook()
    for row in [], [None, "y", "Pump"], [None, 1, "A"], [None, 2], [], [None, 3, "B"], [None, 4]:
        book.active.append(row)
    book.active.append([None, 5])
    for cells in "C3:C5", "C6:C7":
        book.active.merge_cells(cells)
    book.save(path := tmp_path / "data.xlsx")
    assert read_all(path, key="pump").keys == ["A", "A", "B", "B", None]
