import pytest
from hypothesis import given
from hypothesis import strategies as st

from hms_stream.errors import HMSError
from tests.files.reading.samples import read_in_pieces, repeatable

TIME = "2025-03-01T00:00:00Z"
CELLS = {"_time": TIME, "_value": 1.125, "_field": "flow", "host": "a,b", "temp": 20}
TABLES = st.tuples(
    st.lists(st.sampled_from(list(CELLS)), min_size=2, unique=True),
    st.integers(0, 3),
    st.booleans(),
)


def table(names, rows, annotated=True, result="_result"):
    """Where it is annotated, its first own column is given as a default."""
    cells = [f'"{CELLS[name]}"' for name in names]
    lines = [f",result,table,{','.join(names)}"]
    if annotated:
        lines[:0] = ["#group,false,false" + ",true" * len(names), "#datatype,string,long"]
        lines.insert(2, f"#default,{result},,{cells[0]}" + "," * (len(names) - 1))
        cells[0] = ""
    lines += [f",{'' if annotated else result},{n},{','.join(cells)}" for n in range(rows)]
    return "\r\n".join(lines) + "\r\n\r\n"


@repeatable
@given(st.lists(TABLES, min_size=1, max_size=4), st.integers(1, 200))
def test_tables_give_their_rows_under_their_own_names(tables, size):
    result = read_in_pieces("".join(table(*one) for one in tables).encode(), size)
    expected = [{n: CELLS[n] for n in names} for names, rows, _ in tables for _ in range(rows)]
    assert (result.rows, result.faults) == (expected, {})


def test_the_querys_own_columns_are_left_out(load):
    content = f"result,table,_start,_stop,_time,temp\n_result,0,{TIME},{TIME},{TIME},20\n"
    assert load(content).rows == [{"_time": TIME, "temp": 20}]


def test_an_ordinary_file_keeps_columns_of_those_names(load):
    assert load("result,table,y\n1,2,3\n").rows == [{"result": 1, "table": 2, "y": 3}]


def test_a_broken_row_is_bad_and_the_rest_is_read(load):
    result = load(table(["_time", "temp"], 1).strip() + "\n,,0\n" + table(["temp", "_field"], 1))
    assert (result.lines, list(result.faults)) == ([5, 11], [6])


def test_several_results_get_a_warning(load, caplog):
    load("".join(table(["_time", "_value"], 1, result=name) for name in ("mean", "max")))
    assert "holds the results 'max'" in caplog.text


def test_a_query_that_failed_halfway_is_refused(load):
    with pytest.raises(HMSError, match="line 7: InfluxDB reports an error"):
        load(table(["_time", "temp"], 1) + ",error,reference\n,out of memory,\n")


def test_an_export_that_was_saved_anew_is_still_one(load):
    content = f"_time; table; temp; result\n{TIME}; 0; 20,5; _result\n"
    assert load(content).rows == [{"_time": TIME, "temp": 20.5}]
