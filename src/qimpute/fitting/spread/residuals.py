"""A number's spread from the residuals of its own fit, which is cheap enough for every sweep."""

import numpy as np
from scipy.special import ndtr, ndtri

from qimpute.arrays import Floats, Indices
from qimpute.bits.signals import Signal, Signals
from qimpute.model.column_model import ColumnModel
from qimpute.model.spread import SCORES, ByDistance, Outlines
from qimpute.runtime.lookups import n_below

# A window needs so many rows for its mean and its scale, and sixteen follow any curve.
_WINDOW_ROWS, _MAX_WINDOWS = 40, 16
# A window's variance is drawn towards that of all rows as if by so many of them.
_PRIOR_ROWS = 4
# Its shape, as if by so many.
_PRIOR_SHAPE_ROWS = 10
# A knot is the mean of the residuals between two of these levels. Unlike a quantile, that keeps
# the mean exact, and the shares of a column with few values.
_EDGES = np.concatenate([[0], ndtr((SCORES[1:] + SCORES[:-1]) / 2), [1]])
_SHARES = np.diff(_EDGES)
# The errors' size is measured in bands of distance: their most, and their fewest cells.
_MAX_BANDS, _MIN_BAND = 8, 25
_TINY, _MARGIN = 1e-18, 1e-9


def residual_outlines(
    readings: Floats, residuals: Floats, weights: Floats, rng: np.random.Generator
) -> Outlines:
    """One draw of the residuals' distribution in windows of similar readings.

    The Bayesian bootstrap carries the uncertainty of their scale and shape. That of their mean and
    trend is in the circuit's drawn angles already, so the windows keep only a curve beyond those.
    """
    n_windows = int(np.clip(weights.sum() // _WINDOW_ROWS, 1, _MAX_WINDOWS))
    ascending = np.sort(readings)
    # Rows to spare go to the middle, as the shape changes fastest towards the ends.
    even, spare = np.arange(1, n_windows) / n_windows, 1 - n_windows * _WINDOW_ROWS / weights.sum()
    shares = even + spare * (np.sin(even * np.pi / 2) ** 2 - even)
    edges = np.unique(ascending[(shares * len(readings)).astype(np.intp)])
    windows = n_below(edges[edges < ascending[-1]], readings).astype(np.intp)
    counts = np.bincount(windows, weights).astype(float)
    centres, means = (np.bincount(windows, weights * it) / counts for it in (readings, residuals))
    residuals = residuals - means[windows]
    squares = np.bincount(windows, weights * residuals**2)
    usual = squares.sum() / counts.sum() + _TINY
    logs = counts * np.log(squares / counts / usual + 1e-3) / (counts + _PRIOR_ROWS)
    deviations = np.sqrt(usual * np.exp(logs))

    drawn = weights * rng.standard_exponential(len(weights))
    own = _with_tails(_knots(residuals, drawn, windows), counts)
    pooled = _with_tails(_knots(residuals / deviations[windows], drawn, 0 * windows), counts.sum())
    trust = (counts / (counts + _PRIOR_SHAPE_ROWS))[:, None]
    knots = np.sort(trust * own + (1 - trust) * deviations[:, None] * pooled)
    means = centres + _curve(centres, means, counts, deviations, rng)
    knots += (means - knots @ _SHARES)[:, None]
    if len(centres) > 2:
        # The mean goes on to the outermost rows at its last slope, unless that would turn it back.
        slopes = np.maximum(np.diff(means) / np.diff(centres), 0)[[0, -1]]
        ends = ascending[[0, -1]] + [-_MARGIN, _MARGIN]
        first, last = knots[[0, -1]] + (slopes * (ends - centres[[0, -1]]))[:, None]
        centres, knots = np.r_[ends[0], centres, ends[1]], np.vstack([first, knots, last])
    return Outlines(centres, np.ones(len(centres)), knots)


def _knots(residuals: Floats, weights: Floats, windows: Indices) -> Floats:
    """Returns each window's weighted quantiles of the residuals, at `SCORES`."""
    order = np.argsort(residuals + windows * (2 * np.ptp(residuals) + _TINY))
    masses, sums = (np.append(0, it[order].cumsum()) for it in (weights, weights * residuals))
    totals = np.bincount(windows, weights)[:, None]
    integrals = np.interp(totals.cumsum()[:, None] + totals * (_EDGES - 1), masses, sums)
    return np.diff(integrals) / (totals * _SHARES)


def _with_tails(knots: Floats, n_rows: Floats | float) -> Floats:
    """Returns the knots with normal tails that go on through the last residual on each side."""
    middles, lasts = knots[:, [len(SCORES) // 2]], -ndtri(0.5 / np.maximum(n_rows, 2))
    return middles + (knots - middles) * np.maximum(np.abs(SCORES) / np.reshape(lasts, (-1, 1)), 1)


def _curve(
    centres: Floats, means: Floats, counts: Floats, deviations: Floats, rng: np.random.Generator
) -> Floats:
    """Returns a draw of how far the windows' means are off a line.

    That is a parabola, and what it leaves. Each is shrunk as by James and Stein's estimator.
    """
    if len(means) <= 2 or np.ptp(centres) < 1e-9:
        return np.zeros(len(means))
    scaled, roots = (centres - centres.mean()) / np.ptp(centres), np.sqrt(counts)
    powers = roots[:, None] * np.vander(scaled, 3, increasing=True)
    # The first two of these directions are the line, which the circuit has already.
    basis = np.linalg.qr(powers, mode="complete")[0][:, 2:]
    terms, variances = basis.T @ (roots * means), basis.T**2 @ deviations**2
    noise = basis.T @ (deviations * rng.standard_normal(len(means)))
    for part in slice(1), slice(1, None):
        share = max(1 - variances[part].sum() / (terms[part] @ terms[part] + _TINY), 0)
        terms[part] = share * terms[part] + share**0.5 * noise[part]
    return np.asarray(basis @ terms / roots)


def size_by_distance(model: ColumnModel, signals: Signals, residuals: Floats) -> ByDistance | None:
    """How errors grow deep in a run of gaps, or in a group with few known cells."""
    inputs = {it.measure.sort: (k, it) for k, it in enumerate(model.neighbour_inputs)}
    if not (found := inputs.get("remoteness") or inputs.get("company")):
        return None
    place, (measure, column) = found
    signal = Signal(len(model.sources) + place, completed=True).number
    if measure.sort == "company":
        # With n known cells, a group's effect is known to within 1 / (n + k) of the variance
        # within groups. The input is n / (n + k).
        company = np.linspace(0, 1, 65)
        registers, firsts = np.unique(column.completed_signal(company), return_index=True)
        sizes = np.sqrt(1 + (1 - company[firsts]) / measure.numbers[0])
        return ByDistance(signal, registers.astype(float), sizes)
    depths = signals[:, signal].astype(float)
    # The deep cells are the few, so the bands narrow towards them.
    shares = 1 - 0.5 ** np.arange(1, _MAX_BANDS)
    edges = np.quantile(depths, shares[(1 - shares) * len(depths) >= _MIN_BAND])
    bands = np.unique(np.searchsorted(edges, depths, "right"), return_inverse=True)[1]
    middles = np.bincount(bands, depths) / np.bincount(bands)
    variances = np.bincount(bands, residuals**2) / np.bincount(bands)
    return ByDistance(signal, middles, np.sqrt(np.maximum.accumulate(variances) + _TINY))
