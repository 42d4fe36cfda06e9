"""Chains say when they have not settled."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from qimpute import QimputeWarning, multiple_impute
from qimpute.draws.chains import chain
from qimpute.draws.chains.convergence import unsettled

RNG = np.random.default_rng(0)
X, Z, NOISE = RNG.normal(size=(3, 3000))
IS_GAP = RNG.random(3000) < 0.3


def traces(memory, m, start=0.0, n_columns=10, seed=0):
    noise = np.random.default_rng(seed).normal(size=(n_columns, m, 208))
    settled = lfilter([(1 - memory**2) ** 0.5], [1, -memory], noise)[..., 200:]
    return dict(enumerate(settled + start * memory ** np.arange(8)))


@pytest.mark.parametrize("m", [2, 5, 20, 100])
def test_settled_chains_are_hardly_ever_doubted(m):
    assert sum(bool(unsettled(traces(0.5, m, seed=seed))) for seed in range(100)) <= 1


def test_chains_that_drift_or_stay_apart_are_found():
    assert len(unsettled(traces(0.7, 20, start=15))) >= 9
    assert len(unsettled(traces(0.99, 20))) >= 9


def test_unsettled_chains_run_on_and_then_warn(monkeypatch):
    table = pd.DataFrame({"x": X, "y": np.where(IS_GAP, np.nan, X + NOISE)})[:200]
    # The traces drift upwards and stay apart, as those of creeping chains do.
    steps, summary = iter(range(10**6)), chain.summary_of
    monkeypatch.setattr(chain, "summary_of", lambda *given: summary(*given) + next(steps))
    with pytest.warns(QimputeWarning, match="have not settled after 4 sweeps"):
        multiple_impute(table, 12, sweeps=4, n_jobs=1)
    with pytest.warns(QimputeWarning, match="have not settled after 32 sweeps"):
        draws = multiple_impute(table, 12, n_jobs=1)
    assert draws.traces["y"].shape == (12, 32)
    assert draws.circuits("y", 3)
