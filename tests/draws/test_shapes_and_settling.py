"""Draws follow a number's shape, and chains say when they have not settled."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from qimpute import QimputeWarning, multiple_impute
from qimpute.draws.chains.convergence import unsettled

RNG = np.random.default_rng(0)
X, Z, NOISE = RNG.normal(size=(3, 3000))
IS_GAP = RNG.random(3000) < 0.3


def drawn(y):
    table = pd.DataFrame({"x": X, "z": Z, "y": np.where(IS_GAP, np.nan, y)})
    return multiple_impute(table, 1, sweeps=1)[0].y.to_numpy()


def test_a_spread_that_changes_apart_from_the_mean():
    errors = drawn(X + np.where(Z > 0, 2, 0.3) * NOISE) - X
    assert errors[IS_GAP & (Z > 0)].std() == pytest.approx(2, rel=0.15)
    assert errors[IS_GAP & (Z < 0)].std() < 0.55


def test_a_spike_whose_chance_has_its_own_predictor():
    y = drawn(np.where(Z + 0.3 * NOISE > 0, 0, 20 + 3 * X + NOISE[::-1]))
    assert np.mean(y[IS_GAP & (Z > 0.7)] == 0) > 0.95
    assert (y - 20 - 3 * X)[IS_GAP & (y != 0)].std() < 1.5


def test_two_modes_where_the_other_rows_have_one():
    y = drawn(np.where(Z > 0, 3 * np.sign(NOISE[::-1]), 0) + 0.3 * NOISE)
    assert np.mean(np.abs(y[IS_GAP & (Z > 0.1)]) > 2) > 0.9
    assert np.mean(np.abs(y[IS_GAP & (Z < -0.1)]) < 1) > 0.9


def test_a_plain_number_has_one_circuit():
    table = pd.DataFrame({"x": X, "y": np.where(IS_GAP, np.nan, X + NOISE)})
    assert len(multiple_impute(table, 1, sweeps=1).circuits("y")) == 1


def traces(memory, m, start=0.0, n_columns=10, seed=0):
    noise = np.random.default_rng(seed).normal(size=(n_columns, m, 208))
    settled = lfilter([(1 - memory**2) ** 0.5], [1, -memory], noise)[..., 200:]
    return dict(enumerate(settled + start * memory ** np.arange(8)))


@pytest.mark.parametrize("m", [2, 5, 20, 100])
def test_settled_chains_are_hardly_ever_doubted(m):
    assert sum(bool(unsettled(traces(0.5, m, seed=seed))) for seed in range(100)) <= 1


def test_chains_that_drift_or_stay_apart_are_found():
    assert len(unsettled(traces(0.7, 20, start=15))) >= 9
    assert len(unsettled(traces(0.99, 20))) >= 9


def slow_table(share):
    """The largest values of x are gaps, and a chain has to creep towards them."""
    table = pd.DataFrame({"x": X, "y": X + 0.5 * NOISE, "z": X + 0.5 * NOISE + 0.5 * Z})[:1500]
    return table.assign(x=table.x.mask(table.y > np.quantile(table.y, 1 - share)))


def test_unsettled_chains_run_on_or_warn():
    table = slow_table(0.6)
    with pytest.warns(QimputeWarning) as warned:
        multiple_impute(table, 10, sweeps=4, analysis="y ~ x")
    assert any("have not settled after 4 sweeps" in str(it.message) for it in warned)
    assert any("never observed" in str(it.message) for it in warned)
    with warnings.catch_warnings(action="ignore"):
        draws = multiple_impute(table, 4, analysis="y ~ x")
    assert draws.traces["x"].shape[1] > 8
    assert draws.traces["x"][3, -1] == pytest.approx(draws[3].x[table.x.isna()].mean())
    assert draws.circuits("x", 3)


def test_near_twins_that_are_both_gaps_follow_the_other_columns():
    table = pd.DataFrame({"x": X, "a": X + 0.5 * NOISE, "b": X + 0.5 * NOISE + 0.02 * Z})
    table = table.mask((np.random.default_rng(1).random(table.shape) < 0.25) & [False, True, True])
    errors = multiple_impute(table, 1, find_relations=False)[0].a - X
    assert errors[table.a.isna() & table.b.isna()].std() == pytest.approx(0.5, abs=0.1)
