"""Intervals hold where the gaps are hard, or a warning says why they may not."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from qimpute import QimputeWarning, QuantumImputer, multiple_impute, pool


def line(rng, n_rows=300):
    x, noise = rng.normal(size=(2, n_rows))
    return pd.DataFrame({"x": x, "y": 0.8 * x + 0.6 * noise})


@pytest.mark.filterwarnings("ignore::qimpute.errors.InferenceWarning")
@pytest.mark.parametrize(("shift", "steepness"), [(-0.7, 3), (1.5, 0.7)], ids=["tail", "mostly"])
def test_coverage_does_not_collapse(shift, steepness):
    """The bar is four standard errors below a coverage of 0.94."""
    n_covering = 0
    for run in range(150):
        table = line(rng := np.random.default_rng(run))
        table["y"] = table.y.mask(rng.random(300) < expit(shift + steepness * table.x))
        draws = multiple_impute(table, 5, run, sweeps=1, n_jobs=1)
        fits = [np.polyfit(it.x, it.y, 1, cov=True) for it in draws]
        pooled = pool([it[0][0] for it in fits], [it[1][0, 0] for it in fits], 298)
        n_covering += pooled.lower <= 0.8 <= pooled.upper
    assert n_covering >= 129


def no_overlap(table):
    return table.assign(y=table.y.mask(table.x > 0.3))


def few_cells(table):
    return table.assign(y=table.y.mask(table.index >= 12))


def few_events(table):
    return table.assign(y=pd.Series(1.0 * (table.index < 6)).mask(table.index >= 200))


def many_columns(table):
    others = pd.DataFrame(np.random.default_rng(1).normal(size=(300, 120))).add_prefix("c")
    return table.assign(y=table.y.mask(table.index >= 200)).join(others)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (no_overlap, r"never observed: column 'y' has \d+% of its gaps outside: x is above 0\."),
        (few_cells, "'y' has only 12 observed cells"),
        (few_events, "'y' has its rarer answer in only 6 observed cells"),
        (many_columns, "'y' has 200 cells for 121 features. Give your formula as `analysis`"),
    ],
)
def test_a_warning_names_what_the_data_lack(change, cause):
    with pytest.warns(QimputeWarning, match=cause):
        multiple_impute(change(line(np.random.default_rng(0))), 1, sweeps=1)


@pytest.mark.parametrize("way_out", [{"analysis": "y ~ x"}, {"predictors": {"y": ["x"]}}])
def test_the_ways_out_of_many_columns_end_the_warning(way_out):
    table = many_columns(line(np.random.default_rng(0)))
    assert multiple_impute(table, 1, sweeps=1, **way_out)[0].y.notna().all()


@pytest.mark.parametrize(
    ("values", "is_valid"),
    [
        (lambda y: np.exp(y), lambda drawn: drawn > 0),
        (lambda y: np.clip(np.rint(3 + y), 1, 5), lambda drawn: np.isin(drawn, range(1, 6))),
        (lambda y: 50 * np.rint(20 + 5 * y), lambda drawn: drawn % 50 == 0),
        (lambda y: np.rint(100 * expit(3 * y)), lambda drawn: (drawn >= 0) & (drawn <= 100)),
    ],
    ids=["amount", "rating", "multiple", "percentage"],
)
@pytest.mark.parametrize("side", [1, -1])
def test_far_draws_and_quantiles_are_valid_values(values, is_valid, side):
    table = line(np.random.default_rng(0), 1000)
    far = pd.DataFrame({"x": side * np.linspace(2, 9, 15), "y": np.nan})
    table = pd.concat([table.assign(y=values(table.y)), far], ignore_index=True)
    imputer = QuantumImputer().fit(table)
    assert is_valid(imputer.predict_quantiles(far, "y", [0.001, 0.5, 0.999]).to_numpy()).all()
    for drawn in *multiple_impute(table, 3, sweeps=1), *imputer.draw(table, 3):
        assert is_valid(drawn.y.to_numpy()).all()


def test_no_draw_of_an_amount_is_an_outlier_on_a_log_scale():
    table = line(np.random.default_rng(0), 2000)
    table["y"] = (2 + np.exp(2 + 0.4 * table.y) * np.abs(table.y)).mask(table.index % 2 == 0)
    assert min(it.y.min() for it in multiple_impute(table, 5, sweeps=1)) >= table.y.min() / 2


def test_an_end_that_the_gaps_made_does_not_stop_the_draws():
    x = np.linspace(0, 1, 1000)
    y = x + 0.002 * np.random.default_rng(0).normal(size=1000)
    table = pd.DataFrame({"x": x, "y": np.where(x > 0.6, np.nan, y)})
    with pytest.warns(QimputeWarning, match="never observed"):
        [drawn] = multiple_impute(table, 1, sweeps=1, find_relations=False)
    for result in drawn, QuantumImputer(find_relations=False).fit(table).draw(table, 1)[0]:
        np.testing.assert_allclose(result.y[x < 0.85], y[x < 0.85], atol=0.02)
