from datetime import UTC, date, datetime, time

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from qimpute import QimputeError
from qimpute.files.spelling.numbers import NumberStyle


def column(*cells):
    return "k\tx\n" + "".join(f"k{i}\t{cell}\n" for i, cell in enumerate(cells))


# Observed cells, what they mean, a fill, and how it is spelled among them.
CASES = [
    (["1.50", "2.25"], [1.5, 2.25], 2.004, "2.00"),
    (["1.5", "2", "3.5"], [1.5, 2, 3.5], 3.01, "3"),
    (["12.0", "15.0"], [12, 15], 13.0, "13.0"),
    (["12,5", "7,25"], [12.5, 7.25], 9.126, "9,13"),
    (["1,234.5", "20.0"], [1234.5, 20], 1100.04, "1,100.0"),
    (["1.234,5", "20,0"], [1234.5, 20], 1100.04, "1.100,0"),
    (["1\xa0234,5", "20,0"], [1234.5, 20], 1100.04, "1\xa0100,0"),
    (["1'234", "20"], [1234, 20], 1100, "1'100"),
    (["1,234,567", "20"], [1234567, 20], 1100, "1,100"),
    (["$5.00", "-$2.50"], [5, -2.5], -1.0, "-$1.00"),
    (["5,00 €", "2,50 €"], [5, 2.5], 3.0, "3,00 €"),
    (["45%", "7%"], [45, 7], 20, "20%"),
    (["12 kg", "7 kg"], [12, 7], 9, "9 kg"),
    (["(300)", "20"], [-300, 20], -5, "(5)"),
    (["300-", "20"], [-300, 20], -5, "5-"),
    (["\N{MINUS SIGN}3", "2"], [-3, 2], -1, "\N{MINUS SIGN}1"),
    (["\uff11\uff12", "2"], [12, 2], 3, "3"),
    (["1.5E-07", "2.5E+03"], [1.5e-7, 2500], 0.01234, "1.2E-02"),
    (["-0.5", "0.5"], [-0.5, 0.5], -0.01, "0.0"),
    (["1.5", "-inf", "2.5"], [1.5, float("-inf"), 2.5], 2.0, "2.0"),
    (["9007199254740993", "1"], [2**53 + 1, 1], 2**53 + 1, "9007199254740993"),
    (["007", "120"], ["007", "120"], "007", "007"),
    (["038.9", "401.1"], ["038.9", "401.1"], "038.9", "038.9"),
    (["None", "Some"], ["None", "Some"], "None", "None"),
    (["Male", " male ", "MALE.", "Male", "F"], [*["Male"] * 4, "F"], "Male", "Male"),
    (["é", "e\u0301", "é", "o"], ["é", "é", "é", "o"], "é", "é"),
    (["yes", "Yes.", "yes"], ["yes"] * 3, "yes", "yes"),
    (["AA", "Aa", "aa"], ["AA", "Aa", "aa"], "Aa", "Aa"),
    (["1st", "2nd", "3rd", "1st"], ["1st", "2nd", "3rd", "1st"], "2nd", "2nd"),
    (["1.2.10", "1.3.11"], ["1.2.10", "1.3.11"], "1.2.10", "1.2.10"),
    (["2024-01-31"], [date(2024, 1, 31)], date(2023, 2, 3), "2023-02-03"),
    (["31/01/2024"], [date(2024, 1, 31)], date(2023, 2, 3), "03/02/2023"),
    (["1/31/24"], [date(2024, 1, 31)], date(2023, 2, 3), "2/3/23"),
    (["01.02.2024"], [date(2024, 2, 1)], date(2023, 2, 3), "03.02.2023"),
    (["31-JAN-2024"], [date(2024, 1, 31)], date(2023, 2, 3), "03-FEB-2023"),
    (["January 5, 2024"], [date(2024, 1, 5)], date(2023, 2, 3), "February 3, 2023"),
    (
        ["1/31/2024 5:30 PM"],
        [datetime(2024, 1, 31, 17, 30)],
        datetime(2024, 1, 2, 0, 5, 1),
        "1/2/2024 12:05 AM",
    ),
    (
        ["2024-01-31T05:30:00.250+02:00"],
        [datetime(2024, 1, 31, 3, 30, 0, 250_000, UTC)],
        datetime(2024, 1, 1, 23, tzinfo=UTC),
        "2024-01-02T01:00:00.000+02:00",
    ),
    (["09:30", "17:00"], [time(9, 30), time(17)], time(11, 5), "11:05"),
]


@pytest.mark.parametrize(
    ("cells", "values", "value", "spelled"), CASES, ids=[c[0][0] for c in CASES]
)
def test_cells_are_read_and_a_fill_is_spelled_like_them(cells, values, value, spelled, read, fill):
    assert read(column(*cells, ""))[0]["x"] == [*values, None]
    assert fill(column(*cells, ""), {"x": value}).read_bytes() == column(*cells, spelled).encode()


def test_one_long_number_does_not_set_the_precision_and_fills_stay_in_range(fill):
    cells = ["0.10437", *["0.5"] * 30]
    assert fill(column(*cells, ""), {"x": 0.4321}).read_text() == column(*cells, "0.4")
    assert fill(column(*cells, ""), {"x": 0.1049}).read_text() == column(*cells, "0.105")


@given(
    values=st.lists(st.floats(-1e30, 1e30), min_size=2, max_size=8),
    form=st.sampled_from(["{!r}", "{:.2f}", "{:,.1f}", "{:.3e}", "{:g}", "${:.2f}"]),
    share=st.floats(0, 1),
)
def test_a_spelled_fill_reads_back_within_the_observed_range(values, form, share, read, fill):
    text = column(*map(form.format, values), "")
    observed = read(text)[0]["x"][:-1]
    assert observed == [float(form.format(v).strip("$").replace(",", "")) for v in values]
    assume(isinstance(observed[0], float))
    low, high = min(observed), max(observed)
    value = min(high, low + share * (high - low))
    *kept, filled = read(fill(text, {"x": value}))[0]["x"]
    assert kept == observed
    assert low <= filled <= high


def test_markers_are_gaps_and_the_summary_names_them(read):
    markers = ["NA", "N/A", "NaN", "NULL", "?", ".", "#N/A", ""]
    columns, notes = read(column("1", *markers))
    assert columns["x"] == [1, *[None] * 8]
    assert all(f"{marker or 'empty cells'} (1)" in notes for marker in markers)


def test_markers_can_be_added_and_withdrawn_per_column(read):
    text = "a,b,land\n-999,-999,NA\n-999.0,2,DE\n1.5,3,\n"
    columns, _ = read(text, missing=["a=-999"], not_missing=["land=NA"])
    assert columns == {"a": [None, None, 1.5], "b": [-999, 2, 3], "land": ["NA", "DE", None]}
    assert read(text, missing=["-999"])[0]["b"] == [None, 2, 3]
    with pytest.raises(QimputeError, match=r"no column 'lands'\. Did you mean 'land'"):
        read(text, missing=["lands=x"])


def test_a_stray_word_is_reported_by_line_and_kept(read, fill):
    text = column("1.5", "about 3", "2.5", "", "4.5")
    columns, notes = read(text)
    assert columns["x"] == [1.5, None, 2.5, None, 4.5]
    assert "'about 3' (line 3)" in notes
    assert fill(text, {"x": 2.0}).read_text() == column("1.5", "about 3", "2.5", "2.0", "4.5")


def test_a_common_word_among_a_few_numbers_is_a_level(read):
    cells = ["0", "1", "2", "3+"] * 6
    assert read(column(*cells))[0]["x"] == cells
    assert read(column(*cells), kinds={"x": "integer"})[0]["x"][:4] == [0, 1, 2, None]


def test_exact_labels_are_not_merged(read):
    assert read(column("a", "A", "b"), exact_labels=True)[0]["x"] == ["a", "A", "b"]


def test_day_or_month_first_is_settled_by_a_flag_or_another_column(read):
    with pytest.raises(QimputeError, match=r"'x'.*01/02/2024.*--day-first or --month-first"):
        read(column("01/02/2024"))
    assert read(column("01/02/2024"), day_first=True)[0]["x"] == [date(2024, 2, 1)]
    assert read(column("01/02/2024"), day_first=False)[0]["x"] == [date(2024, 1, 2)]
    assert read("x,y\n01/02/2024,01/31/2024\n")[0]["x"] == [date(2024, 1, 2)]


def test_the_decimal_mark_is_settled_by_a_flag_or_another_column(read):
    text = "k;x\na;1.234\nb;987\n"
    with pytest.raises(QimputeError, match=r"'x', 1\.234 .*--decimal"):
        read(text)
    assert read(text, decimal=",")[0]["x"] == [1234, 987]
    assert read(text, decimal=".")[0]["x"] == [1.234, 987]
    assert read("y;x\n1,5;1.234\n2;987\n")[0]["x"] == [1234, 987]


@given(st.integers(0, 2**32 - 1), st.integers(0, 15), st.integers(0, 15))
def test_many_fills_are_spelled_as_each_would_be_alone(seed, decimals, min_decimals):
    rng = np.random.default_rng(seed)
    style = NumberStyle(decimals=decimals, min_decimals=min(min_decimals, decimals))
    halves = (rng.integers(-999, 999, 50) + 0.5) / 10**decimals
    sizes = rng.normal(size=200) * 10.0 ** rng.integers(-8, 17, 200)
    values = np.concatenate([halves, sizes, [0.0, -0.0, 7.0, 1e300]])
    low, high = np.quantile(values, [0.2, 0.8], method="nearest").tolist()
    for given_as in values, rng.integers(-(2**62), 2**62, 20):
        expected = [style.spell(value, low, high) for value in given_as.tolist()]
        assert style.spell_all(pa.array(given_as), low, high).to_pylist() == expected
