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
_BEND = np.array([1, -2, 1])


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


def _slowest_correlations(n_sweeps: int, n_compared: int) -> Floats:
    """Returns the autocorrelations of the slowest chain that still forgets its start in time."""
    rho, lags = _MEMORY ** (1 / max(n_sweeps, 8)), np.arange(n_compared)
    return np.asarray(rho ** np.abs(lags[:, None] - lags))


def _drifts(trace: Floats, level: float) -> bool:
    """Two t-tests of the chains' change from their middle sweeps to their last ones.

    One takes the noise from how the chains differ. Few chains tell that poorly, so the other takes
    it from how each trace bends from sweep to sweep.
    """
    n_chains, n_sweeps = trace.shape
    # The later half, but of a short trace as much as follows its warm-up.
    first = min(n_sweeps // 2, max(n_sweeps - 6, n_sweeps // 4))
    trace = trace[:, first:] / (np.abs(trace).max() or 1.0)
    middle, late = np.array_split(trace, 2, axis=1)
    n_middle, n_late = middle.shape[1], late.shape[1]
    contrast = np.repeat([-1 / n_middle, 1 / n_late], [n_middle, n_late])
    changes = trace @ contrast
    # Few gaps give traces in coarse steps, whose changes can be equal by chance.
    noise = max(changes.std(ddof=1), late.std() / n_late**0.5, middle.std() / n_sweeps)
    by_chance = stdtrit(n_chains - 1, 1 - level / 4) * noise
    if (bends := np.diff(trace, 2)).size:
        correlations = _slowest_correlations(n_sweeps, len(contrast))
        ratio = contrast @ correlations @ contrast / (_BEND @ correlations[:3, :3] @ _BEND)
        noise = np.sqrt(np.mean(bends**2) * ratio)
        by_chance = min(by_chance, stdtrit(bends.size / 2, 1 - level / 4) * noise)
    return bool(abs(changes.mean()) > max(by_chance / n_chains**0.5, _DRIFT * late.std(), 1e-12))


def _stay_apart(trace: Floats, level: float) -> bool:
    """An F-test of whether chains move more slowly than they must to forget their start."""
    n_chains, n_sweeps = trace.shape
    n_late = n_sweeps - n_sweeps // 2
    if not np.isfinite(ratio := r_hat(trace) ** 2 - 1 + 1 / n_late):
        return False
    # The variance of a chain's mean, as a share of one sweep's.
    share = _slowest_correlations(n_sweeps, n_late).mean()
    slowest = share / (1 - share) * (n_late - 1) / n_late
    n_free = n_chains * min(n_late - 1, 3)
    return bool(ratio > slowest * fdtri(n_chains - 1, n_free, 1 - level))
