"""Structure that the circuits must find, each against what is known to be attainable."""

import numpy as np
import pandas as pd
import pytest
from samples import with_gaps

from qimpute import QuantumImputer
from qimpute.sampling.rows import SampleSize


def rmse(truth, table, name, **options):
    gaps = table[name].isna()
    filled = QuantumImputer(columns=[name], **options).fit_transform(table)
    return np.sqrt(((filled[name] - truth[name])[gaps] ** 2).mean())


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("gaps_at_fit", [True, False])
def test_gaussian_fills_match_the_conditional_mean(rng, gaps_at_fit):
    covariance = 0.8 ** np.abs(np.subtract.outer(range(6), range(6)))
    truth = pd.DataFrame(rng.multivariate_normal(np.zeros(6), covariance, 3000))
    table = with_gaps(truth, 0.35)
    filled = QuantumImputer().fit(table if gaps_at_fit else truth).transform(table).to_numpy()
    best = table.to_numpy(copy=True)
    for row in best:
        gap = np.isnan(row)
        row[gap] = covariance[gap][:, ~gap] @ np.linalg.solve(covariance[~gap][:, ~gap], row[~gap])
    assert np.linalg.norm(filled - truth) < 1.02 * np.linalg.norm(best - truth)


def test_a_total_and_its_parts_are_recovered(rng):
    truth = pd.DataFrame(rng.normal(size=(500, 3)), columns=[*"abc"])
    truth["total"] = truth.sum(axis=1)
    for name in ("total", "a"):
        assert rmse(truth, with_gaps(truth, columns=[name]), name, bounds={name: (-9, 9)}) < 0.02


def test_rules_find_an_interaction(rng):
    truth = pd.DataFrame(rng.normal(size=(1500, 3)), columns=[*"abc"])
    truth["y"] = 2.0 * ((truth.a > 0) ^ (truth.b > 0.5)) + 0.1 * rng.normal(size=1500)
    assert rmse(truth, with_gaps(truth, columns=["y"]), "y") < 0.3


@pytest.mark.parametrize("shape", [(300, 8), (60, 40), (80, 400)])
def test_noise_is_not_learned(rng, shape):
    truth = pd.DataFrame(rng.normal(size=shape))
    table = with_gaps(truth)
    error = np.linalg.norm(QuantumImputer().fit_transform(table) - truth)
    assert error < 1.05 * np.linalg.norm(table.fillna(table.mean()) - truth)


def test_screening_finds_partners_in_a_wide_table(rng):
    factors = rng.normal(size=(150, 100))
    truth = pd.DataFrame(np.tile(factors, 3) + 0.2 * rng.normal(size=(150, 300)))
    table = with_gaps(truth, 0.1)
    errors = (QuantumImputer().fit_transform(table) - truth).to_numpy()[table.isna()]
    assert np.sqrt(np.mean(errors**2)) < 0.35


def test_rare_levels_still_predict(rng):
    codes = rng.integers(600, size=4000)
    truth = pd.DataFrame({"zip": [f"z{code}" for code in codes]})
    truth["y"] = rng.normal(size=600)[codes] + 0.1 * rng.normal(size=4000)
    truth["side"] = np.where(codes % 2, "odd", "even")
    table = with_gaps(truth, columns=["y", "side"])
    assert rmse(truth, table, "y") < 0.25
    filled = QuantumImputer(columns=["side"]).fit_transform(table)
    assert (filled.side == truth.side)[table.side.isna()].mean() > 0.95


def test_a_many_levelled_label_is_found_from_its_twin(rng):
    codes = rng.integers(120, size=2000)
    truth = pd.DataFrame({"code": [f"c{k}" for k in codes], "name": [f"n{k}" for k in codes]})
    table = with_gaps(truth, columns=["name"])
    filled = QuantumImputer(columns=["name"]).fit_transform(table)
    assert (filled.name == truth.name)[table.name.isna()].mean() > 0.98


def test_probabilities_are_calibrated(rng):
    x = rng.normal(size=4000)
    chance = 1 / (1 + np.exp(-1.5 * x))
    table = pd.DataFrame({"x": x, "y": rng.random(4000) < chance})
    fitted = QuantumImputer().fit(table).predict_proba(table, "y")[True]
    assert np.abs(fitted - chance).mean() < 0.025


def test_a_sampled_fit_still_learns_an_almost_empty_column(rng, monkeypatch):
    monkeypatch.setattr(
        "qimpute.fitting.training_rows.TRAINING_SIZE", SampleSize(5000, 10**7, 5000)
    )
    truth = pd.DataFrame({"x": rng.normal(size=200_000)})
    truth["y"] = 3 * truth.x
    table = truth.assign(y=truth.y.where(truth.index % 5000 == 0))
    assert rmse(truth, table, "y", bounds={"y": (-20, 20)}) < 0.3


def test_refining_carries_a_curve_through_a_second_gap(rng):
    """Few rows have both x and y, so what x says of y has to come by way of the middle column."""
    x = rng.uniform(-1, 1, 1200)
    truth = pd.DataFrame({"x": x, "middle": np.cos(5 * x)})
    truth["y"] = truth.middle + 0.05 * rng.normal(size=len(x))
    table = truth.copy()
    table.loc[:399, "x"] = np.nan
    table.loc[400:, "y"] = np.nan
    table.loc[1000:, "middle"] = np.nan
    errors = (QuantumImputer().fit_transform(table) - truth).y.loc[1000:]
    assert np.sqrt(np.mean(errors**2)) < 0.35 * truth.y.std()
