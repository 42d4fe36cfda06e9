"""Each kind of result is pooled as its own summary shows it, or is refused by name."""

import pickle
import re
from collections import namedtuple
from types import SimpleNamespace

import lifelines
import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from samples_analysis import completed_tables, study
from scipy import stats
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.discrete.truncated_model import HurdleCountModel, TruncatedLFPoisson
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel
from statsmodels.regression.rolling import RollingOLS
from statsmodels.stats.weightstats import ztest

from qimpute import QimputeError, pool
from qimpute.pooling.joint_tests import pool_nested
from qimpute.pooling.rubin import Pooled

# The peers' own warnings, about convergence and about pandas, are not under test.
pytestmark = pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.ModelWarning", "ignore:::lifelines"
)

TABLE = study()
X = sm.add_constant(TABLE[["x", "z"]])
BY_SITE = {"cov_type": "cluster", "cov_kwds": {"groups": TABLE.site}}
FITS = {
    "ols": lambda t: smf.ols("y ~ x + g", t).fit(),
    "ols-arrays": lambda t: sm.OLS(t.y.to_numpy(), X.to_numpy()).fit(),
    "ols-hc3": lambda t: smf.ols("y ~ x", t).fit(cov_type="HC3"),
    "ols-cluster": lambda t: smf.ols("y ~ x", t).fit(**BY_SITE, use_t=True),
    "ols-made-robust": lambda t: smf.ols("y ~ x", t).fit().get_robustcov_results("HC1"),
    "wls": lambda t: smf.wls("y ~ x", t, weights=t.w).fit(),
    "glsar": lambda t: sm.GLSAR(t.y, X, 1).iterative_fit(),
    "quantile": lambda t: smf.quantreg("y ~ x", t).fit(),
    "rlm": lambda t: smf.rlm("y ~ x", t).fit(),
    "glm-gamma": lambda t: smf.glm("size ~ x", t, family=_gamma()).fit(),
    "glm-cluster": lambda t: smf.glm("b ~ x", t, family=sm.families.Binomial()).fit(**BY_SITE),
    "gee": lambda t: smf.gee("y ~ x", "site", t).fit(),
    "gee-corrected": lambda t: smf.gee("y ~ x", "site", t).fit(cov_type="bias_reduced"),
    "gee-ordinal": lambda t: smf.ordinal_gee("k ~ 0 + x", "site", t).fit(),
    "logit": lambda t: smf.logit("b ~ x", t).fit(disp=0),
    "probit": lambda t: smf.probit("b ~ x", t).fit(disp=0),
    "multinomial": lambda t: smf.mnlogit("k ~ x", t).fit(disp=0),
    "ordered": lambda t: OrderedModel(t.k, t[["x"]]).fit(disp=0),
    "conditional": lambda t: ConditionalLogit(t.b, t[["x"]], groups=t.index // 5).fit(disp=0),
    "poisson": lambda t: smf.poisson("count ~ x", t).fit(disp=0),
    "negative-binomial": lambda t: smf.negativebinomial("count ~ x", t).fit(disp=0),
    "generalized-poisson": lambda t: sm.GeneralizedPoisson(t["count"], X).fit(disp=0),
    "zero-inflated": lambda t: sm.ZeroInflatedPoisson(t["count"], X).fit(disp=0),
    "truncated": lambda t: TruncatedLFPoisson(t["count"] + 1, X).fit(disp=0),
    "hurdle": lambda t: HurdleCountModel(t["count"], X).fit(disp=0),
    "beta": lambda t: BetaModel(t["size"] / (1 + t["size"]), X).fit(disp=0),
    "cox": lambda t: smf.phreg("t ~ x + z", t, status=t.b).fit(),
    "cox-cluster": lambda t: smf.phreg("t ~ x + z", t, status=t.b).fit(groups=t.site),
    "mixed": lambda t: smf.mixedlm("y ~ x", t, groups="g").fit(),
    "mixed-arrays": lambda t: sm.MixedLM(t.y.to_numpy(), X.to_numpy(), t.site.to_numpy()).fit(),
    "autoregression": lambda t: sm.tsa.AutoReg(t.y, 2).fit(),
    "arima": lambda t: sm.tsa.ARIMA(t.y, order=(1, 0, 0)).fit(),
    "var": lambda t: sm.tsa.VAR(t[["x", "y"]]).fit(1),
}


def _gamma():
    return sm.families.Gamma(sm.families.links.Log())


@pytest.mark.filterwarnings("ignore:Dropped . groups", "ignore:.*effects covariance.* is singular")
@pytest.mark.parametrize("name", FITS)
def test_statsmodels_results_agree_with_their_printed_summaries(name):
    fit = FITS[name](TABLE)
    pooled = pool([fit, fit])
    rows = [
        [float(number) for number in re.findall(r"(?<!\S)-?\d+\.\d+(?:e-\d+)?(?!\S)", line)[:2]]
        for line in str(fit.summary()).splitlines()
    ]
    for pair in zip(np.ravel(pooled.estimate), np.ravel(pooled.std_error), strict=True):
        assert pytest.approx(pair, abs=6e-4) in rows


@pytest.mark.parametrize("name", ["ols-cluster", "glm-cluster"])
def test_a_cluster_robust_fit_keeps_its_degrees_of_freedom(name):
    fit = FITS[name](TABLE)
    assert np.ravel(pool([fit, fit]).df) == pytest.approx(7 * 8 / 10)


def test_a_saturated_model_of_counts_needs_no_degrees_of_freedom():
    fit = SimpleNamespace(params=np.ones(1), bse=np.ones(1), df_resid=0, use_t=False)
    assert pool([fit, fit]).df == np.inf


def test_mixed_models_report_variance_parameters_in_the_outcomes_units():
    table = TABLE.assign(y=10 * TABLE.y + 9 * TABLE.site)
    fits = [smf.mixedlm("y ~ x", it, groups="site").fit() for it in (table, table[:150])]
    pooled = pool(fits)
    assert pooled.terms == ["Intercept", "x"]
    shown = float(re.search(r"site Var: (\S+)", str(pooled))[1])
    assert shown == pytest.approx(np.mean([fit.cov_re.iloc[0, 0] for fit in fits]), rel=1e-5)


def test_a_multinomial_table_says_which_outcome_each_equation_is():
    fit = sm.MNLogit(TABLE.g, X).fit(disp=0)
    assert str(pool([fit, fit])).endswith("Equation 0 is 'b', 1 is 'c', each against 'a'")


def cox(table, formula="x + z + g", **settings):
    return lifelines.CoxPHFitter().fit(table, "t", "b", formula=formula, **settings)


@pytest.mark.parametrize(
    "fit",
    [
        cox,
        lambda t: cox(t, robust=True, weights_col="w"),
        lambda t: lifelines.CoxPHFitter(
            baseline_estimation_method="piecewise", breakpoints=[5]
        ).fit(t[["t", "b", "x"]], "t", "b"),
        lambda t: lifelines.CoxTimeVaryingFitter().fit(
            t[["t", "b", "x"]].assign(start=0), event_col="b", stop_col="t"
        ),
    ],
)
def test_lifelines_cox_fits_agree_with_their_summaries(fit):
    fitted = fit(study(60))
    pooled = pool([fitted, fitted])
    np.testing.assert_allclose(pooled.estimate, fitted.summary["coef"])
    np.testing.assert_allclose(pooled.std_error, fitted.summary["se(coef)"])


def test_lifelines_cox_fits_pool_and_test_as_in_mice():
    fits = [cox(table) for table in completed_tables()]
    row = pool(fits).to_pandas().loc["z", ["estimate", "std_error", "df"]]
    assert list(row) == pytest.approx([-0.4907397203, 0.3473053509, 10.38599864], rel=1e-3)
    test = pool_nested(fits, [cox(table, "x") for table in completed_tables()])
    assert (test.statistic, test.df2) == pytest.approx((2.814766782, 15.7619473), rel=1e-3)


def test_a_joint_test_never_uses_the_plain_covariance_of_a_robust_fit():
    table = study(60)
    with pytest.raises(QimputeError, match="covariance matrix behind"):
        pool_nested([cox(table, robust=True)] * 2, [cox(table, "x")] * 2)


@pytest.mark.parametrize(
    "analysis",
    [
        lambda t: stats.ttest_ind(t.x, t.y),
        lambda t: stats.mannwhitneyu(t.x, t.y),
        lambda t: stats.pearsonr(t.x, t.y),
        lambda t: stats.shapiro(t.x),
        lambda t: stats.linregress(t.x, t.y),
        lambda t: stats.ttest_1samp(t.x, 0).confidence_interval(),
        lambda t: namedtuple("Mean", "estimate std_error")(1.0, 0.1),
        lambda t: smf.ols("y ~ x", t),
        lambda t: smf.ols("y ~ x", t).fit().t_test("x = 0"),
        lambda t: smf.ols("y ~ x", t).fit_regularized(alpha=0.1),
        lambda t: RollingOLS(t.y, X, 50).fit(),
        lambda t: lifelines.CoxPHFitter(),
        lambda t: lifelines.KaplanMeierFitter().fit(t.t, t.b),
    ],
)
def test_anything_else_is_refused_by_name(analysis):
    result = analysis(TABLE)
    with pytest.raises(QimputeError, match=f"Cannot pool a {type(result).__name__}"):
        pool([result, result])


@pytest.mark.parametrize("side", ["two-sided", "larger", "smaller"])
def test_a_z_test_in_a_plain_tuple_is_refused(side):
    with pytest.raises(QimputeError, match="p-value of the first"):
        pool([tuple(ztest(table.z, alternative=side))[:2] for table in completed_tables()])


@pytest.mark.parametrize("fields", ["estimate variance", "params cov", "q u", "mean se2"])
def test_pairs_that_name_a_variance_are_pooled(fields):
    pair = namedtuple("Pair", fields)
    assert pool([pair(1.0, 0.5), pair(3.0, 1.5)]).std_error == 2
    assert pool([(0.0, 1.0), (0.0, 1.0)]).std_error == 1


def test_the_printed_table_asks_for_more_imputations_beside_the_term_that_needs_them():
    # The second term's variance is half from the gaps: 1 + (0.5 / 0.05)^2 / 2 = 51 are needed.
    pooled = pool([[1, 0], [1, 2]], [[1, 3], [1, 3]])
    assert pooled.m_needed == 60
    assert [line.endswith("draw m=60") for line in str(pooled).splitlines()] == [False, False, True]
    enough = pool(np.tile([0.0, 2.0], 30), np.ones(60))
    assert enough.m_needed is None
    assert "draw" not in str(enough)


def test_a_pickle_without_the_later_fields_prints():
    pooled = pool([1.0, 1.0], [1.0, 1.0])
    old = object.__new__(Pooled)
    vars(old).update({k: v for k, v in vars(pooled).items() if k not in ("m_needed", "notes")})
    assert str(pickle.loads(pickle.dumps(old))) == str(pooled)
