"""Every dtype. The column is a function of `group`, so the right fill of each gap is known."""

import datetime as dt
import enum
import uuid
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from tables.contents import checked_fill, columns_of, point_fill, rows_of

from qimpute import QimputeError, QimputeWarning, QuantumImputer, load

GROUPS = ["p", "q", "r"] * 30
GAPS = [0, 1, 2]


class Colour(enum.Enum):
    RED, GREEN, BLUE = range(3)


class Case(NamedTuple):
    make: object
    values: list
    kind: str

    def table(self):
        cells = [None] * len(GAPS) + (self.values * 30)[len(GAPS) :]
        column = self.make(cells)
        if isinstance(column, pd.Series):
            return pd.DataFrame({"group": GROUPS, "x": column})
        build = pl.DataFrame if isinstance(column, pl.Series) else pa.table
        return build({"group": GROUPS, "x": column})


WHOLE, REAL, WORDS, TRUTHS = [3, 5, 9], [0.5, 1.25, 4.0], ["b", "None", "é"], [True, False, True]
BYTES = [b"a", b"\xff\x00", b"c"]
MONEY = [Decimal("0.10"), Decimal("0.30"), Decimal("0.40")]
DAYS = [dt.date(2020, 1, day) for day in (1, 3, 7)]
HOURS = [dt.datetime(2020, 1, 1, hour) for hour in (1, 3, 7)]
ZONED = [pd.Timestamp(hour, tz="Asia/Kolkata") for hour in HOURS]
SPANS = [dt.timedelta(minutes=minutes) for minutes in (-1, 3, 7)]
CLOCKS = [dt.time(8, minute) for minute in (1, 3, 7)]
MONTHS = [pd.Period(month, "M") for month in ("2020-01", "2020-03", "2020-07")]
BINS = [pd.Interval(0.0, 1.5), pd.Interval(1.5, 10.0), pd.Interval(10.0, np.inf)]


def in_pandas(dtype, gap=None):
    return lambda cells: pd.Series([gap if cell is None else cell for cell in cells], dtype=dtype)


def in_polars(dtype):
    return lambda cells: pl.Series(cells, dtype=dtype)


def in_arrow(kind, then=lambda array: array):
    return lambda cells: then(pa.array(cells, kind))


def in_chunks(cells):
    return pa.chunked_array(pa.array(part).dictionary_encode() for part in (cells[:7], cells[7:]))


def categorical(cells):
    return pd.Series(cells).astype("category")


ARROW = [
    (pa.int8(), WHOLE, "integer"),
    (pa.uint64(), WHOLE, "integer"),
    (pa.float16(), REAL, "float"),
    (pa.float32(), REAL, "float"),
    (pa.decimal128(3, 2), MONEY, "float"),
    (pa.decimal256(50, 2), MONEY, "float"),
    (pa.bool_(), TRUTHS, "binary"),
    (pa.string(), WORDS, "label"),
    (pa.large_string(), WORDS, "label"),
    (pa.binary(), BYTES, "label"),
    (pa.dictionary(pa.int8(), pa.string()), WORDS, "label"),
    (pa.dictionary(pa.int8(), pa.string(), ordered=True), WORDS, "ordered"),
    (pa.date32(), DAYS, "date"),
    (pa.date64(), DAYS, "date"),
    (pa.timestamp("s"), HOURS, "date"),
    (pa.timestamp("ns", "Asia/Kolkata"), ZONED, "date"),
    (pa.duration("ms"), SPANS, "date"),
    (pa.time32("s"), CLOCKS, "date"),
    (pa.time64("ns"), CLOCKS, "date"),
]
CASES = {
    **{f"arrow {kind}": Case(in_arrow(kind), *rest) for kind, *rest in ARROW},
    **{
        f"pandas arrow {kind}": Case(
            in_arrow(kind, lambda array: pd.Series(pd.arrays.ArrowExtensionArray(array))), *rest
        )
        for kind, *rest in ARROW
    },
    "arrow string view": Case(in_arrow(pa.string_view()), WORDS, "label"),
    "arrow chunks": Case(in_chunks, WORDS, "label"),
    "arrow runs": Case(in_arrow(pa.int64(), pc.run_end_encode), WHOLE, "integer"),
    "arrow coded dates": Case(in_arrow(pa.date32(), pc.dictionary_encode), DAYS, "label"),
    "arrow NaN": Case(lambda cells: pa.array(np.array(cells, dtype=float)), REAL, "float"),
    **{
        f"pandas {dtype} of {values[0]!r}": Case(in_pandas(dtype), values, kind)
        for dtype, values, kind in [
            ("float64", WHOLE, "integer"),
            ("float64", [0.1, 0.7, 0.1], "binary"),
            ("float32", REAL, "float"),
            ("float16", REAL, "float"),
            ("Int8", WHOLE, "integer"),
            ("UInt64", WHOLE, "integer"),
            ("Int64", [2**62 + 1, 2**62 + 2, 2**62 + 1], "binary"),
            ("Float32", REAL, "float"),
            ("boolean", TRUTHS, "binary"),
            ("str", WORDS, "label"),
            ("string[python]", WORDS, "label"),
            ("string[pyarrow]", WORDS, "label"),
            ("datetime64[s]", HOURS, "date"),
            ("datetime64[ns]", HOURS, "date"),
            ("datetime64[us, Asia/Kolkata]", ZONED, "date"),
            ("timedelta64[ns]", SPANS, "date"),
            ("period[M]", MONTHS, "date"),
            ("interval[float64, right]", BINS, "label"),
            (pd.SparseDtype(float), REAL, "float"),
            (pd.SparseDtype(float, 3), WHOLE, "integer"),
            (pd.SparseDtype(object), WORDS, "label"),
            (pd.CategoricalDtype([*WORDS, "unused"], ordered=True), WORDS, "ordered"),
            (pd.CategoricalDtype(WHOLE), WHOLE, "label"),
            (pd.CategoricalDtype([True, False]), TRUTHS, "binary"),
            (object, WHOLE, "integer"),
            (object, [1, 2.5, 4], "float"),
            (object, MONEY, "float"),
            (object, TRUTHS, "binary"),
            (object, BYTES, "label"),
            (object, DAYS, "date"),
            (object, ZONED, "date"),
            (object, CLOCKS, "date"),
            (object, SPANS, "date"),
            (object, ["a", 2, "c"], "label"),
            (object, ["\ud800", "b", "c"], "label"),
        ]
    },
    **{
        f"pandas categories like {values[0]!r}": Case(categorical, values, "label")
        for values in (WORDS, REAL, BYTES, DAYS, ZONED, SPANS, MONTHS, BINS)
    },
    **{
        f"pandas object with {gap!r}": Case(in_pandas(object, gap), WORDS, "label")
        for gap in (None, np.nan, pd.NA, pd.NaT, np.float32("nan"), Decimal("NaN"))
    },
    **{
        f"polars {dtype}": Case(in_polars(dtype), values, kind)
        for dtype, values, kind in [
            (pl.UInt8, WHOLE, "integer"),
            (pl.Int128, WHOLE, "integer"),
            (pl.Float32, REAL, "float"),
            (pl.Decimal(5, 2), MONEY, "float"),
            (pl.Boolean, TRUTHS, "binary"),
            (pl.String, WORDS, "label"),
            (pl.Binary, BYTES, "label"),
            (pl.Categorical, WORDS, "label"),
            (pl.Enum(WORDS), WORDS, "ordered"),
            (pl.Date, DAYS, "date"),
            (pl.Datetime("ms", "Asia/Kolkata"), ZONED, "date"),
            (pl.Duration("ns"), SPANS, "date"),
            (pl.Time, CLOCKS, "date"),
        ]
    },
    "polars NaN": Case(lambda cells: pl.Series(np.array(cells, dtype=float)), REAL, "float"),
}
every_case = pytest.mark.parametrize("case", CASES.values(), ids=list(map(ascii, CASES)))


def assert_right(fills, case):
    is_real = case.values in (REAL, [1, 2.5, 4])
    assert fills == (pytest.approx(case.values, abs=0.05) if is_real else case.values)


@every_case
def test_fills_are_right_and_the_dtype_is_kept(case, fill):
    assert_right(checked_fill(fill, case.table())[1][:3], case)


@every_case
def test_a_loaded_model_fills_a_row_the_same_in_any_batch(case, tmp_path):
    table = case.table()
    imputer = QuantumImputer().fit(table)
    imputer.save(tmp_path / "model.qic")
    loaded, expected = load(tmp_path / "model.qic"), columns_of(imputer.transform(table))[1]
    assert loaded.kinds_["x"] == case.kind
    for start, stop in [(0, 1), (2, 4), (0, 0)]:
        batch = table.iloc[start:stop] if isinstance(table, pd.DataFrame) else table[start:stop]
        assert columns_of(loaded.transform(batch))[1] == expected[start:stop]


@every_case
def test_any_column_can_be_declared_a_label(case):
    assert checked_fill(point_fill, case.table(), kinds={"x": "label"})[1][:3] == case.values


GUESSED = {
    "pandas NaN": lambda: pd.DataFrame({"group": ["q"], "x": [np.nan]}),
    "pandas None": lambda: pd.DataFrame({"group": ["q"], "x": [None]}),
    "pandas NaT": lambda: pd.DataFrame({"group": ["q"], "x": [pd.NaT]}),
    "pandas Int64": lambda: pd.DataFrame({"group": ["q"], "x": [np.nan]}).convert_dtypes(),
    "pandas text": lambda: pd.DataFrame({"group": ["q"], "x": [None]}, dtype="string"),
    "pandas category": lambda: pd.DataFrame({"group": ["q"], "x": [np.nan]}, dtype="category"),
    "polars null": lambda: pl.DataFrame({"group": ["q"], "x": [None]}),
    "polars NaN": lambda: pl.DataFrame({"group": ["q"], "x": [np.nan]}),
    "arrow null": lambda: pa.table({"group": ["q"], "x": [None]}),
    "arrow NaN": lambda: pa.table({"group": ["q"], "x": [np.nan]}),
    "rows": lambda: [["q", np.nan]],
}


@pytest.mark.parametrize(
    "values", [WHOLE, REAL, WORDS, ["01", "02", "03"], TRUTHS, BYTES, DAYS, ZONED, SPANS, CLOCKS]
)
def test_an_empty_column_whose_type_was_guessed_gets_the_same_fill(values):
    table = Case(in_arrow(None), values, "").table()
    imputer = QuantumImputer().fit(table)
    expected = columns_of(imputer.transform(table))[1][1]
    for name, make in GUESSED.items():
        (filled,) = columns_of(imputer.transform(make()))[1]
        # A column of NaT can hold a day, as its midnight.
        assert (filled.date() if (name, values) == ("pandas NaT", DAYS) else filled) == expected


@pytest.mark.parametrize(
    "values", [list(Colour), [(1, 2), (3,), ()], [uuid.UUID(int=n) for n in range(3)], BINS]
)
def test_any_hashable_object_is_a_label(values, fill):
    table = Case(in_pandas(object), values, "label").table()
    assert checked_fill(fill, table)[1][:3] == values
    imputer = QuantumImputer().fit(table)
    assert imputer.transform(GUESSED["pandas NaN"]())["x"].tolist() == [values[1]]


@pytest.mark.parametrize("values", [WORDS, WHOLE, ZONED, MONTHS, BINS])
def test_a_category_that_the_batch_lacks_is_added_in_its_place(values, tmp_path):
    table = Case(in_pandas(pd.CategoricalDtype(values, ordered=True)), values, "").table()
    QuantumImputer().fit(table).save(tmp_path / "model.qic")
    batch = rows_of(table, [1, 3, 5]).assign(x=lambda t: t["x"].cat.remove_unused_categories())
    filled = load(tmp_path / "model.qic").transform(batch)["x"]
    assert filled.tolist() == [values[1], values[0], values[2]]
    assert filled.dtype == table["x"].dtype


def test_an_enum_or_dictionary_gains_the_label_in_its_place():
    imputer = QuantumImputer().fit(CASES[f"polars {pl.Enum(WORDS)}"].table())
    narrow = pl.Series([None, "b", "é"], dtype=pl.Enum(["b", "é"]))
    filled = imputer.transform(pl.DataFrame({"group": ["q", "p", "r"], "x": narrow}))["x"]
    assert (filled.dtype, filled.to_list()) == (pl.Enum(WORDS), ["None", "b", "é"])
    coded = pa.DictionaryArray.from_arrays([None, 0, 1], ["b", "é"], ordered=True)
    filled = imputer.transform(pa.table({"group": ["q", "p", "r"], "x": coded}))["x"].chunk(0)
    assert (filled.dictionary.to_pylist(), filled.to_pylist()) == (WORDS, ["None", "b", "é"])


@pytest.mark.parametrize(
    "case",
    [
        Case(in_pandas(object), [[1], [2, 3], {}], ""),
        Case(in_pandas(complex, np.nan), [1j, 2, 3], ""),
        Case(in_arrow(None), [{"a": 1}, {"a": 2}, {"a": 3}], ""),
        Case(in_polars(pl.List(pl.Int64)), [[1], [2, 3], []], ""),
        Case(in_polars(pl.Object), [object(), object(), object()], ""),
    ],
)
def test_nested_values_are_passed_through(case, fill):
    with pytest.warns(QimputeWarning, match="'x' holds values that are neither"):
        checked_fill(fill, case.table(), unfilled=[1])


@pytest.mark.parametrize(
    ("dtype", "values"),
    [
        ("f2", REAL),
        (">f8", WHOLE),
        (np.longdouble, WHOLE),
        ("i1", WHOLE),
        (bool, TRUTHS),
        ("M8[D]", DAYS),
        ("m8[s]", SPANS),
        ("U4", WORDS),
        ("S1", [b"a", b"b", b"c"]),
        (np.dtypes.StringDType(), WORDS),
    ],
)
def test_masked_arrays(dtype, values, fill):
    data = np.array([values * 30] * 2, dtype=dtype).T
    table = np.ma.array(data, mask=np.zeros(data.shape, dtype=bool), hard_mask=True)
    table.mask[:3, 1] = True
    table.data[:3, 1] = data[3, 1]
    assert_right(checked_fill(fill, table)[1][:3], Case(None, values, ""))


SAME_VALUES = [
    (WHOLE, "float64", ["Int8", "float32", "int64[pyarrow]", object, "category", "string"]),
    (REAL, "float64", ["Float64", "float32", object, "category", "string"]),
    ([0.1, 0.7, 0.1], "float64", ["float32", object, "string"]),
    ([0.1, 0.7, 0.1], "float32", ["float64"]),
    (TRUTHS, "boolean", ["float64", "Int8", object, "category", "string"]),
    ([1, 0, 1], "Int64", ["boolean", "float64", "string"]),
    (["1", "2", "3"], "string", ["Int64", "float64", "category", object]),
    (WORDS, "category", ["string", object]),
    (HOURS, "datetime64[ns]", ["datetime64[s]", "timestamp[ms][pyarrow]", object, "category"]),
    (ZONED, "datetime64[ns, Asia/Kolkata]", ["datetime64[us, UTC]", object]),
]


@pytest.mark.parametrize(("values", "at_fit", "others"), SAME_VALUES)
def test_another_dtype_for_the_same_values(values, at_fit, others):
    table = Case(in_pandas(at_fit), values, "").table()
    table.loc[[3, 4], "group"] = None
    imputer = QuantumImputer().fit(table)
    for dtype in others:
        source = table.astype({"x": "Int64"}) if values is WHOLE else table
        filled = imputer.transform(source.astype({"x": dtype}))
        assert filled["x"].dtype.name == source["x"].astype(dtype).dtype.name
        shown = imputer.predict_proba(source.astype({"x": dtype}), "group")
        assert np.allclose(shown, imputer.predict_proba(table, "group"), atol=1e-6), dtype
        expected = imputer.transform(table)["x"]
        if values is REAL:
            assert np.allclose(filled["x"].astype(float), expected)
        else:
            expected = expected.astype("Int64") if values is WHOLE else expected
            assert filled["x"].tolist() == expected.astype(dtype).tolist(), dtype


@pytest.mark.parametrize(
    ("values", "batch", "message"),
    [
        ([100, 300, 900], pd.array([None, 100], "Int8"), "cannot hold its fills"),
        (["1", "b", "c"], [np.nan, 1.0], "cannot hold its fills"),
        (DAYS, [np.nan, 1.0], "it holds double, not values of kind date"),
    ],
)
def test_a_type_that_cannot_hold_the_fill_is_refused(values, batch, message):
    imputer = QuantumImputer().fit(Case(in_arrow(None), values, "").table())
    with pytest.raises(QimputeError, match=f"Column 'x' .*{message}"):
        imputer.transform(pd.DataFrame({"group": ["q", "p"], "x": batch}))
