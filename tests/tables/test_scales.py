"""Wild cells, codes for a gap, heavy tails, and rows outside what was seen."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tables.contents import one_draw, point_fill

from qimpute import QimputeError, QuantumImputer, evaluate, load
from qimpute.tables.kinds.odd_values import NO_FENCES, fences_of


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def people(rng):
    height = rng.normal(170, 10, 400)
    return pd.DataFrame(
        {"height": height, "weight": (0.9 * height - 80 + rng.normal(0, 4, 400)).round(1)}
    )


def hidden(table, column):
    return table.assign(**{column: table[column].mask(table.index % 5 == 1)})


def rmse(filled, truth, column):
    return (filled[column] - truth[column])[truth.index % 5 == 1].pow(2).mean() ** 0.5


@pytest.mark.parametrize("column", ["height", "weight"])
@pytest.mark.parametrize("wild", [[999999], [7310], [-5e4, 2e6, 8e3], [1e30]])
def test_wild_cells_are_kept_reported_and_cost_nothing(people, column, wild):
    table = hidden(people, "weight")
    clean = rmse(point_fill(table), people, "weight")
    table.loc[[0, 10, 20][: len(wild)], column] = wild
    imputer = QuantumImputer()
    filled = imputer.fit_transform(table)
    assert rmse(filled, people, "weight") < 1.05 * clean
    assert rmse(one_draw(table), people, "weight") < 2 * clean
    assert filled.loc[0, column] == wild[0]
    assert [decision.column for decision in imputer.decisions_] == [column]


@pytest.mark.parametrize(
    ("usual", "codes"),
    [
        (range(18, 90), [-999]),
        (range(18, 90), [-999, 9999]),
        (range(18, 90), [997, 998]),
        (range(18, 90), [-1]),
        (range(18, 90), [5000]),
        (range(1, 6), [9]),
        (range(2), [-99]),
    ],
)
def test_a_code_is_not_learnt_from_and_its_remark_names_missing(rng, usual, codes):
    table = pd.DataFrame({"x": rng.normal(size=300), "age": rng.choice(usual, 300).astype(float)})
    table.loc[:59, "age"], table.loc[250:, "age"] = np.resize(codes, 60), np.nan
    imputer = QuantumImputer()
    filled = imputer.fit_transform(table).age
    assert filled[250:].isin(usual).all()
    assert filled[:60].isin(codes).all()
    assert f"missing={{'age': {codes}}}" in str(imputer.decisions_[0])


def test_a_far_date_is_a_code(rng):
    days = pd.Series(pd.Timestamp("2015") + pd.to_timedelta(rng.integers(0, 900, 100), "D"))
    table = pd.DataFrame(
        {"day": days.mask(days.index < 20, pd.Timestamp("1900")).mask(days.index > 90)}
    )
    assert point_fill(table).day[91:].min() > days.min()
    assert point_fill(table, missing=["1900-01-01"]).day.min() >= days.min()


def has_odd_values(values):
    return fences_of(values.astype(float), may_hold_codes=True) != NO_FENCES


@given(st.integers(0, 2**32 - 1), st.sampled_from([30, 300, 3000]))
def test_ordinary_columns_have_no_odd_values(seed, n):
    rng = np.random.default_rng(seed)
    for values in (
        rng.normal(size=n),
        rng.integers(0, 100, n),
        rng.poisson(0.7, n),
        rng.choice([4, 5, 6, 8], n),
        np.resize([0, 1, 2, 5, 100], n),
    ):
        assert not has_odd_values(values)


@pytest.mark.parametrize(("n", "most"), [(30, 0.05), (300, 0.015), (3000, 0.002)])
def test_long_tails_and_spikes_are_seldom_taken_for_odd_values(n, most):
    rng = np.random.default_rng(0)
    amounts, wages = rng.lognormal(5, 2, (500, n)), rng.normal(5e4, 3e3, (500, n))
    shares = rng.random((500, n))
    for samples in amounts, amounts * (shares < 0.6), wages * (shares < 0.7):
        assert np.mean(list(map(has_odd_values, samples))) <= most


def test_far_values_are_learnt_from_if_bounds_or_other_columns_vouch_for_them(people):
    people.loc[:5, "weight"] += 1000
    assert QuantumImputer().fit(people).decisions_
    assert not QuantumImputer(bounds={"weight": (0, 2000)}).fit(people).decisions_
    assert not QuantumImputer().fit(people.assign(is_horse=people.index <= 5)).decisions_


@pytest.mark.parametrize("missing", [[-999, "n/a"], {"weight": -999, "sort": ["n/a"]}])
def test_missing_makes_gaps(people, as_table, missing, tmp_path):
    people["sort"] = np.where(people.height > 170, "tall", "short")
    gaps, marked = people.copy(), people.copy()
    gaps.loc[:9, ["weight", "sort"]], marked.loc[:9, ["weight", "sort"]] = None, [-999, "n/a"]
    if isinstance(as_table(marked), np.ndarray) and isinstance(missing, dict):
        missing = dict(zip([1, 2], missing.values(), strict=True))
    QuantumImputer(missing=missing, add_indicator=True).fit(as_table(marked)).save(tmp_path / "m")
    found = load(tmp_path / "m").transform(as_table(marked))
    expected = QuantumImputer(add_indicator=True).fit_transform(as_table(gaps))
    assert np.asarray(found).tolist() == np.asarray(expected).tolist()
    assert np.asarray(one_draw(as_table(marked), missing=missing))[:, 1].min() > 0


@pytest.mark.parametrize("shape", ["positive", "negative", "both", "zeros"])
def test_heavy_tails_are_filled_in_proportion(rng, fill, shape):
    z = rng.normal(size=1000)
    factor = {"positive": 1, "negative": -1, "both": rng.choice([-1, 1], 1000), "zeros": z > -1}[
        shape
    ]
    staff = np.exp(3 + 3 * z) * factor
    truth = pd.DataFrame({"staff": staff, "sales": staff * np.exp(5 + rng.normal(0, 0.3, 1000))})
    ratios = (fill(hidden(truth, "sales")).sales / truth.sales)[
        (truth.index % 5 == 1) & (staff != 0)
    ]
    assert ratios.between(1 / 4, 4).mean() > 0.95


def test_a_nearly_linear_sum_of_skewed_columns_stays_linear(rng):
    truth = pd.DataFrame(rng.lognormal(3, 1.2, (600, 2)), columns=["a", "b"])
    truth["y"] = 2 * truth.a + 3 * truth.b + rng.normal(0, 0.5, 600)
    inside = hidden(truth, "y")
    assert (point_fill(inside).y - truth.y)[inside.y.isna()].abs().median() < 0.6


def test_the_user_overrules_a_scale(rng):
    table = pd.DataFrame(
        {"a": rng.lognormal(0, 2, 200), "b": rng.uniform(1, 9, 200), "c": ["x", "y"] * 100}
    )
    assert QuantumImputer().fit(table).scales_ == {"a": "log", "b": "linear"}
    asked = {"a": "linear", "b": "log"}
    assert QuantumImputer(scales=asked).fit(table).scales_ == asked
    assert QuantumImputer(scales={"b": "log"}).fit(table[["b"]]).scales_ == {"b": "log"}
    for scales, message in (
        ({"a": "cubic"}, "linear or log"),
        ({"c": "log"}, "not modelled as a number"),
    ):
        with pytest.raises(QimputeError, match=message):
            QuantumImputer(scales=scales).fit(table)


def test_fills_outside_what_was_seen_do_not_pile_up_and_are_reported(people):
    table = people.assign(weight=people.weight.mask(people.height > 172))
    imputer = QuantumImputer()
    fills = imputer.fit_transform(table).weight[table.weight.isna()]
    assert (fills < table.weight.max()).all()
    assert (one_draw(table).weight[fills.index] == table.weight.max()).mean() < 0.1
    assert "outside what was seen" in str(imputer.decisions_[0])
    assert point_fill(table, bounds={"weight": (0, 200)}).weight.max() > table.weight.max() + 5


def test_a_skewed_columns_score_reveals_errors_of_magnitude(rng):
    size = np.exp(rng.normal(0, 4, 600))
    table = pd.DataFrame({"last": size, "now": size * rng.lognormal(0, 0.05, 600)})
    linear = evaluate(table, columns="now", scales={"last": "linear", "now": "linear"})
    assert linear.scores["now"].error > 5 * evaluate(table, columns="now").scores["now"].error
    assert "within a factor of" in repr(linear)
