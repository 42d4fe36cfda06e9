"""What gaps among a row's other cells cost a number's circuit."""

import numpy as np

from qimpute.arrays import Floats, Indices
from qimpute.bits.signals import SIGNALS_PER_SOURCE, Signal, Signals
from qimpute.fitting.neighbours.groups import standardised
from qimpute.model.qubit import QubitModel
from qimpute.model.spread import DECIMALS, GAP_POWERS, GapCost, gaps_among
from qimpute.ties import tied_for_best

# No error counts as smaller than a position's last decimal.
LEAST_VARIANCE = 0.01**DECIMALS
# Rows on which inputs are swapped, over all sources and for each at least.
_SWAPPED_ROWS, _MIN_SWAPPED = 2000, 16
# Two columns that are seldom observed together do not count as alike.
_FEW_SHARED = 0.001
# The penalty of the first estimates keeps even a copy from making up for all of a column.
_MOST_MADE_UP = 0.995
# The weights of the regression settle within a few rounds.
_ROUNDS = 8
# A row without gaps has at least this share of the variance of the rows with the fewest.
_LEAST_BASE = 0.3


def gap_shares(
    qubit: QubitModel, signals: Signals, n_sources: int, rng: np.random.Generator
) -> GapCost:
    """Returns a cost with no coefficients. Reliance is how far a swapped cell moves the angle."""
    if not n_sources:
        return GapCost(np.empty(0), np.empty(0, dtype=np.intp), np.empty(0), np.empty(0))
    n_rows = max(_SWAPPED_ROWS // n_sources, _MIN_SWAPPED)
    own, other = signals[rng.integers(len(signals), size=(2, n_rows))]
    owners = np.arange(signals.shape[1]) // SIGNALS_PER_SOURCE
    swapped = np.where(owners == np.arange(n_sources)[:, None, None], other, own)
    angles = qubit.angles(swapped.reshape(-1, signals.shape[1])).reshape(n_sources, n_rows)
    moves = angles - qubit.angles(own)
    stand_ins, made_up = _stand_ins(signals, n_sources)
    # Two sources that share an effect each move the angle by half, and so by a quarter in square.
    shared = np.maximum((moves * moves[stand_ins]).sum(axis=1), 0) * made_up
    squares = (moves**2).sum(axis=1) + shared
    reliance = (squares / (squares.sum() or 1.0)).round(DECIMALS)
    return GapCost(reliance, stand_ins, made_up.round(DECIMALS), np.empty(0))


def _stand_ins(signals: Signals, n_sources: int) -> tuple[Indices, Floats]:
    """Per source, the other that correlates best with it, and the square of that correlation."""
    completed = [Signal(source, completed=True).number for source in range(n_sources)]
    lines = standardised(np.where(gaps_among(signals, n_sources), np.nan, signals[:, completed]).T)
    # Over the rows that have both, or gaps would weaken every correlation.
    overlaps = lines**2 @ (~gaps_among(signals, n_sources)).astype(float)
    squares = (lines @ lines.T) ** 2 / (overlaps * overlaps.T + _FEW_SHARED)
    np.fill_diagonal(squares, 0)
    return tied_for_best(squares).argmax(axis=1), squares.max(axis=1).clip(0, _MOST_MADE_UP)


def fit_gap_cost(
    cost: GapCost,
    held_out: tuple[Signals, Floats, Floats],
    rehearsed: tuple[Signals, Signals, Floats],
) -> GapCost:
    """One regression of squares, on two kinds of rows.

    `held_out` are signals, errors and weights, which tell the variance at the usual gaps.
    `rehearsed` are signals before and after more cells were hidden, and how far that moved the
    reading. They tell how the variance rises, also where the table has no gaps to go by.
    """
    from scipy.optimize import nnls

    (signals, errors, weights), (before, after, moves) = held_out, rehearsed
    usual, shown, hidden = (cost.lost(it)[:, None] ** GAP_POWERS for it in (signals, before, after))
    terms, squares = np.vstack([usual, hidden - shown]), np.append(errors, moves) ** 2
    unit = max(np.average(errors**2, weights=weights), LEAST_VARIANCE)
    roots = np.sqrt(np.append(weights, np.ones(len(moves))))
    # The rows with the fewest gaps keep the variance without any from being explained away.
    fullest = usual[:, 1] <= np.quantile(usual[:, 1], 0.25)
    least = max(_LEAST_BASE * np.mean(errors[fullest] ** 2), LEAST_VARIANCE) / unit
    expected = np.append(np.ones(len(errors)), 1 + hidden[:, 1] * np.mean(moves**2) / unit)
    for _ in range(_ROUNDS):
        # A square's noise is in proportion to the variance, so rows count by its inverse.
        scales = roots / expected
        coefficients = nnls(terms * scales[:, None], squares / unit * scales, maxiter=100)[0]
        coefficients[0] = max(coefficients[0], least)
        # Half a step, as whole ones swing to and fro where the squares span many decades.
        expected = np.sqrt(expected * (np.vstack([usual, hidden]) @ coefficients))
    return cost._replace(coefficients=coefficients * unit)
