import pytest
from hypothesis import given
from hypothesis import strategies as st

from hms_stream.errors import HMSError
from tests.files.reading.samples import read_in_pieces, repeatable


def column(cells):
    return "y;x\n" + "".join(f"{n}.5;{cell}\n" for n, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["27.3 °C", "-4\xa0°C", "NA", "5℃"], [27.3, -4, None, 5]),
        (["51%", "7 %", "0"], [51, 7, 0]),
        (["27,3 °C", "1.027,5\u202f°C"], [27.3, 1027.5]),
        (["1,234 W", "950W", "1.2 kW", "1e3 mW"], [1234, 950, 1200, 1]),
        (["0", "1.2 kWh", "950 Wh"], [0, 1.2, 0.95]),
        (["1.5 L/min", "500 ml/min"], [1.5, 0.5]),
        (["2 µg/m³", "1 mg/m3"], [2, 1000]),
        (["1.2 K", "950", "2 Mil"], [1200, 950, 2e6]),
        (["300 K", "301.5 K"], [300, 301.5]),
        (["512 B", "1.5 KiB"], [512, 1536]),
        (["12.5A", "12A"], [12.5, 12]),
        (["12.5 NTU", "3 NTU"], [12.5, 3]),
        (["5 kg", "1 bar", "2 bar", "7 K", "3 bar"], ["5 kg", 1, 2, "7 K", 3]),
        (["1.2 kW", "1.3 kW", "950"], [1.2, 1.3, "950"]),
    ],
)
def test_quantities_are_numbers_in_their_columns_first_unit(load, cells, numbers):
    assert load(column(cells)).column("x") == pytest.approx(numbers)


@pytest.mark.parametrize(
    "cells",
    [
        ["3A", "2B", "4A"],
        ["1st", "2nd"],
        ["7 Main St", "12 North"],
        ["10:00 AM", "5 PM", "5.30 pm", "5 am"],
        ["1 Jan", "2 Mar", "2025-03-01T00:00:00Z"],
        ["1F", "12C", "0x1A", "5dB", "7ab"],
        ["1.1 Intro", "1.2 Setup", "2.1 Use"],
    ],
)
def test_labels_stay_text(load, cells):
    assert load(column(cells * 5)).column("x") == cells * 5


def test_keys_and_names_may_look_like_quantities(load):
    result = load("rating,10 m,20 m\n" + "5 kW,1.5,2\n12 V,2.5,3\n" * 9, key="rating")
    assert result.keys[:2] == ["5 kW", "12 V"]
    assert result.rows[0] == {"rating": "5 kW", "10 m": 1.5, "20 m": 2}


def test_a_code_is_missing_with_a_unit_or_without(load):
    content = column(["1.5 kW", "-200", "-200 W"])
    assert load(content, na_values=("-200",)).column("x") == [1.5, None, None]


@pytest.mark.parametrize(
    ("first", "later"),
    [("20 °C", "68 °F"), ("59 s", "1.2 min"), ("950", "1.2 kW"), ("1.2 kW", "950"), ("1 K", "9")],
)
def test_another_change_of_unit_is_refused_by_name(load, first, later):
    with pytest.raises(HMSError, match=f"line 602: 'x' changes its unit.*'{later}'.*--ignore"):
        load(column([first] * 600 + [later] * 5))


@pytest.mark.parametrize("repeats", [1, 600])
def test_in_long_form_each_tag_has_its_own_unit(load, repeats):
    rows = ["flow,50 L/min", "pressure,3 bar", "power,950 W", "power,1.2 kW", "state,1"]
    content = "time,tag,value\n" + "".join(f"10:00,{row}\n" * repeats for row in rows)
    assert load(content).column("value")[::repeats] == [50, 3, 950, 1200, 1]
    with pytest.raises(HMSError, match="'value' changes its unit for 'pressure'"):
        load(content + "10:00,pressure,44 psi\n" * 5)


@repeatable
@given(
    st.lists(st.tuples(st.integers(-(10**6), 10**6), st.integers(0, 2)), min_size=1),
    st.sampled_from(["W", "Pa", "L/min", "Wh"]),
    st.sampled_from(["", " ", "\xa0"]),
    st.integers(1, 60),
)
def test_any_prefixes_give_the_same_sizes_however_the_bytes_arrive(readings, base, gap, size):
    cells = [f"{n / 100:.2f}{gap}{['', 'k', 'M'][power]}{base}" for n, power in readings]
    expected = [n / 100 * 1000.0 ** (power - readings[0][1]) for n, power in readings]
    assert read_in_pieces(column(cells).encode(), size).column("x") == pytest.approx(expected)
