"""Awkward tables, in point fills and in draws."""

import numpy as np
import pandas as pd
import pytest
from tables.contents import checked_fill, columns_of, point_fill, rows_of

from qimpute import QimputeWarning, QuantumImputer, multiple_impute

NAN = np.nan
# A constant column with gaps looks like a tick box.
TICK_BOXES = pytest.mark.filterwarnings("ignore:Some blanks that are filled")


def line(n=40):
    """y = 2x + 1, with y missing at x = 10."""
    x = np.arange(n, dtype=float)
    return pd.DataFrame({"x": x, "y": np.where(x == 10, NAN, 2 * x + 1)})


def near(fill, value, spacing=2):
    """A draw has a residual."""
    return pytest.approx(value, abs=abs(spacing) * (0.5 if fill is point_fill else 6), rel=0)


def test_exactly_one_gap(fill, as_table):
    assert checked_fill(fill, as_table(line()))[1][10] == near(fill, 21)


def test_no_gap(fill, as_table):
    table = as_table(line().dropna())
    assert checked_fill(fill, table) == columns_of(table)


@pytest.mark.parametrize("bounds", [None, {0: (0, 9), 1: (0, 9), 2: (0, 9)}])
@TICK_BOXES
def test_empty_constant_and_almost_empty_columns(fill, as_table, bounds):
    frame = pd.DataFrame(
        {
            "empty": NAN,
            "constant": [7.0, NAN] * 20,
            "once": [2.5] + [NAN] * 39,
            "word": ["a", NAN] * 20,
            "rare": [NAN] * 39 + ["z"],
        }
    ).join(line())
    with pytest.warns(QimputeWarning, match="'(empty|x0)' has no observed value"):
        filled = checked_fill(fill, as_table(frame), unfilled=[0], bounds=bounds)
    assert [set(column) for column in filled[1:5]] == [{7}, {2.5}, {"a"}, {"z"}]
    assert filled[6][10] == near(fill, 21)


def test_bounds_that_exclude_the_only_value(fill):
    frame = pd.DataFrame({"constant": [7.0, NAN, 7.0], "once": [NAN, 2.5, NAN]})
    filled = checked_fill(fill, frame, bounds={"constant": (8.5, None), "once": (None, 1)})
    assert filled == [[7, 9, 7], [1, 2.5, 1]]


def test_a_row_with_nothing_observed(fill, as_table):
    frame = line().assign(word=["a", "a", "a", "b"] * 10)
    frame.iloc[0] = NAN
    x, y, word = (column[0] for column in checked_fill(fill, as_table(frame)))
    if fill is point_fill:
        assert (x, y, word) == (pytest.approx(20, abs=4), pytest.approx(41, abs=8), "a")
    assert y == near(fill, 2 * x + 1, spacing=4)


def test_one_row(fill, as_table):
    with pytest.warns(QimputeWarning, match="has no observed value"):
        filled = checked_fill(fill, as_table(line()[10:11]), unfilled=[1])
    assert filled == [[10], [None]]


def test_one_column(fill, as_table):
    (filled,) = checked_fill(fill, as_table(pd.DataFrame({"x": [1.5, NAN, 2.5, 3.5]})))
    assert filled[1] == pytest.approx(2.5) if fill is point_fill else 0 < filled[1] < 20


def test_no_rows(fill, as_table):
    table = as_table(line().assign(word="a"))
    empty = table[:0]
    assert checked_fill(QuantumImputer().fit(table).transform, empty) == [[], [], []]
    if not isinstance(table, np.ndarray):  # scikit-learn demands that an empty array is refused.
        assert checked_fill(fill, empty) == [[], [], []]


def test_no_columns(fill):
    assert fill(pd.DataFrame(index=[4, 5])).index.tolist() == [4, 5]


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(80, 0, -2, name="n"),
        pd.Index(["same"] * 40),
        pd.Index([NAN, 1.5] * 20),
        pd.date_range("2020-01-01", periods=40, tz="UTC"),
        pd.MultiIndex.from_product([range(20), ["a", "b"]], names=["i", "j"]),
        pd.CategoricalIndex(list("ab") * 20),
    ],
)
@TICK_BOXES
def test_any_index(fill, index):
    frame = line().assign(word=pd.Series(["a", None] * 20, dtype=object)).set_axis(index)
    frame.attrs["unit"] = "m"
    filled = fill(frame)
    pd.testing.assert_index_equal(filled.index, index, exact=True)
    assert (filled["y"].iloc[10], set(filled["word"])) == (near(fill, 21), {"a"})
    assert filled.attrs == {"unit": "m"}


@pytest.mark.parametrize(
    "names",
    [
        pd.Index([1, 0]),
        pd.Index(["same", "same"]),
        pd.Index(["", "a\n\"b'{}"]),
        pd.Index([None, NAN], dtype=object),
        pd.Index([1, "1"]),
        pd.to_datetime(["2020-01-01", "2020-01-02"]),
        pd.MultiIndex.from_tuples([("a", 1), ("a", 2)], names=["top", "low"]),
    ],
)
def test_any_column_name(fill, names):
    frame = line().set_axis(names, axis=1)
    filled = fill(frame)
    pd.testing.assert_index_equal(filled.columns, names, exact=True)
    assert filled.iloc[10, 1] == near(fill, 21)
    marked = point_fill(frame, add_indicator=True)
    assert np.flatnonzero(marked.iloc[:, 2]).tolist() == [10]
    assert marked.columns.names == names.names


def test_infinities_are_kept_and_teach_nothing(fill, as_table):
    frame = line().assign(endless=[np.inf, -np.inf] * 20)
    frame.loc[[0, 1], "y"], frame.loc[30, "x"] = [np.inf, -np.inf], np.inf
    assert checked_fill(fill, as_table(frame))[1][10] == near(fill, 21)


@pytest.mark.parametrize(
    ("scale", "offset"),
    [(1e300, 0), (4e306, -1.6e308), (1e-300, 0), (1e-320, 0), (1, 1e15), (1e-9, 1), (-1e20, 0)],
)
def test_extreme_magnitudes(fill, scale, offset):
    frame = line()
    frame["y"] = (frame["y"] / 2 * scale + offset / 2) * 2
    filled = checked_fill(fill, frame)
    assert filled[1][10] == near(fill, (10.5 * scale + offset / 2) * 2, spacing=2 * scale)


@pytest.mark.parametrize(
    ("dtype", "start", "step"),
    [
        ("Int64", 2**53 + 1, 2),
        ("Int64", -(2**63), 2**57),
        ("UInt64", 2**64 - 1, -(2**20)),
        (object, 10**30, 10**20),
    ],
)
def test_whole_numbers_beyond_floats(fill, dtype, start, step):
    y = pd.array([None if x == 10 else start + step * x for x in range(40)], dtype=dtype)
    filled = checked_fill(fill, line().assign(y=y))[1][10]
    assert filled - start == near(fill, 10 * step, spacing=2 * step)


def test_many_levels_with_rare_ones(fill):
    n_levels = 100
    counts = np.maximum(60 // np.arange(1, n_levels + 1), 1 + np.arange(n_levels) % 2)
    codes = np.repeat(np.arange(n_levels), counts)
    frame = pd.DataFrame({"shop": [f"s{code}" for code in codes], "place": np.log1p(codes)})
    frame.loc[[0, 70], "shop"], frame.loc[1, "place"] = None, NAN
    shop, place = checked_fill(fill, frame)
    assert place[1] == pytest.approx(0, abs=0.4)
    if fill is not point_fill:  # One draw may miss by chance, so take the commonest of five.
        draws = multiple_impute(frame, m=5, sweeps=2)
        shop = pd.concat([table["shop"][[0, 70]] for table in draws], axis=1).mode(axis=1)[0]
    assert (shop[0], shop[70]) == ("s0", "s1")


@TICK_BOXES
def test_a_huge_identifier_is_passed_through(fill, as_table):
    frame = pd.DataFrame({"who": [f"u{n}" for n in range(50_000)], "x": [1.0, 1, 1, NAN] * 12_500})
    assert set(checked_fill(fill, as_table(frame))[1]) == {1}


def test_duplicated_and_perfectly_predictable_columns(fill):
    rng = np.random.default_rng(0)
    x, word = rng.uniform(0, 10, 300), rng.choice(list("abc"), 300)
    truth = pd.DataFrame({"x": x, "twin": x, "word": word, "echo": word, "big": x > 5})
    frame = truth.astype({"big": "boolean"})
    frame.loc[:9, ["x", "word"]], frame.loc[10:19, ["twin", "echo", "big"]] = None, None
    filled = fill(frame)
    errors = (filled[["x", "twin"]] - truth[["x", "twin"]]).abs().sum(axis=1)[:20]
    n_wrong = (filled[["word", "echo", "big"]] != truth[["word", "echo", "big"]]).sum().sum()
    if fill is point_fill:
        assert errors.max() < 0.5
        assert n_wrong <= 1
    else:  # A value drawn blindly would be off by 3, and 18 of the 30 labels wrong.
        assert errors.median() < 0.2
        assert n_wrong <= 3


@pytest.mark.parametrize("by_dtype", [True, False])
def test_the_declared_order_of_labels_counts(by_dtype):
    order = ["poor", "fair", "good", "high", "best"]
    grade = np.repeat(order, 40)
    score = np.repeat([10.0, 15, 20, 60, 70], 40) + np.random.default_rng(0).normal(0, 4, 200)
    # No score is seen for "fair". Its neighbours say 15, and the mean of the rest is 40.
    frame = pd.DataFrame({"grade": grade, "score": np.where(grade == "fair", NAN, score)})
    kinds = None if by_dtype else {"grade": order}
    if by_dtype:
        frame = frame.astype({"grade": pd.CategoricalDtype(order, ordered=True)})
    with pytest.warns(QimputeWarning, match="never observed"):
        draws = multiple_impute(frame, m=20, kinds=kinds)
    for tables in [point_fill(frame, kinds=kinds)], draws:
        fills = [table["score"][grade == "fair"] for table in tables]
        assert np.median(fills) == pytest.approx(15, abs=8)


def test_a_wide_table_is_screened(fill):
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(80, 300))
    truth[:, 0] = truth[:, 299] + 0.05 * rng.normal(size=80)
    table = truth.copy()
    table[:10, 0] = NAN
    assert np.abs(fill(table, columns=[0]) - truth)[:10, 0].mean() < 0.3


def test_a_row_is_filled_the_same_in_any_batch(penguins, as_table):
    frame = penguins.mask(np.random.default_rng(0).random(penguins.shape) < 0.15)
    table = as_table(frame)
    imputer = QuantumImputer().fit(table)
    whole = list(zip(*columns_of(imputer.transform(table)), strict=True))
    for rows in ([3], [8], [271], [300, 9, 3, 9], list(range(0, 344, 7))):
        part = columns_of(imputer.transform(rows_of(table, rows)))
        assert list(zip(*part, strict=True)) == [whole[row] for row in rows]
