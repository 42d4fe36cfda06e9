"""The learners with survey weights, against statsmodels and known distributions."""

import numpy as np
import pytest
import statsmodels.api as sm

from qimpute.bits.readout import Link
from qimpute.fitting.linear.ridge import Centred, RareLevels, fit_linear
from qimpute.fitting.trees.boosting import _masses
from qimpute.sampling.weights import in_effective_rows, in_proportion


@pytest.fixture
def survey():
    """Slopes differ with the weight, so that weighted and plain least squares disagree."""
    rng = np.random.default_rng(0)
    x, weights = rng.normal(size=(3000, 3)), rng.lognormal(size=3000)
    y = 1 + x @ [1.0, -2.0, 0.5] + np.log(weights) * (1 + x[:, 0]) + rng.normal(size=3000)
    return x, y, weights


def test_main_effects_are_weighted_least_squares(survey):
    x, y, weights = survey
    fit = fit_linear(Centred.of(x, in_effective_rows(weights)), y, link=Link.NUMBER)
    expected = sm.WLS(y, sm.add_constant(x), weights).fit().params
    assert [fit.base, *fit.coefficients] == pytest.approx(expected, abs=0.01)
    assert abs(sm.OLS(y, sm.add_constant(x)).fit().params[1] - expected[1]) > 0.5


def test_drawn_angles_vary_as_the_weighted_estimate_does(survey):
    x, _, weights = survey
    rng, effective = np.random.default_rng(1), in_effective_rows(weights)
    y = x.sum(axis=1) + rng.normal(size=len(x))
    best = fit_linear(Centred.of(x, effective), y, link=Link.NUMBER, is_light=True)
    fits = [best.drawn(rng) for _ in range(400)]
    spread = np.std([[fit.base, *fit.coefficients] for fit in fits], axis=0)
    sandwich = sm.WLS(y, sm.add_constant(x), weights).fit(cov_type="HC0").bse
    assert spread == pytest.approx(sandwich, rel=0.25)
    assert spread[0] == pytest.approx(np.sqrt(weights @ weights) / weights.sum(), rel=0.12)


def test_a_yes_no_has_the_weighted_rate_of_each_level():
    rng = np.random.default_rng(2)
    level, y = rng.integers(2, size=4000), 1.0 * (rng.random(4000) < 0.5)
    weights = np.where(y == level, 4.0, 1.0)
    fit = fit_linear(
        Centred.of(1.0 * level[:, None], in_effective_rows(weights)), y, link=Link.HELD
    )
    rates = [np.average(y[level == k], weights=weights[level == k]) for k in (0, 1)]
    assert np.sin(fit.base + fit.coefficients * [0, 1]) ** 2 == pytest.approx(rates, abs=0.005)


def test_rare_levels_get_their_weighted_means():
    rng = np.random.default_rng(3)
    codes, is_heavy = rng.integers(30, size=9000), rng.random(9000) < 0.5
    effects = 3 * rng.normal(size=30)
    y, weights = effects[codes] * is_heavy + rng.normal(size=9000), 1 + 8.0 * is_heavy
    fit = fit_linear(
        Centred.of(np.empty((9000, 0)), in_effective_rows(weights)),
        y,
        link=Link.NUMBER,
        rare=RareLevels(codes[None].astype(np.int32), np.array([0, 30])),
    )
    means = np.bincount(codes, weights * y) / np.bincount(codes, weights)
    assert fit.base + fit.level_angles == pytest.approx(means, abs=0.05)


@pytest.mark.parametrize("sigma", [0.01, 1, 5])
def test_the_masses_of_the_most_rows_fit_the_packed_count(sigma):
    weights = in_effective_rows(np.random.default_rng(4).lognormal(0, sigma, 5_000_000))
    masses, per_row = _masses(weights)
    assert masses.sum(dtype=np.int64) < 2**31
    assert np.abs(masses - per_row * weights).max() <= 1


def test_rows_are_repeated_in_proportion():
    assert in_proportion(np.array([1.0, 0.01, 3.0, 0.01])).tolist() == [0, 2, 2, 2]
