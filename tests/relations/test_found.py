"""Relations that hold in the observed rows are found, reported and kept."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from samples import related_table, with_gaps
from tables.contents import one_draw, point_fill

from qimpute import QuantumImputer, evaluate, load, multiple_impute
from qimpute.options import Options
from qimpute.planning.table import make_plan
from qimpute.tables.frames import as_frame

TRUTH = related_table()
TABLE = with_gaps(TRUTH, 0.25)
fills_and_draws = pytest.mark.parametrize("fill", [point_fill, one_draw])


def found_in(table, **options):
    plan = make_plan(list(map(str, table)), as_frame(table).all_cells(), Options(**options))
    return [relation.in_words(plan.columns) for relation in plan.relations.kept]


def test_each_sort_is_found_and_listed():
    expected = [
        "north + south + west == 1",
        "total == a + b + c",
        "lb == 2.2046 * kg",
        "code determines name, land",
        "name determines code, land",
        "start < end",
    ]
    assert sorted(found_in(TABLE)) == sorted(expected)
    listed = " ".join(map(str, QuantumImputer().fit(TABLE).decisions_))
    assert all(words in listed for words in expected)
    assert found_in(TABLE, find_relations=False) == []


@fills_and_draws
@pytest.mark.parametrize("options", [{}, {"max_qubits": 4}])
def test_every_relation_holds_in_every_row(fill, options):
    filled = fill(TABLE, **options)
    assert (filled.a + filled.b + filled.c == filled.total).all()
    assert filled[["a", "b", "c"]].stack().between(0, 199 if fill is point_fill else np.inf).all()
    np.testing.assert_allclose(filled.lb, 2.2046 * filled.kg, rtol=1e-9)
    assert (filled[["north", "south", "west"]].sum(axis=1) == 1).all()
    assert (filled.start < filled.end).all()
    keys = ["code", "name", "land"]
    assert set(filled[keys].itertuples(index=False)) == set(TRUTH[keys].itertuples(index=False))


def test_a_saved_model_deduces_the_same_in_any_batch(tmp_path):
    imputer = QuantumImputer().fit(TABLE)
    imputer.save(tmp_path / "m.qic")
    filled, loaded = imputer.transform(TABLE), load(tmp_path / "m.qic")
    pd.testing.assert_frame_equal(
        pd.concat(loaded.transform(TABLE[k : k + 1]) for k in range(30)), filled[:30]
    )
    known = TRUTH.iloc[:20]
    assert (imputer.predict_proba(known, "name").max(axis=1) == 1).all()
    # A deduction may leave the observed range.
    row = known[:1].assign(a=500, total=np.nan)
    assert imputer.transform(row).total[0] == 500 + known.b[0] + known.c[0]


@fills_and_draws
def test_interlocking_sums_hold_together(fill):
    cells = np.random.default_rng(0).integers(0, 50, (300, 2, 2))
    truth = pd.DataFrame(
        np.column_stack([cells.reshape(-1, 4), cells.sum(1), cells.sum(2), cells.sum((1, 2))])
    )
    filled = fill(with_gaps(truth, 0.3)).to_numpy()
    inner = filled[:, :4].reshape(-1, 2, 2)
    assert (filled[:, 4:] == np.column_stack([inner.sum(1), inner.sum(2), inner.sum((1, 2))])).all()
    assert filled.min() >= 0


def _rounded_sum(rng):
    parts = rng.uniform(0, 30, (300, 3))
    return np.column_stack([parts, parts.sum(axis=1)]).round(1), [1, 1, 1, -1], 0, 0.2


def _cents(rng):
    parts = rng.lognormal(4, 1.5, (300, 2)).round(2)
    return np.column_stack([parts, parts[:, 0] - parts[:, 1]]), [1, -1, -1], 0, 1e-6


def _temperatures(rng):
    celsius = rng.normal(15, 9, 300)
    return np.column_stack([celsius, 1.8 * celsius + 32]).round(), [1.8, -1], -32, 1.8


def _questionnaire(rng):
    items = np.rint(rng.normal(3, 0.6, (900, 1)) + rng.normal(size=(900, 14))).clip(1, 5)
    return np.column_stack([items, items.sum(axis=1)]), [1] * 14 + [-1], 0, 0


def _shares(rng):
    return 100 * rng.dirichlet(np.ones(9), 400), [1] * 9, 100, 1e-8


def _yes_no_items(rng):
    items = rng.integers(0, 2, (300, 4))
    return np.column_stack([items, items.sum(axis=1)]), [1, 1, 1, 1, -1], 0, 0


@fills_and_draws
@pytest.mark.parametrize(
    "make", [_rounded_sum, _cents, _temperatures, _questionnaire, _shares, _yes_no_items]
)
def test_other_equalities_hold_within_their_rounding(fill, make):
    rng = np.random.default_rng(0)
    truth, weights, total, tolerance = make(rng)
    table = with_gaps(pd.DataFrame(np.column_stack([truth, rng.normal(size=(len(truth), 3))])), 0.1)
    assert np.abs(fill(table).to_numpy()[:, :-3] @ weights - total).max() <= tolerance + 1e-9


def test_a_typing_error_does_not_hide_a_sum():
    table = TRUTH[["a", "b", "c", "total"]].copy()
    table.loc[0, "total"] += 90
    assert "all but 1 of 400" in str(QuantumImputer().fit(table).decisions_[0])
    table.loc[:19, "total"] += 90
    assert not [words for words in found_in(table) if "==" in words]


def test_a_sum_is_found_among_hundreds_of_columns():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 300))).add_prefix("v")
    assert found_in(with_gaps(table.assign(total=table.v3 + table.v150), 0.1)) == [
        "total == v3 + v150"
    ]


@fills_and_draws
def test_a_one_hot_group_that_is_missing_as_a_whole_follows_its_predictor(fill):
    rng = np.random.default_rng(0)
    x = rng.normal(size=900)
    truth = pd.get_dummies(np.digitize(x + rng.normal(0, 0.3, 900), [-0.7, 0, 0.7])).astype(
        "boolean"
    )
    gaps = rng.random(900) < 0.3
    for kept in truth, truth.iloc[:, 1:]:
        table = kept.copy()
        table[gaps] = None
        # One draw's shares have a standard deviation of 0.04.
        tables = [fill(table.assign(x=x), random_state=seed) for seed in range(3)]
        filled = pd.concat(it.drop(columns="x")[gaps] for it in tables)
        assert filled.sum(axis=1).isin([1, int(kept is truth)]).all()
        assert (filled == kept.loc[filled.index]).all(axis=1).mean() > 0.55
        np.testing.assert_allclose(
            filled.mean().astype(float), kept[gaps].mean().astype(float), atol=0.09
        )


@pytest.mark.parametrize("noise", [0, 0.02])
def test_columns_that_go_missing_together_keep_their_link_to_the_outcome(noise):
    rng = np.random.default_rng(0)
    mg = rng.normal(100, 20, 1500).round()
    table = pd.DataFrame(
        {
            "mg": mg,
            "mmol": mg / 18 + rng.normal(0, noise, 1500),
            "y": mg / 20 + rng.normal(size=1500),
        }
    )
    table.loc[rng.random(1500) < 0.4, ["mg", "mmol"]] = np.nan
    pooled = multiple_impute(table, m=8).pool(lambda drawn: smf.ols("y ~ mg", drawn).fit())
    assert pooled.estimate.mg == pytest.approx(0.05, rel=0.07)
    # Hidden alone, either would look easy to fill. What y tells of them leaves 1 / sqrt(2).
    assert evaluate(table).scores["mg"].error == pytest.approx(0.5**0.5, abs=0.08)


@given(st.integers(0, 2**32 - 1), st.sampled_from([8, 25, 100, 600]), st.sampled_from([0, 0.3]))
def test_independent_columns_yield_no_relation(seed, n, rate):
    rng = np.random.default_rng(seed)
    makers = [
        lambda: rng.normal(rng.normal(0, 3), 1, n),
        lambda: rng.lognormal(0, 2, n).round(1),
        lambda: rng.integers(0, rng.integers(2, 8), n),
        lambda: rng.poisson(rng.uniform(0.05, 3), n),
        lambda: (rng.random(n) < rng.uniform(0.01, 0.5)).astype(int),
        lambda: rng.choice([*"abcdefghijklmnop"][: rng.integers(2, 17)], n),
    ]
    table = pd.DataFrame({k: makers[rng.integers(len(makers))]() for k in range(14)})
    assert found_in(with_gaps(table, rate, seed)) == []


def test_a_decimal_date_is_not_deduced_from_its_year():
    months = np.random.default_rng(0).integers(200, size=600)
    truth = pd.DataFrame({"year": 2000 + months // 12, "month": 1 + months % 12})
    truth["date"] = 2000 + months / 12
    filled = point_fill(truth.assign(date=truth.date.mask(truth.index % 5 == 0)))
    assert (filled.date - truth.date).abs().max() < 0.1


def test_whole_numbers_that_are_declared_floats_are_not_rounded_for_a_relation():
    rng = np.random.default_rng(0)
    offered = rng.random(2000) < 0.5
    table = pd.DataFrame({"offered": offered, "taken": offered & (rng.random(2000) < 0.7)})
    table = table.astype(float)
    table.loc[:299, "taken"] = np.nan
    imputer = QuantumImputer(kinds=dict.fromkeys(table, "float"))
    fills = imputer.fit_transform(table).loc[:299].groupby("offered")["taken"].mean()
    assert "taken <= offered" in imputer.decisions_[0].message
    assert fills.tolist() == [0, pytest.approx(0.7, abs=0.05)]
