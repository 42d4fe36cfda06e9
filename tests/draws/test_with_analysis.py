"""Draws that know the analysis."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from scipy.special import expit

from qimpute import QimputeError, QimputeWarning, multiple_impute
from qimpute.draws.chains.acceptance import accepted

TRUE = {"x": 0.5, "z": 0.5, "x:z": 0.6}


def complete(family="gaussian", n_rows=3000, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n_rows)
    z = 0.4 * x + rng.normal(size=n_rows)
    score = 0.5 * x + 0.5 * z + 0.6 * x * z
    table = pd.DataFrame({"x": x, "z": z, "y": score + rng.normal(size=n_rows)})
    if family == "binomial":
        table["y"] = np.where(rng.random(n_rows) < expit(score), "yes", "no")
    elif family == "poisson":
        table["y"] = rng.poisson(np.exp(score / 3))
    elif family == "cox":
        event, censoring = rng.exponential(np.exp(-score)), rng.exponential(2, n_rows)
        table["y"], table["t"] = event < censoring, np.minimum(event, censoring)
    return table


def hidden(table, names="xz", rate=0.35, seed=1):
    return table.mask(
        (np.random.default_rng(seed).random(table.shape) < rate) & table.columns.isin([*names])
    )


def assert_like_complete(table, truth, analysis="y ~ x * z", family="gaussian", **options):
    expected = multiple_impute(truth, 2, analysis=analysis, family=family).pool()
    draws = multiple_impute(table, 4, analysis=analysis, family=family, **options)
    found = draws.pool()
    assert (abs(found.estimate - expected.estimate) < 2.5 * found.std_error).all()
    return draws


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
@pytest.mark.parametrize("names", ["xz", "xzy"])
def test_an_interaction_is_kept(family, names):
    truth = complete(family).convert_dtypes()
    analysis = "Surv(t, y) ~ x * z" if family == "cox" else "y ~ x * z"
    draws = assert_like_complete(hidden(truth, names, 0.3), truth, analysis, family)
    assert draws[0].notna().all(axis=None)


def test_gaps_that_depend_on_the_outcome_leave_a_curve_unbiased_or_get_a_warning():
    truth = complete()[["x"]].assign(y=lambda it: it.x**2 + complete(seed=1).x)
    luck, analysis = np.random.default_rng(2).random(3000), "y ~ x + I(x ** 2)"
    is_gap = luck < 0.6 * expit(truth.y - 1)
    assert_like_complete(truth.assign(x=truth.x.mask(is_gap)), truth, analysis)
    with pytest.warns(QimputeWarning) as warned:
        multiple_impute(truth.assign(x=truth.x.mask(truth.y > 4)), 2, analysis=analysis)
    assert any("never observed" in str(it.message) for it in warned)


def test_intervals_cover():
    """Without the analysis, 60% of these intervals cover."""
    n_covering = 0
    for run in range(30):
        table = hidden(complete(n_rows=300, seed=run), seed=100 + run)
        pooled = multiple_impute(table, 4, run, sweeps=5, analysis="y ~ x * z").pool()
        n_covering += pooled.lower["x:z"] < 0.6 < pooled.upper["x:z"]
    assert n_covering >= 26


def test_other_columns_help_and_a_stand_in_for_the_outcome_does_no_harm():
    truth, noise = complete(), np.random.default_rng(3).normal(0, 0.4, (2, 3000))
    truth = truth.assign(like_x=truth.x + noise[0], like_y=truth.y + noise[1])
    table = hidden(truth, ["x", "z", "like_y"])
    drawn = assert_like_complete(table, truth)[0]
    assert (drawn.x - truth.x)[table.x.isna()].std() < 0.6


def test_bounds_and_relations_hold():
    truth = complete().assign(a=np.random.default_rng(3).normal(size=3000))
    truth["b"] = truth.x - truth.a
    table = hidden(truth, "xzab")
    options = {"relations": ["x == a + b"], "bounds": {"z": (-3, 3)}}
    for drawn in assert_like_complete(table, truth, **options):
        np.testing.assert_allclose(drawn.x, drawn.a + drawn.b, atol=1e-9)
        assert drawn.z[table.z.isna()].abs().max() <= 3


def test_pool_is_statsmodels_on_each_table(as_table):
    table = hidden(complete(n_rows=200))
    given = as_table(table)
    text = "x2 ~ x0 * x1" if isinstance(given, np.ndarray) else "y ~ x * z"
    draws = multiple_impute(given, 3, sweeps=2, analysis=text)

    def by_statsmodels(drawn):
        frame = pd.DataFrame(np.asarray(drawn, dtype=float), columns=table.columns)
        return smf.ols("y ~ x * z", frame).fit()

    np.testing.assert_allclose(draws.pool().to_pandas(), draws.pool(by_statsmodels).to_pandas())


def test_formulas_serve_tests_and_r_squared_too():
    draws = multiple_impute(hidden(complete(n_rows=300)), 3, sweeps=2, analysis="y ~ x * z")
    full, reduced = (lambda t, f=f: smf.ols(f, t).fit() for f in ("y ~ x * z", "y ~ x"))
    found = draws.test("y ~ x * z", "y ~ x")
    assert found.statistic == pytest.approx(draws.test(full, reduced).statistic)
    assert draws.r_squared().estimate == pytest.approx(draws.r_squared(full).estimate)


def test_the_outcomes_circuit_reads_the_prediction_and_proposals_do_not_read_the_outcome():
    draws = multiple_impute(hidden(complete(n_rows=300), "xy"), 1, analysis="y ~ x * z")
    assert any("prediction" in name for name in draws.circuits("y")[0].inputs)
    assert not any(name.startswith("y") for name in draws.circuits("x")[0].inputs)


@pytest.mark.parametrize("sharpness", [1, 300])
def test_acceptance_draws_from_the_product(sharpness):
    rng, current = np.random.default_rng(0), {0: np.zeros(3000)}
    for _ in range(1 if sharpness == 1 else 12):
        current, _ = accepted(
            current,
            lambda rows: {0: rng.normal(size=len(rows))},
            lambda rows, tried: -sharpness * (tried[0] - 1.5) ** 2 / 2,
            rng,
        )
    product = stats.norm(1.5 * sharpness / (1 + sharpness), (1 + sharpness) ** -0.5)
    assert stats.kstest(current[0], product.cdf).pvalue > 0.01


def test_low_acceptance_gets_a_warning():
    truth = complete(n_rows=400)
    truth["y"] = truth.x * truth.z + 1e-4 * truth.y
    with pytest.warns(QimputeWarning) as warned:
        multiple_impute(hidden(truth, "x"), 5, analysis="y ~ x * z", find_relations=False)
    assert any("accepts too few proposals" in str(it.message) for it in warned)


def test_rows_that_keep_a_gap_get_a_warning():
    draws = multiple_impute(hidden(complete(n_rows=200)), 2, analysis="y ~ x * z", columns=["x"])
    with pytest.warns(QimputeWarning, match="leaves out"):
        draws.pool()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"analysis": "y ~ x", "group": "z"}, "independent"),
        ({"analysis": "y ~ x", "time": "z"}, "independent"),
        ({"analysis": "y ~ w"}, "'w'"),
        ({"analysis": "y ~ x", "family": "binomial"}, "0 or 1"),
        ({"analysis": "y ~ __import__('os').getcwd()"}, "formula"),
        ({"family": "cox"}, "there is none"),
        ({"weights": "x"}, "has a gap"),
        ({"weights": [1.0] * 50}, "name of a column"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(QimputeError, match=message):
        multiple_impute(hidden(complete(n_rows=50), "x"), 2, **options)


def test_pool_needs_an_analysis():
    with pytest.raises(QimputeError, match="no analysis"):
        multiple_impute(hidden(complete(n_rows=50)), 2).pool()


def test_survey_weights_give_the_populations_slope():
    rng = np.random.default_rng(0)
    weight, x = np.tile([1.0, 9.0], 1000), rng.normal(size=2000)
    truth = pd.DataFrame({"w": weight, "x": x, "y": (weight > 1) * (x + 2) + rng.normal(size=2000)})
    expected = smf.wls("y ~ x", truth, weights=truth.w).fit(cov_type="HC1")
    for options in {}, {"analysis": "y ~ x"}:
        found = multiple_impute(hidden(truth, "xy"), 8, weights="w", **options).pool("y ~ x")
        assert (abs(found.estimate - expected.params) < 2 * found.std_error).all()
        assert (found.std_error > expected.bse).all()
