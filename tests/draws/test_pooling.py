import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from qimpute import QimputeError, pool


def tables(m=3):
    rng = np.random.default_rng(0)
    x, group = rng.normal(size=60), np.tile(list("abc"), 20)
    return [pd.DataFrame({"x": x, "g": group, "y": x + rng.normal(size=60)}) for _ in range(m)]


def test_small_sample_values_published_with_mice():
    pooled = pool([-1.5457, -1.428], [0.9723**2, 1.041**2], df_complete=23)
    assert pooled.estimate == pytest.approx(-1.48685)
    assert pooled.std_error**2 == pytest.approx(1.024914, rel=1e-6)
    assert pooled.df == pytest.approx(20.97025, rel=1e-6)
    assert pooled.fmi == pytest.approx(0.09272831, rel=1e-6)
    law = stats.t(20.97025, -1.48685, 1.024914**0.5)
    assert (pooled.lower, pooled.upper) == pytest.approx(law.interval(0.95), rel=1e-5)
    assert pooled.p_value == pytest.approx(2 * law.sf(0), rel=1e-5)


@pytest.mark.parametrize("df_complete", [None, np.inf, 1e12])
def test_large_sample_value_published_with_mice(df_complete):
    assert pool(range(13, 18), range(3, 8), df_complete).df == pytest.approx(28.44444, rel=1e-6)


def test_no_variance_between_imputations():
    assert pool([0.1] * 3, [4] * 3, 10).df == pytest.approx(10 * 11 / 13)
    pooled = pool([0.1] * 3, [4] * 3)
    assert (pooled.df, pooled.fmi, pooled.std_error) == (np.inf, 0, 2)
    assert pooled.upper == pytest.approx(0.1 + 2 * 1.959964)


def test_no_variance_within_imputations():
    pooled = pool([1, 2, 3], [0, 0, 0])
    assert (pooled.df, pooled.fmi) == (2, 1)
    pooled = pool([1, 2, 3], [0, 0, 0], 10)
    assert (pooled.lower, pooled.upper, pooled.p_value) == (-np.inf, np.inf, 1)
    pooled = pool([2, 2], [0, 0])
    assert (pooled.lower, pooled.upper, pooled.p_value) == (2, 2, 0)


@given(st.integers(0, 10**6), st.integers(2, 9), st.integers(1, 4), st.floats(1e-6, 1e6))
def test_terms_pool_alone_in_any_units_and_any_form(seed, m, k, unit):
    rng = np.random.default_rng(seed)
    estimates, variances = rng.normal(size=(m, k)), rng.uniform(0.1, 2, (m, k))
    pooled = pool(estimates, variances, 30)
    assert np.all((pooled.df < 30) & (pooled.fmi > 0) & (pooled.fmi < 1))
    alone = pool(unit * estimates[::-1, -1], unit**2 * variances[::-1, -1], 30)
    assert alone.upper / unit == pytest.approx(pooled.upper[-1])
    pairs = map([tuple, list][m % 2], zip(estimates, map(np.diag, variances), strict=True))
    assert pool(pairs, df_complete=30).upper == pytest.approx(pooled.upper)


def test_statsmodels_results_keep_names_and_degrees_of_freedom():
    fits = [smf.ols("y ~ x + g", table).fit() for table in tables()]
    plain = pool([f.params.to_numpy() for f in fits], [f.bse.to_numpy() ** 2 for f in fits], 56)
    pooled = pool(fits)
    assert pooled.df["x"] == plain.df[3]
    assert pooled.to_pandas().loc["g[T.b]", "lower"] == plain.lower[1]
    assert pool(fits, df_complete=5).df.max() < 5
    lines = [line.split() for line in str(pooled).splitlines()]
    assert lines[0] == ["term", "estimate", "std_error", "lower", "upper", "df", "p_value", "fmi"]
    assert [line[0] for line in lines[1:]] == ["Intercept", "g[T.b]", "g[T.c]", "x"]
    assert float(lines[4][3]) == pytest.approx(plain.lower[3], rel=1e-5)


def test_array_and_multinomial_results():
    fits = [sm.OLS(t.y.to_numpy(), sm.add_constant(t.x.to_numpy())).fit() for t in tables()]
    assert pool(fits).terms == ["const", "x1"]
    fits = [sm.MNLogit(t.g, t[["x", "y"]]).fit(disp=False) for t in tables()]
    assert pool(fits).estimate["1: x"] == pytest.approx(np.mean([f.params[1]["x"] for f in fits]))


def test_terms_are_matched_by_name():
    pooled = pool([{"a": 1, "b": 10}, {"b": 20, "a": 3}], pd.DataFrame({"b": [0, 0], "a": [1, 1]}))
    assert list(pooled.estimate) == [2, 15]
    assert pooled.std_error**2 == pytest.approx([4, 75])


def test_a_label_absent_from_one_table_is_named():
    first, second = tables(2)
    fits = [smf.ols("y ~ g", table).fit() for table in (first, second[second.g != "c"])]
    with pytest.raises(QimputeError, match=r"imputation 2 .*g\[T.c\]"):
        pool(fits)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1.0], [1.0]), "at least 2"),
        ((1.0, 1.0), "at least 2"),
        (([],), "at least 2"),
        ((np.ones((3, 2)),), "without variances"),
        (([[1, 2], [3, 4]],), "without variances"),
        (([1, 2, 3], [1, 1]), "variances of 2"),
        (([[1, 2], [1]], [[1, 1], [1]]), "1 against 2"),
        (([1, np.nan], [1, 1]), "in imputation 2"),
        (([1, 2], [1, -1]), "not negative"),
        ((["a", "b"], [1, 1]), "must be numbers"),
        ((np.ones((2, 2, 2)), np.ones((2, 2))), "one number per term"),
        (([1, 2], [1, 1], 0), "df_complete"),
        (([1, 2], [1, 1], np.nan), "df_complete"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(QimputeError, match=message):
        pool(*arguments)
