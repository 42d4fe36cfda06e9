"""Joint tests and R squared. The long numbers are those of R's mice 3.15 on the same tables."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from samples_analysis import completed_tables
from scipy import stats

from qimpute import QimputeError, pool
from qimpute.analysis.model import fit_analysis
from qimpute.pooling.joint_tests import pool_chi_squares, pool_nested
from qimpute.pooling.r_squared import pool_r_squared

TABLES = completed_tables()


def ols(formula):
    return [smf.ols(formula, table).fit() for table in TABLES]


def ours(formula, family="gaussian"):
    return [fit_analysis(formula, family, table) for table in TABLES]


def numbers(test):
    return test.statistic, test.df1, test.df2, test.p_value


@pytest.mark.parametrize("fits", [ols, ours])
@pytest.mark.parametrize(
    ("reduced", "df_complete", "expected"),
    [
        ("y ~ x", None, (2.012289487, 3, 43.28567592, 0.1263133533)),
        ("y ~ x", 8, (2.012289487, 3, 5.403513047, 0.2233457388)),
        ("y ~ x + g", None, (1.36558881, 1, 4, 0.3074655796)),
    ],
)
def test_d1_is_that_of_mice(fits, reduced, df_complete, expected):
    test = pool_nested(fits("y ~ x + z + g"), fits(reduced), df_complete)
    assert numbers(test) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("outcome", "family", "expected"),
    [
        ("b", "binomial", (0.6791758293, 3, 50.33550929, 0.5688896213)),
        ("Surv(t, b)", "cox", (2.814766782, 3, 15.7619473, 0.07307201614)),
    ],
)
def test_d1_of_other_families_is_that_of_mice(outcome, family, expected):
    test = pool_nested(ours(f"{outcome} ~ x + z + g", family), ours(f"{outcome} ~ x", family))
    assert numbers(test) == pytest.approx(expected, rel=1e-4)
    assert str(test).startswith("D1 test of 'z', 'g[T.b]', 'g[T.c]': F(3, ")


def test_d1_of_pairs_matches_terms_by_name_and_has_large_sample_degrees_of_freedom():
    full = [(fit.params, fit.cov_params().iloc[::-1, ::-1]) for fit in ols("y ~ x + z + g")]
    test = pool_nested(full, [(fit.params, fit.bse**2) for fit in ols("y ~ x")])
    assert test.statistic == pytest.approx(2.012289487)
    assert test.df2 == pytest.approx(4 + 8 * (1 + (1 - 2 / 12) / 0.1662118162) ** 2)


def test_d1_without_gaps_is_the_wald_test():
    full, reduced = ols("y ~ x + z + g")[0], ols("y ~ x")[0]
    test = pool_nested([full] * 3, [reduced] * 3, np.inf)
    statistic = full.compare_f_test(reduced)[0]
    assert numbers(test) == pytest.approx((statistic, 3, np.inf, stats.chi2.sf(3 * statistic, 3)))


@given(st.integers(0, 10**6), st.integers(2, 8), st.integers(1, 3), st.floats(1, 500))
def test_d1_always_has_degrees_of_freedom_within_the_complete_tables(seed, m, k, df_complete):
    rng = np.random.default_rng(seed)
    names, units = list("abcd")[: k + 1], 10.0 ** rng.integers(-8, 8, k + 1)
    estimates = rng.normal(size=(m, k + 1)) * rng.lognormal()

    def test(units):
        full = [
            (dict(zip(names, row * units, strict=True)), np.diag(units**2)) for row in estimates
        ]
        return pool_nested(full, [({"a": 0}, [1])] * m, df_complete)

    assert 0 < test(units).df2 <= df_complete
    assert numbers(test(units)) == pytest.approx(numbers(test(np.ones(k + 1))))


def test_d1_of_one_term_is_the_square_of_the_pooled_t():
    pooled = pool(ols("y ~ x + z"))
    test = pool_nested(ols("y ~ x + z"), ols("y ~ x"))
    assert test.statistic == pytest.approx((pooled.estimate.z / pooled.std_error.z) ** 2)


def arrays(*names):
    return [sm.OLS(t.y.to_numpy(), t[list(names)].to_numpy()).fit() for t in TABLES]


@pytest.mark.parametrize(
    ("models", "message"),
    [
        (lambda: (ols("y ~ x"), ols("y ~ x + z")), "reduced model has 'z'"),
        (lambda: (ols("y ~ x"), ols("y ~ x")), "same terms"),
        (lambda: (ols("y ~ x + z"), ols("t ~ x")), "differ in their outcome"),
        (lambda: (ours("y ~ x + z"), ours("t ~ x")), "differ in their outcome"),
        (lambda: (arrays("x", "z"), arrays("z")), "values of 'x1'"),
        (lambda: ([([1, 2], [1, 1])] * 2, [([1], [1])] * 2), "by name"),
        (lambda: ([(f.params, f.bse**2) for f in ols("y ~ g")], ols("y ~ 1")), "covariance"),
        (lambda: (ols("y ~ x + I(2 * x)"), ols("y ~ 1")), "singular"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*rank-deficient")
def test_d1_refusals(models, message):
    with pytest.raises(QimputeError, match=message):
        pool_nested(*models())


def test_d2_is_that_of_mice():
    pairs = zip(ols("y ~ x + z + g"), ols("y ~ x"), strict=True)
    test = pool_chi_squares([3 * full.compare_f_test(reduced)[0] for full, reduced in pairs], 3)
    assert numbers(test) == pytest.approx((1.824151167, 3, 76.54061089, 0.1498217563))


def test_d2_at_its_edges():
    assert pool_chi_squares([5.0] * 3, 2).p_value == pytest.approx(stats.chi2.sf(5, 2))
    assert pool_chi_squares([0, 9], 4).p_value == 1


@pytest.mark.parametrize(
    ("statistics", "df", "message"),
    [
        ([1, -2], 1, "Imputation 2 gave -2"),
        ([1, np.nan], 1, "gave nan"),
        ([stats.chisquare([3, 4])] * 2, 1, "gave Power_divergenceResult"),
        ([1, 2], None, "df must be"),
        ([1, 2], 0, "df must be"),
        ([1], 1, "at least 2"),
    ],
)
def test_d2_refusals(statistics, df, message):
    with pytest.raises(QimputeError, match=message):
        pool_chi_squares(statistics, df)


@pytest.mark.parametrize("fits", [ols, ours])
@pytest.mark.parametrize(
    ("adjusted", "expected"),
    [
        (False, (0.4197389322, 0.2171712274, 0.6040509839, 0.05343532314)),
        (True, (0.3774954391, 0.1770149503, 0.5692947028, 0.05889801965)),
    ],
)
def test_r_squared_is_that_of_mice(fits, adjusted, expected):
    pooled = pool_r_squared(fits("y ~ x + z + g"), adjusted=adjusted)
    assert list(vars(pooled).values()) == pytest.approx(expected, rel=1e-4)


def test_r_squared_of_no_effect_has_an_interval_from_zero():
    for adjusted in (False, True):
        pooled = pool_r_squared(ols("x ~ z"), adjusted=adjusted)
        assert pooled.lower == 0 <= pooled.estimate < pooled.upper


def test_r_squared_is_for_linear_models():
    with pytest.raises(QimputeError, match="no R-squared"):
        pool_r_squared(ours("b ~ x", "binomial"))
