"""What a column is taken to be, and the range that its fills stay in."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tables.contents import checked_fill

from qimpute import QimputeError, QimputeWarning, QuantumImputer
from qimpute.tables.times import nanoseconds, time_text

TOWNS = [f"{start}{end}" for start in ("Ash", "Oak", "Elm", "Fir") for end in "abcdefghijklmno"]
ANSWERS = [f"I agree with it {n} times in ten" for n in range(8)]
COMMENTS = [f"the parcel came {n} days late again" for n in range(60)]


@pytest.mark.parametrize(
    ("name", "values", "kind"),
    [
        ("town", TOWNS[:12], "label"),
        ("town", TOWNS[:20], "label"),
        ("town", TOWNS[:38] + TOWNS[:2], "label"),
        ("town", TOWNS + TOWNS[:20], "label"),
        ("code", [f"{n:03}" for n in range(15)], "label"),
        ("zip", [f"{n:05}" for n in range(60)] * 2, "label"),
        ("name", TOWNS[:4] * 3, "label"),
        ("answer", ANSWERS + ANSWERS[:3], "label"),
        ("answer", ANSWERS * 20, "label"),
        ("store_id", [11, 12, 40] * 5, "label"),
        ("year", range(1950, 2020), "integer"),
        ("paid", range(100, 170), "integer"),
        ("COVID", range(100, 170), "integer"),
        ("index", [80, 85, 91] * 5, "integer"),
        ("lipid", np.linspace(1, 2, 70), "float"),
        ("id_score", np.linspace(1, 2, 70), "float"),
        ("when", pd.date_range("2020-01-01", periods=70), "date"),
        ("two", [1.5, 2.5], "float"),
        ("grade", pd.Categorical(TOWNS, ordered=True), "ordered"),
        ("car", TOWNS[:32], "ignore"),
        ("account", TOWNS + TOWNS[:2], "ignore"),
        ("Name", TOWNS[:5], "ignore"),
        ("id", ["a1", "a2", "a3"], "ignore"),
        ("PassengerId", range(5), "ignore"),
        ("Unnamed: 0", range(5), "ignore"),
        ("order_id", [*range(300)] * 2, "ignore"),
        ("remark", COMMENTS[:10], "ignore"),
        ("remark", COMMENTS + ["none"] * 200, "ignore"),
        ("remark", ["好" * (60 + n) for n in range(10)], "ignore"),
        ("remark", ["a" * 10_001, "b"] * 5, "ignore"),
        ("token", [f"t{n}" for n in range(10_001)] * 2, "ignore"),
    ],
    ids=lambda value: value if isinstance(value, str) else str(len(value)),
)
def test_inferred_kind(name, values, kind):
    imputer = QuantumImputer(columns=[]).fit(pd.DataFrame({name: values}))
    assert imputer.kinds_ == {name: kind}
    passed = [note.column for note in imputer.decisions_ if "passed through" in note.message]
    assert passed == ([name] if kind == "ignore" else [])


def test_zero_padded_codes_stay_apart(fill):
    frame = pd.DataFrame({"code": ["007", "07", "7"] * 30, "x": [0.5, 5, 9] * 30})
    frame.loc[:2, "code"] = None
    assert checked_fill(fill, frame)[0][:3] == ["007", "07", "7"]


def test_a_declared_kind_overrules_the_identifier_rule(fill):
    frame = pd.DataFrame({"id": [*TOWNS[:5], None]})
    with pytest.warns(QimputeWarning, match="'id' is an identifier.*`kinds`"):
        checked_fill(fill, frame, unfilled=[0])
    assert checked_fill(fill, frame, kinds={"id": "label"})[0][5] in TOWNS[:5]


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        (["10", "30", "70"], "integer"),
        (["2020-01-01", "2020-01-03", "2020-01-07"], "date"),
        (["2020-01-01T10:00:00", "2020-01-01T11:00:00", "2020-01-01T13:00:00"], "date"),
        ([10, 30, 70], "ordered"),
    ],
)
def test_declared_kinds(fill, as_table, values, kind):
    frame = pd.DataFrame({"group": list("pqr") * 30, "x": [None] * 3 + values * 29})
    assert checked_fill(fill, as_table(frame), kinds={1: kind})[1][:3] == values


def test_a_stray_word_does_not_turn_numbers_into_labels():
    x = np.arange(40.0)
    frame = pd.DataFrame({"x": x, "y": pd.Series([*x[:37], "38", "n/a", None], dtype=object)})
    imputer = QuantumImputer().fit(frame)
    assert imputer.kinds_["y"] == "integer"
    assert "the first in row 38" in imputer.decisions_[0].message
    for batch in (frame, frame[38:]):
        with pytest.warns(QimputeWarning, match=r"'y' has 1 value\(s\) that are not of its kind"):
            assert imputer.transform(batch)["y"].tolist()[-2:] == ["n/a", 38]


@pytest.mark.parametrize(
    ("y", "bounds", "expected"),
    [
        (np.arange(20.0), None, [2, 17]),
        (np.arange(20.0), (0, 100), [0, 19]),
        (np.arange(20.0), (4.5, 10.5), [5, 10]),
        (np.arange(20.0), (None, 10), [2, 10]),
        (np.arange(20.0), (0, np.inf), [0, 17]),
        (np.arange(20) / 8, (0.3, 0.7), [0.3, 0.7]),
        (
            [Decimal(n) / 4 for n in range(20)],
            (1.001, 2.999),
            [Decimal("1.01"), Decimal("2.99")],
        ),
        (
            pd.date_range("2020-01-01", periods=20),
            ("2020-01-05 12:00", dt.date(2020, 1, 10)),
            [pd.Timestamp("2020-01-06"), pd.Timestamp("2020-01-10")],
        ),
        (
            pd.period_range("2020-01", periods=20, freq="M"),
            ("2020-05", pd.Period("2020-10")),
            [pd.Period("2020-05"), pd.Period("2020-10")],
        ),
        (
            pd.to_timedelta(range(20), "h"),
            (np.timedelta64(5, "h"), dt.timedelta(hours=9)),
            [pd.Timedelta(hours=5), pd.Timedelta(hours=9)],
        ),
    ],
)
def test_bounds(y, bounds, expected):
    frame = pd.DataFrame({"x": np.arange(20.0), "y": y})
    frame.loc[[0, 1, 18, 19], "y"] = None
    filled = QuantumImputer(bounds=bounds and {"y": bounds}).fit_transform(frame)["y"]
    assert filled[[0, 19]].tolist() == expected


def test_single_precision_does_not_round_past_a_bound(fill):
    x = np.linspace(0, 1, 40, dtype=np.float32)
    table = pa.table({"x": x, "y": pa.array(x, mask=(x < 0.1) | (x > 0.9))})
    filled = checked_fill(fill, table, bounds={"y": (0.35, 0.6)})[1]
    assert 0.35 <= filled[0] < filled[-1] <= 0.6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": {"mass": (5, 1)}}, "leave no valid value"),
        ({"bounds": {"mass": (1.2, 1.8)}}, "leave no valid value"),
        ({"bounds": {"mass": (np.nan, 1)}}, "leave no valid value"),
        ({"bounds": {"mass": 5}}, "must be a pair"),
        ({"bounds": {"mass": "15"}}, "must be a pair"),
        ({"bounds": {"day": (1, 2)}}, "must be a pair"),
        ({"bounds": {"word": (0, 1)}}, "take no bounds"),
        ({"bounds": [(0, 1)]}, "must be a dict"),
        ({"kinds": {"mass": "number"}}, "'number' is not a kind"),
        ({"kinds": {"mass": "date"}}, "cannot be of kind 'date'"),
        ({"kinds": {"day": "float"}}, "cannot be of kind 'float'"),
        ({"kinds": {"word": "float"}}, "no cell reads as one, such as 'a'"),
        ({"kinds": {"word": "binary"}}, "has 3 levels, but the limit for its kind is 2"),
        ({"kinds": {"word": ["a", "b"]}}, "holds 'c', which its declared order does not list"),
        ({"kinds": {"mas": "float"}}, "kinds: .* no column 'mas'. Did you mean 'mass'"),
        ({"columns": [True, False, True]}, "columns: .* no column True"),
        ({"predictors": [3]}, "predictors: .* no column 3"),
    ],
)
def test_bad_options_are_named(fill, options, message):
    frame = pd.DataFrame(
        {"mass": [1, 2, 4], "word": list("abc"), "day": pd.date_range("2020-01-01", periods=3)}
    )
    with pytest.raises(QimputeError, match=message):
        fill(frame, **options)


def test_limits(fill):
    with pytest.raises(QimputeError, match="20,001 columns; the limit is 20,000"):
        fill(pd.DataFrame(np.zeros((2, 20_001))))
    with pytest.raises(QimputeError, match="10,001 levels, but the limit for its kind is 10,000"):
        fill(np.arange(10_001.0)[:, None], kinds={0: "label"})
    with pytest.raises(QimputeError, match="label of more than 10,000 characters"):
        fill(pa.table({"x": ["a" * 10_001]}), kinds={"x": "label"})


@given(st.integers(-(2**63) + 1, 2**63 - 1))
def test_times_as_text_agree_with_pandas_and_read_back(count):
    assert pd.Timestamp(time_text(count, "datetime")).as_unit("ns").value == count
    assert nanoseconds(pd.Timedelta(count), "duration") == count
    assert nanoseconds(pd.Timestamp(count, tz="UTC"), "datetime") == count
    for family, value in [
        ("datetime", count),
        ("duration", count),
        ("time", count % 86_400_000_000_000),
    ]:
        assert nanoseconds(time_text(value, family), family) == value
