"""Each statistical mechanism of the draws: a check that holds, and fails with it switched off."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from qimpute import QuantumImputer, multiple_impute
from qimpute.bits.readout import Link
from qimpute.draws.chains import chain, equations, running
from qimpute.fitting import design, for_draws, learners, screening
from qimpute.fitting.linear.ridge import LinearFit
from qimpute.fitting.spread import residuals, support
from qimpute.model.posterior import Posterior

pytestmark = pytest.mark.filterwarnings("ignore::qimpute.errors.InferenceWarning")

RNG = np.random.default_rng(0)
X, Z, NOISE = RNG.normal(size=(3, 3000))
LUCK = RNG.random(3000)
IS_GAP = LUCK < 0.3
MECHANISMS = {}


def switched_off_by(*patches):
    """Each patch is an owner, one of its attributes, and what takes that one's place."""

    def register(check):
        MECHANISMS[check.__name__] = check, patches
        return check

    return register


def drawn(y, is_gap=IS_GAP, m=1, others=None, **options):
    """Tables by rows."""
    table = pd.DataFrame(others or {"x": X, "z": Z}).assign(y=np.where(is_gap, np.nan, y))
    return np.array([it.y for it in multiple_impute(table, m, sweeps=1, n_jobs=1, **options)])


NO_POSTERIOR = LinearFit, "drawn", lambda fit, rng: fit
PLAIN_FORM = equations, "best_form", lambda column, plain, *_: plain


def spread_of_slopes(y, tables_of):
    """Over the standard error of the 60 observed rows' slope. The gaps add next to no noise."""
    table = pd.DataFrame({"x": X, "y": np.where(np.arange(3000) < 60, y, np.nan)})
    slopes = [np.polyfit(X, it.y, 1)[0] for it in tables_of(table)]
    return np.std(slopes) / np.polyfit(X[:60], y[:60], 1, cov=True)[1][0, 0] ** 0.5


def in_chains(table):
    return multiple_impute(table, 100, sweeps=1, n_jobs=1)


def from_a_model(table):
    return QuantumImputer(columns=["y"]).fit(table).draw(table, 100)


@switched_off_by(NO_POSTERIOR)
def a_numbers_coefficients_are_drawn():
    assert 0.7 < spread_of_slopes(X + NOISE, in_chains) < 1.5


@switched_off_by(NO_POSTERIOR)
def a_yes_nos_coefficients_are_drawn():
    assert 0.65 < spread_of_slopes(1.0 * (LUCK < 0.5), in_chains) < 1.5


@switched_off_by((Posterior, "varied_knots", lambda posterior, knots, signals: knots))
def a_saved_numbers_coefficients_are_drawn():
    assert 0.7 < spread_of_slopes(X + NOISE, from_a_model) < 1.5


@switched_off_by((Posterior, "varied_chances", lambda posterior, chances, signals: chances))
def a_saved_yes_nos_coefficients_are_drawn():
    assert 0.65 < spread_of_slopes(1.0 * (LUCK < 0.5), from_a_model) < 1.5


@switched_off_by((learners, "weighed", lambda drawn, weights: np.ones(len(drawn))))
def rules_are_drawn():
    """Trees alone can tell the cells of this board apart, and each cell has 25 observed rows."""
    a, b = np.digitize([X, Z], [-0.67, 0, 0.67])
    y, is_gap = 6 * ((a + b) % 2) + NOISE, np.arange(3000) >= 400
    form = {"kinds": {"a": "float", "b": "float"}, "others": {"a": a, "b": b}}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(*NO_POSTERIOR)
        patch.setattr(*PLAIN_FORM)
        patch.setattr(residuals, "_curve", lambda centres, *_: 0 * centres)
        errors = drawn(y, is_gap, 30, **form) - y
    cells = [errors[:, is_gap & (4 * a + b == k)].mean(axis=1).std() for k in range(16)]
    assert np.mean(cells) > 0.16


@switched_off_by((learners.FitErrors, "optimism", lambda errors: 1.0))
def trees_do_not_shrink_the_residuals():
    others = dict(zip("abcd", np.random.default_rng(1).normal(size=(4, 700)), strict=True))
    mean = sum(np.sin(3 * it) for it in others.values())
    y, is_gap = mean + 0.5 * NOISE[:700], IS_GAP[:700]
    tables = drawn(y, is_gap, 12, others)[:, is_gap]
    spread, error = (
        tables.var(axis=0, ddof=1).mean(),
        np.mean((tables.mean(axis=0) - y[is_gap]) ** 2),
    )
    assert spread / error > 0.66


@switched_off_by((residuals, "_with_tails", lambda knots, n_rows: knots))
def residuals_have_tails():
    y = np.where(np.arange(3000) < 25, NOISE, np.nan)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(*NO_POSTERIOR)
        tables = np.array(multiple_impute(y[:, None], 10, sweeps=1, bounds={0: (-99, 99)})[:])
    assert np.ptp(tables, axis=1).mean() > 1.25 * np.ptp(NOISE[:25])


@switched_off_by((equations.ChainedEquations, "_with_room", lambda equations, plan: plan))
def draws_follow_their_predictors_beyond_the_observed_range():
    y, is_gap = X + 0.3 * NOISE, X > 0.3
    table = pd.DataFrame({"x": X, "y": np.where(is_gap, np.nan, y), "w": y + 0.3 * Z})
    table.loc[LUCK < 0.3, "w"] = np.nan
    tables = multiple_impute(table, 3, sweeps=4, n_jobs=1, predictors={"y": ["x"], "w": ["y"]})
    errors = sum(it[["y", "w"]].sub(X, axis=0) for it in tables)[(X > 1.8) & (LUCK < 0.3)] / 3
    assert abs(errors.y.mean()) < 0.2
    assert abs(errors.w.mean()) < 0.5


@switched_off_by((support, "_is_abrupt", lambda from_the_end: False))
def a_column_that_stops_abruptly_is_not_passed():
    age = np.rint(18 + 50 * np.random.default_rng(1).random(3000))
    assert np.mean(drawn(age, others={"x": age / 10 + 2 * NOISE}, m=3) < 18) < 0.0005


@switched_off_by(PLAIN_FORM)
def a_spread_changes_apart_from_the_mean():
    errors = drawn(X + np.where(Z > 0, 2, 0.3) * NOISE, m=3) - X
    assert errors[:, IS_GAP & (Z > 0)].std() == pytest.approx(2, rel=0.2)
    assert errors[:, IS_GAP & (Z < 0)].std() < 0.6


@switched_off_by(PLAIN_FORM)
def two_modes_stay_where_the_other_rows_have_one():
    [y] = drawn(np.where(Z > 0, 3 * np.sign(NOISE[::-1]), 0) + 0.3 * NOISE)
    assert np.mean(np.abs(y[IS_GAP & (Z > 0.1)]) > 2) > 0.9
    assert np.mean(np.abs(y[IS_GAP & (Z < -0.1)]) < 1) > 0.9


@switched_off_by(PLAIN_FORM, (equations, "spikes_of", lambda column, observed: None))
def a_spike_has_its_own_predictor():
    [y] = drawn(np.where(Z + 0.3 * NOISE > 0, 0, 20 + 3 * X + NOISE[::-1]))
    assert np.mean(y[IS_GAP & (Z > 0.7)] == 0) > 0.95
    assert (y - 20 - 3 * X)[IS_GAP & (y != 0)].std() < 1.5


@switched_off_by((residuals, "_curve", lambda centres, *_: 0 * centres))
def the_mean_follows_a_curve_in_the_reading():
    others = dict(zip("abcdef", np.random.default_rng(1).normal(size=(6, 3000)), strict=True))
    score = sum(others.values()) / 6**0.5
    mean = score + 0.15 * score**2
    errors = drawn(mean + NOISE, m=6, others=others) - mean
    assert abs(errors[:, IS_GAP & (np.abs(score) > 1.3)].mean()) < 0.22


@switched_off_by((chain, "DRAW_LEARNER", replace(for_draws.DRAW_LEARNER, link=Link.HELD)))
def a_rare_answer_has_linear_log_odds():
    rng = np.random.default_rng(1)
    x = rng.normal(size=60_000)
    chances = expit(x - 4)
    is_gap = x > 1
    y = drawn(1.0 * (rng.random(len(x)) < chances), is_gap, 4, {"x": x})
    assert y[:, x > 2].mean() == pytest.approx(chances[x > 2].mean(), rel=0.25)


@switched_off_by((equations, "on_scale_of_counts", lambda column, observed: column))
def a_counts_rate_multiplies():
    rng, errors = np.random.default_rng(1), []
    for x in rng.normal(size=(30, 600)):
        rates = np.exp(0.3 + 0.45 * x)
        y = drawn(rng.poisson(rates), rng.random(600) < expit(x), 2, {"x": x})
        errors.append(y[:, x > 2].mean() / rates[x > 2].mean())
    assert np.mean(errors) == pytest.approx(1, abs=0.115)


def effect_of_the_arm(n_observed, n_columns, effect, slope=0.0, m=30, **options):
    """The share of it that the drawn cells have. Each row has a twin in the other arm."""
    rng, n_rows = np.random.default_rng(1), 3 * n_observed
    arm, is_gap = np.arange(n_rows) % 2, np.arange(n_rows) >= n_observed
    covariates = rng.normal(size=(n_rows // 2, n_columns)).repeat(2, axis=0)
    table, noise = pd.DataFrame(covariates).add_prefix("c"), rng.normal(size=n_rows)
    noise -= arm * np.polyfit(arm[~is_gap], noise[~is_gap], 1)[0]
    table = table.assign(
        arm=arm, y=np.where(is_gap, np.nan, effect * arm + slope * table.c0 + noise)
    )
    tables = multiple_impute(table, m, sweeps=1, n_jobs=1, find_relations=False, **options)
    return np.mean([np.polyfit(arm[is_gap], it.y[is_gap], 1)[0] for it in tables]) / effect


@switched_off_by((design, "bears_least_squares", lambda *_: False))
def a_weak_effect_is_not_shrunk_where_the_rows_bear_least_squares():
    assert effect_of_the_arm(150, 40, 0.35, m=60) > 0.75


@switched_off_by((design, "strong_features", lambda features, y, given: given))
def a_strong_effect_is_not_shrunk_by_more_columns_than_rows():
    assert effect_of_the_arm(50, 80, 2) > 0.8


def without_analysed_terms(sources, known, *, estimates, analysed):
    return design.Design(sources, known, estimates=estimates)


@switched_off_by((equations, "Design", without_analysed_terms))
def a_term_of_the_analysis_is_not_shrunk():
    assert effect_of_the_arm(50, 60, 0.4, m=100, analysis="y ~ arm") > 0.78


@switched_off_by((screening, "_STRONGEST", 0))
def screening_finds_an_effect_that_a_stronger_one_hides():
    assert effect_of_the_arm(80, 300, 2, slope=6, m=5) > 0.6


def errors_where_all_are_gaps(columns, mean):
    """Four rows lack all the columns, and a few more lack some."""
    is_gap = np.random.default_rng(1).random((800, len(columns))) < 0.05
    is_gap[rows := np.argsort(X[:800])[[0, 1, -2, -1]]] = True
    table = pd.DataFrame(columns)[:800].mask(is_gap).assign(x=X[:800])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(running, "unsettled", lambda traces: [])
        tables = multiple_impute(table, 6, find_relations=False, n_jobs=1)
    return np.mean([(it.a - mean[:800])[rows] ** 2 for it in tables]) ** 0.5


@switched_off_by((equations, "joint_starts", lambda *_: []))
def a_row_that_lacks_parts_and_their_sum_starts_from_its_other_cells():
    a, b = X + 0.4 * NOISE, Z - X
    parts = {"a": a, "b": b, "sum": 2 * a + b + 0.03 * NOISE[::-1]}
    assert errors_where_all_are_gaps(parts, X) < 1


@switched_off_by((equations, "twins", lambda numbers: []))
def a_row_that_lacks_three_copies_follows_a_curve_in_its_other_cells():
    level, noise = np.abs(X) + 0.2 * NOISE, 0.02 * np.random.default_rng(2).normal(size=(3, 3000))
    assert errors_where_all_are_gaps(dict(zip("abc", level + noise, strict=True)), np.abs(X)) < 1.5


@pytest.mark.parametrize("name", MECHANISMS)
def test_the_check_holds(name):
    MECHANISMS[name][0]()


@pytest.mark.parametrize("name", MECHANISMS)
def test_the_check_fails_without_the_mechanism(name, monkeypatch):
    check, patches = MECHANISMS[name]
    for patch in patches:
        monkeypatch.setattr(*patch)
    with pytest.raises(AssertionError):
        check()


def test_a_plain_number_has_one_circuit():
    table = pd.DataFrame({"x": X, "y": np.where(IS_GAP, np.nan, X + NOISE)})
    assert len(multiple_impute(table, 1, sweeps=1).circuits("y")) == 1


def test_screening_keeps_the_terms_of_an_analysis():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 300))).add_prefix("c")
    table.loc[:29, ["c0", "c1"]] = np.nan
    draws = multiple_impute(table, 1, sweeps=2, analysis="c0 ~ c1 + c2")
    for name in "c0", "c1":
        assert any(it.startswith("c2 ") for it in draws.circuits(name)[0].inputs)
