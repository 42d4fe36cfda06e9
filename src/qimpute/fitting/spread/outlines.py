"""The distribution of held-out cells round their readings, in windows of similar readings."""

from typing import NamedTuple

import numpy as np

from qimpute.arrays import Floats, Indices
from qimpute.fitting.spread.gaps import LEAST_VARIANCE
from qimpute.model.spread import DECIMALS, SCORES, Outlines

# A window needs this many rows for its 5% and 95% points, and a few windows follow most shapes.
_MIN_WINDOW, _MAX_WINDOWS = 120, 9
# Readings this close, in typical errors, share their windows. Leaving a cell out moves its reading
# away from it, so among nearly equal readings a window would pick cells by their own values.
_SAME_READING = 0.12


class Readings(NamedTuple):
    """Held-out cells: what a circuit that had not seen them read, and its error."""

    centres: Floats
    errors: Floats
    weights: Floats


def windows_of(cells: Readings) -> dict[float, Indices]:
    """The rows of each window by its centre, in ascending order. Neighbours overlap by half."""
    order, weights = np.argsort(cells.centres, kind="stable"), cells.weights
    n_effective = weights.sum() ** 2 / (weights @ weights)
    n_windows = int(np.clip(2 * n_effective // _MIN_WINDOW - 1, 1, _MAX_WINDOWS))
    edges = np.linspace(0, len(order), n_windows + 2).astype(int)
    margin = _SAME_READING * np.sqrt(np.average(cells.errors**2, weights=weights))
    merged: dict[float, Indices] = {}
    for start, stop in zip(edges, edges[2:], strict=False):
        low, high = cells.centres[order[[start, stop - 1]]]
        rows = np.flatnonzero((low - margin <= cells.centres) & (cells.centres <= high + margin))
        centre = round(float(np.average(cells.centres[rows], weights=weights[rows])), DECIMALS)
        merged[centre] = rows
    return dict(sorted(merged.items()))


def fit_outlines(cells: Readings, windows: dict[float, Indices], scales: Floats) -> Outlines:
    usual = np.array([np.median(scales[rows]) for rows in windows.values()])
    knots = [
        knots_of(centre + scale * cells.errors[rows] / scales[rows], cells.weights[rows])
        for scale, (centre, rows) in zip(usual, windows.items(), strict=True)
    ]
    return Outlines(np.array(list(windows)), usual, np.array(knots))


def overall_outline(positions: Floats, weights: Floats) -> Outlines:
    mean = np.average(positions, weights=weights, keepdims=True)
    variance = np.average((positions - mean) ** 2, weights=weights, keepdims=True)
    deviation = np.sqrt(variance.clip(LEAST_VARIANCE))
    return Outlines(mean, deviation, knots_of(positions, weights)[None])


def knots_of(positions: Floats, weights: Floats) -> Floats:
    """Returns weighted quantiles at `SCORES`. The k-th of n cells is the quantile k / (n + 1)."""
    from scipy.special import ndtri

    order = np.argsort(positions, kind="stable")
    positions, shares = positions[order], weights[order] / weights.sum()
    one_more = shares @ shares
    scores = ndtri((np.cumsum(shares) - shares / 2 + one_more / 2) / (1 + one_more))
    knots, middle = np.interp(SCORES, scores, positions), np.interp(0, scores, positions)
    # Beyond the last cell, a tail goes on as a normal one through that cell would.
    for end, beyond in (0, scores[0] > SCORES), (-1, scores[-1] < SCORES):
        if abs(scores[end]) > 0.1:
            knots[beyond] = middle + (positions[end] - middle) * SCORES[beyond] / scores[end]
    return np.sort(knots).round(DECIMALS)
