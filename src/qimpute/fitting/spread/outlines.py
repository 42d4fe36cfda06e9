"""The distribution of held-out cells round their readings, in windows of similar readings."""

from typing import NamedTuple

import numpy as np

from qimpute.arrays import Floats, Indices
from qimpute.model.spread import (
    DECIMALS,
    SCORES,
    Outline,
    at_levels,
    knots_between,
    spike_positions,
    values_at,
)
from qimpute.tables.kinds.number_column import NumberColumn

# A window needs this many rows for its 5% and 95% points, and a few windows follow most shapes.
_MIN_WINDOW, _MAX_WINDOWS = 120, 9
# Readings this close, in typical errors, share their windows. Leaving a cell out moves its reading
# away from it, so among nearly equal readings a window would pick cells by their own values.
_SAME_READING = 0.12
# A value is a spike if this share of the cells have it, and more than a few.
_SPIKE_SHARE, _MIN_SPIKE_CELLS = 0.04, 4
_JUDGED_LEVELS = np.array([0.05, 0.2, 0.5, 0.8, 0.95])


class Readings(NamedTuple):
    """Held-out cells: their values, what a circuit that had not seen them read, and its error."""

    values: Floats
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


def fit_outlines(
    column: NumberColumn, cells: Readings, windows: dict[float, Indices], scales: Floats
) -> tuple[list[Outline], Floats]:
    """The outlines and the spikes that they keep in place.

    A circuit that tells common values apart does better if they move with its reading, so the
    pinball loss decides whether there are spikes.
    """

    def outlines_with(spikes: Floats) -> list[Outline]:
        stays, own = np.isin(cells.values, spikes), column.positions(cells.values)
        outlines = []
        for centre, rows in windows.items():
            scale = float(np.median(scales[rows]))
            moved = centre + cells.errors[rows] * scale / scales[rows]
            knots = knots_of(np.where(stays[rows], own[rows], moved), cells.weights[rows])
            outlines.append(Outline(centre, scale, knots))
        return outlines

    def loss(choice: tuple[list[Outline], Floats]) -> float:
        outlines, spikes = choice
        knots = knots_between(outlines, cells.centres, scales, spike_positions(column, spikes))
        quantiles = column.rounded(values_at(column, at_levels(knots, _JUDGED_LEVELS), spikes))
        misses = column.positions(cells.values)[:, None] - column.positions(quantiles)
        return float(cells.weights @ (misses * (_JUDGED_LEVELS - (misses < 0))).sum(axis=1))

    spikes = _common_values(cells)
    choices = [(outlines_with(it), it) for it in [spikes, spikes[:0]][: 1 + bool(len(spikes))]]
    return min(choices, key=loss) if len(choices) > 1 else choices[0]


def _common_values(cells: Readings) -> Floats:
    values, which, counts = np.unique(cells.values, return_inverse=True, return_counts=True)
    shares = np.bincount(which, cells.weights) / cells.weights.sum()
    return values[(shares >= _SPIKE_SHARE) & (counts >= _MIN_SPIKE_CELLS)]


def knots_of(positions: Floats, weights: Floats) -> Floats:
    """The k-th of n cells is the quantile k / (n + 1), which is a new cell's chance to be lower."""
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
