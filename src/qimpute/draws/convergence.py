"""Whether chains have settled, judged by their traces: arrays of chains by sweeps."""

from collections.abc import Mapping

import numpy as np
from scipy.special import fdtri, stdtrit

from qimpute.arrays import Floats

# The chance that settled chains are taken for unsettled, over all of a table's columns.
_FALSE_ALARMS = 0.002
# What may be left of a chain's random start after its last sweep.
_MEMORY = 0.05
# A drift matters if it exceeds this share of the standard deviation between chains.
_DRIFT = 0.5


def r_hat(trace: Floats) -> float:
    """Gelman and Rubin's ratio over the later half of the sweeps; NaN where it is undefined."""
    late = trace[:, trace.shape[1] // 2 :]
    if min(late.shape) < 2:
        return np.nan
    late = late / (np.abs(late).max() or 1.0)
    if not np.ptp(late, axis=1).any():
        return np.inf if np.ptp(late) else np.nan
    within, between = late.var(axis=1, ddof=1).mean(), late.mean(axis=1).var(ddof=1)
    return float(np.sqrt(1 - 1 / late.shape[1] + between / within))


def unsettled(traces: Mapping[int, Floats]) -> list[int]:
    """The columns whose chains still drift together, or stay apart. One chain shows neither."""
    level = _FALSE_ALARMS / (2 * max(len(traces), 1))
    return [
        at
        for at, trace in traces.items()
        if min(trace.shape) > 1 and (_drifts(trace, level) or _stay_apart(trace, level))
    ]


def _drifts(trace: Floats, level: float) -> bool:
    """A t-test of the chains' change from their middle sweeps to their last ones."""
    (n_chains, n_sweeps), trace = trace.shape, trace / (np.abs(trace).max() or 1.0)
    middle, late = np.array_split(trace[:, n_sweeps // 4 :], 2, axis=1)
    changes = late.mean(axis=1) - middle.mean(axis=1)
    # Few gaps give traces in coarse steps, whose changes can be equal by chance.
    noise = max(changes.std(ddof=1), late.std() / late.shape[1] ** 0.5, middle.std() / n_sweeps)
    by_chance = stdtrit(n_chains - 1, 1 - level / 2) * noise / n_chains**0.5
    return bool(abs(changes.mean()) > max(by_chance, _DRIFT * late.std(), 1e-12))


def _stay_apart(trace: Floats, level: float) -> bool:
    """An F-test of whether chains move more slowly than they must to forget their start."""
    n_chains, n_sweeps = trace.shape
    n_late = n_sweeps - n_sweeps // 2
    if not np.isfinite(ratio := r_hat(trace) ** 2 - 1 + 1 / n_late):
        return False
    # For sweeps that correlate by rho, the variance of a chain's mean is `share` of a sweep's.
    rho, lags = _MEMORY ** (1 / max(n_sweeps, 8)), np.arange(n_late)
    share = (rho ** np.abs(lags[:, None] - lags)).mean()
    slowest = share / (1 - share) * (n_late - 1) / n_late
    n_free = n_chains * min(n_late - 1, 3)
    return bool(ratio > slowest * fdtri(n_chains - 1, n_free, 1 - level))
