"""Joint tests and R squared, as methods of the draws."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from samples_analysis import study

from qimpute import QimputeError, multiple_impute


def ols(formula):
    return lambda table: smf.ols(formula, table).fit()


@pytest.fixture(scope="module")
def draws():
    table = study()[["x", "z", "g", "y"]]
    return multiple_impute(table.assign(x=table.x.mask(table.index < 20)), m=6)


def test_d1_finds_the_real_effects_only(draws):
    full = ols("y ~ x + z + g")
    real, null = draws.test(full, ols("y ~ g")), draws.test(full, ols("y ~ x + z"))
    assert (real.terms, real.df1) == (("x", "z"), 2)
    assert real.p_value < 1e-6 < 0.01 < null.p_value
    assert draws.test(full, ols("y ~ g"), df_complete=20).df2 < 20 < real.df2


def test_d2_agrees_with_d1(draws):
    d2 = draws.test(lambda table: ols("y ~ x + z")(table).tvalues.z ** 2, df=1)
    d1 = draws.test(ols("y ~ x + z"), ols("y ~ x"))
    assert d2.statistic == pytest.approx(d1.statistic, abs=0.5)


@pytest.mark.parametrize("settings", [{}, {"reduced": ols("y ~ 1"), "df": 1}])
def test_a_test_needs_either_a_reduced_model_or_df(draws, settings):
    with pytest.raises(QimputeError, match="Give either"):
        draws.test(ols("y ~ x"), **settings)


def test_r_squared_is_near_the_tables_mean(draws):
    fit = ols("y ~ x + z")
    pooled = draws.r_squared(fit)
    assert pooled.estimate == pytest.approx(np.mean([fit(t).rsquared for t in draws]), abs=1e-3)
    assert pooled.lower < draws.r_squared(fit, adjusted=True).estimate < pooled.estimate
