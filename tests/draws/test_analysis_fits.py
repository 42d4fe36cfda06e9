"""Fits against statsmodels and R, and the likelihoods that the chains sample by."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from samples_analysis import completed_tables, study
from scipy import stats
from scipy.optimize import minimize

from qimpute import QimputeError, multiple_impute
from qimpute.analysis.cox import nelson_aalen
from qimpute.analysis.formula import parse_formula
from qimpute.analysis.model import AnalysisModel, fit_analysis

TABLE = study()
OUTCOMES = {"gaussian": "y", "binomial": "b", "poisson": "count", "cox": "Surv(t, b)"}
GLMS = {"binomial": sm.families.Binomial(), "poisson": sm.families.Poisson()}


def fitted(family, right="x * z", table=TABLE, **settings):
    formula = parse_formula(f"{OUTCOMES[family]} ~ {right}", family, table.columns)
    model = AnalysisModel(formula, table)
    design, outcome = model.design(model.values), model.outcome(model.values)
    return model.fit(design, outcome, **settings), design, outcome


def peer(family, right, table, offset=None):
    if family == "cox":
        return smf.phreg(f"t ~ {right}", table, status=table.b, ties="efron", offset=offset).fit()
    glm = GLMS.get(family, sm.families.Gaussian())
    return smf.glm(f"{OUTCOMES[family]} ~ {right}", table, family=glm, offset=offset).fit(tol=1e-13)


def assert_same(fit, expected, factor=1.0):
    names = expected.model.exog_names
    np.testing.assert_allclose(fit.params[names], expected.params, rtol=1e-6)
    covariance = fit.cov_params().loc[names, names]
    np.testing.assert_allclose(covariance, factor * expected.cov_params(), rtol=1e-5, atol=1e-10)


@pytest.mark.parametrize("family", OUTCOMES)
def test_fits_are_those_of_statsmodels_on_the_complete_rows(family):
    table = TABLE.assign(z=TABLE.z.mask(TABLE.index < 20), w=np.nan)
    right = "x * z + h + I(x ** 2)"
    fit = fit_analysis(f"{OUTCOMES[family]} ~ {right}", family, table)
    assert_same(fit, peer(family, right, table[20:]))
    assert (fit.nobs, fit.df_resid) == (180, table.b[20:].sum() - 5 if family == "cox" else 174)


@pytest.mark.parametrize("family", OUTCOMES)
def test_offsets(family):
    fit = fit_analysis(f"{OUTCOMES[family]} ~ x + offset(log(size))", family, TABLE)
    assert_same(fit, peer(family, "x", TABLE, np.log(TABLE["size"].to_numpy())))


@pytest.mark.filterwarnings("ignore:cov_type not fully supported")
@pytest.mark.parametrize("family", ["gaussian", *GLMS])
def test_survey_weights_give_sandwich_variances_in_any_unit(family):
    text, weights = f"{OUTCOMES[family]} ~ x + g", TABLE.w.where(TABLE.index >= 10, 0)
    kept, glm = TABLE[10:], GLMS.get(family, sm.families.Gaussian())
    expected = smf.glm(text, kept, family=glm, var_weights=kept.w).fit(cov_type="HC0", tol=1e-13)
    assert_same(
        fit_analysis(text, family, TABLE, 1000 * weights.to_numpy()), expected, factor=190 / 189
    )


def test_a_weighted_cox_fit_with_ties_is_that_of_r():
    fit = fit_analysis("Surv(t, b) ~ x + z", "cox", completed_tables()[0], 1 + np.arange(60) % 4)
    # From survival's coxph(weights=w, robust=TRUE), which leaves out the factor n / (n - 1).
    covariance = [[0.07014818129, -0.01632269527], [-0.01632269527, 0.09875432865]]
    np.testing.assert_allclose(fit.params, [0.9663941867, -0.6142497599], rtol=1e-7)
    np.testing.assert_allclose(fit.cov_params() * 59 / 60, covariance, rtol=1e-6)


@pytest.mark.parametrize("right", ["x + g", "0 + x", "0 + g + x"])
def test_r_squared(right):
    fit = fit_analysis(f"y ~ {right}", "gaussian", TABLE, TABLE.w.to_numpy())
    expected = smf.wls(f"y ~ {right}", TABLE, weights=TABLE.w.to_numpy()).fit()
    assert (fit.rsquared, fit.rsquared_adj) == pytest.approx(
        (expected.rsquared, expected.rsquared_adj)
    )


def test_the_second_label_is_the_success():
    fit = fit_analysis("h ~ x", "binomial", TABLE)
    assert fit.success == "yes"
    assert fit.params.equals(fit_analysis("I(h == 'yes') ~ x", "binomial", TABLE).params)


@given(
    st.sampled_from(list(OUTCOMES)), st.floats(-8, 8), st.floats(-2000, 2000), st.floats(-50, 50)
)
def test_units_origins_and_warm_starts_change_nothing(family, log_unit, origin, start):
    plain, unit = fitted(family, "x + I(x ** 2)")[0], 10**log_unit
    far_off = type(plain)(**vars(plain) | {"estimates": plain.estimates * start})
    moved = fitted(
        family, "x + I(x ** 2)", TABLE.assign(x=(TABLE.x + origin) * unit), start=far_off
    )[0]
    assert moved.problem is None
    assert moved.estimates[-1] * unit**2 == pytest.approx(plain.estimates[-1], abs=1e-6)
    assert moved.covariance[-1, -1] * unit**4 == pytest.approx(plain.covariance[-1, -1], rel=1e-5)


@pytest.mark.parametrize("family", OUTCOMES)
def test_collinear_terms_are_left_out_and_named(family):
    table, right = TABLE.assign(fixed=0.1, zero=0), "x + I(2 * x + 1) + fixed + zero + z"
    fit, plain = fitted(family, right, table)[0], fitted(family, "x + z")[0]
    assert fit.collinear == ("I(2 * x + 1)", "fixed", "zero")
    np.testing.assert_allclose(fit.estimates[fit.estimates != 0], plain.estimates)
    assert not fit.draw(np.random.default_rng(0)).coefficients[-4:-1].any()
    with pytest.raises(QimputeError, match="cannot estimate 'I"):
        fit_analysis(f"{OUTCOMES[family]} ~ {right}", family, table)


@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
def test_separation_is_held_by_a_prior_and_named(family):
    rare = TABLE.index < 12
    table = TABLE.assign(rare=rare, b=TABLE.b * ~rare, count=TABLE["count"] * ~rare)
    fit, rest = fitted(family, "x + rare", table)[0], fitted(family, "x", table[12:])[0]
    assert fit.separated == ("rare",)
    assert -6 < fit.estimates[-1] < -1.5 * np.sqrt(fit.covariance[-1, -1])
    assert fit.estimates[-2] == pytest.approx(rest.estimates[-1], abs=0.05)
    with pytest.raises(QimputeError, match="no finite estimate of 'rare'"):
        fit_analysis(f"{OUTCOMES[family]} ~ x + rare", family, table)


@pytest.mark.parametrize(
    ("family", "change", "term"),
    [
        ("binomial", {"b": TABLE.x > 0.3}, "x"),
        ("binomial", {"b": 1}, "Intercept"),
        ("poisson", {"count": 0}, "Intercept"),
        ("cox", {"t": -TABLE.x}, "x"),
    ],
)
def test_complete_separation(family, change, term):
    fit, design, outcome = fitted(family, "x", TABLE.assign(**change))
    assert term in fit.separated
    assert np.isfinite(fit.draw(np.random.default_rng(0)).log_likelihood(design, outcome)).all()


@pytest.mark.parametrize(
    ("text", "table", "message"),
    [
        ("y ~ x + g", TABLE[:4], "4 terms and only 4 rows"),
        ("y ~ x", TABLE.assign(x=np.nan), "No row is complete"),
        ("Surv(t, b) ~ x", TABLE.assign(b=0), "has an event"),
    ],
)
def test_refusals(text, table, message):
    with pytest.raises(QimputeError, match=message):
        fit_analysis(text, "cox" if "Surv" in text else "gaussian", table)


@pytest.mark.parametrize(
    ("weights", "message"),
    [(-TABLE.w, "not negative"), (TABLE.w.shift(), "has a gap"), (TABLE.g, "not hold numbers")],
)
def test_unusable_weights_are_refused_before_any_fit(weights, message):
    with pytest.raises(QimputeError, match=message):
        multiple_impute(TABLE.assign(w=weights), analysis="y ~ x", weights="w")


@pytest.mark.parametrize("family", OUTCOMES)
def test_drawn_parameters_have_the_fits_mean_and_covariance(family):
    fit, rng = fitted(family)[0], np.random.default_rng(0)
    drawn = np.array([fit.draw(rng).coefficients for _ in range(2000)])
    standard = np.linalg.solve(np.linalg.cholesky(fit.covariance), (drawn - fit.estimates).T)
    np.testing.assert_allclose(standard @ standard.T / 2000, np.eye(len(standard)), atol=0.1)


def test_the_drawn_variance_is_inverse_chi_square():
    fit, rng = fitted("gaussian", table=TABLE[:12])[0], np.random.default_rng(0)
    ratios = [8 * (fit.sigma / fit.draw(rng).sigma) ** 2 for _ in range(1000)]
    assert stats.kstest(ratios, stats.chi2(8).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("family", "density"),
    [
        ("gaussian", lambda y, linear: stats.norm.logpdf(y, linear, 1.5)),
        ("binomial", lambda y, linear: stats.bernoulli.logpmf(y, stats.logistic.cdf(linear))),
        ("poisson", lambda y, linear: stats.poisson.logpmf(y, np.exp(linear))),
    ],
)
def test_likelihoods_are_scipys(family, density):
    fit, design, outcome = fitted(family, "x + offset(z)")
    law, linear = fit.likelihood(np.array([0.2, 0.5]), 1.5), 0.2 + 0.5 * TABLE.x + TABLE.z
    np.testing.assert_allclose(law.log_likelihood(design, outcome), density(outcome, linear))


@pytest.mark.parametrize("family", OUTCOMES)
def test_the_bound_is_the_most_that_any_predictors_reach(family):
    fit, design, outcome = fitted(family, "x")
    law, best = fit.draw(np.random.default_rng(0)), np.full(len(design), -np.inf)
    for x in np.arange(-30, 30, 0.05):
        design[:, -1] = x
        best = np.maximum(best, law.log_likelihood(design, outcome))
    assert np.all(best <= law.log_bound(outcome) + 1e-12)
    np.testing.assert_allclose(best, law.log_bound(outcome), atol=0.01)
    for undefined in (np.nan, np.inf, -np.inf):
        design[:, -1] = undefined
        assert np.all(law.log_likelihood(design, outcome) == -np.inf)


def test_the_cox_likelihood_has_breslows_baseline():
    fit, design, outcome = fitted("cox", weights=TABLE.w.to_numpy())
    time, event, risk = *outcome.T, np.exp(design @ fit.estimates)
    steps = np.array(
        [TABLE.w[i] * event[i] / (TABLE.w @ (risk * (time >= time[i]))) for i in range(200)]
    )
    hazard, cumulative = (time[:, None] == time) @ steps, (time[:, None] >= time) @ steps
    expected = np.log(np.where(event, hazard * risk, 1)) - cumulative * risk
    law = fit.likelihood(fit.estimates)
    np.testing.assert_allclose(law.log_likelihood(design, outcome), expected)


def test_nelson_aalen():
    time, event = np.array([2, 1, 2, 3, 5, np.nan, 2.5]), np.array([1, 0, 1, 1, 0, 1, np.nan])
    expected = [2 / 4, 0, 2 / 4, 2 / 4 + 1 / 2, 1, np.nan, 2 / 4]
    np.testing.assert_allclose(nelson_aalen(time, event), expected)
    doubled = nelson_aalen(np.append(time, 2), np.append(event, 1))[:-1]
    np.testing.assert_allclose(nelson_aalen(time, event, np.array([2.0, *[1] * 6])), doubled)


def test_logistic_coefficients_are_drawn_round_firths_estimate():
    fit, design, outcome = fitted("binomial")

    def penalised_deviance(coefficients):
        p = 1 / (1 + np.exp(-design @ coefficients))
        information = np.linalg.slogdet(design.T * p * (1 - p) @ design)[1]
        return -2 * np.log(np.where(outcome, p, 1 - p)).sum() - information

    firth = minimize(penalised_deviance, fit.estimates).x
    assert np.linalg.norm(fit._centre() - firth) < 0.1 * np.linalg.norm(fit.estimates - firth)
