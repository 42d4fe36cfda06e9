"""The rows on which a small circuit learns to imitate a full one.

On the training rows alone it would learn their noise too. The full circuit answers for any row,
so a short table is topped up with made-up rows, each a cross between two that are alike.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Indices
from qimpute.bits.signals import SIGNALS_PER_SOURCE, Signals, both_signals
from qimpute.fitting.design import Design

# Choosing rules takes time in proportion to the rows, and more were hardly better.
_N_EXAMPLES = 3000
# Where the gaps lie beyond the training rows, a quarter of the examples do too.
_N_BEYOND = 1000
# A made-up row takes this share of its cells from one of so many nearest rows.
_CROSSED_SHARE, _NEIGHBOURS = 0.3, 12
# A number with more bins than this is taken to have values in between those that were seen.
_FEW_BINS = 32
# Features are rounded to whole steps, so that distances are exact and the same on every machine.
_STEPS_PER_UNIT = 256


def thinned(rows: NDArray[Any], most: int = _N_EXAMPLES) -> NDArray[Any]:
    """At most so many of the rows, evenly spread."""
    return rows if len(rows) <= most else rows[np.arange(most) * len(rows) // most]


def topped_up(design: Design, signals: Signals, rng: np.random.Generator) -> Signals:
    if not _NEIGHBOURS < len(signals) < _N_EXAMPLES:
        return thinned(signals)
    rows = rng.permutation(_N_EXAMPLES - len(signals)) % len(signals)
    own, other = signals[rows], signals[_some_neighbour(design, signals, rows, rng)]
    crossed = rng.random((len(rows), len(design.predictors))) < _CROSSED_SHARE
    made = np.where(crossed.repeat(SIGNALS_PER_SOURCE, axis=1), other, own)
    # All of a row's numbers move the same part of the way, which keeps their linear relations.
    part = rng.random(len(rows))
    for source, predictor in enumerate(design.predictors):
        if predictor.completed is None or len(predictor.observed.tops) <= _FEW_BINS:
            continue
        bins, register = both_signals(source)
        moved = np.rint(own[:, register] + part * (other[:, register] - own[:, register]))
        is_gap = made[:, bins] < 0
        # Where gaps have no estimates, their registers hold one value, which must stay.
        is_fixed = len(np.unique(signals[signals[:, bins] < 0, register])) == 1
        stays = is_fixed & ((own[:, bins] < 0) | (other[:, bins] < 0))
        made[~stays, register] = moved[~stays]
        seen = signals[signals[:, bins] >= 0][:, [register, bins]]
        if len(seen):
            seen = seen[np.argsort(seen[:, 0], kind="stable")]
            rebinned = ~stays & ~is_gap
            made[rebinned, bins] = seen[np.searchsorted(seen[:-1, 0], moved[rebinned]), 1]
    return np.vstack([signals, made])


def beyond(design: Design, signals: Signals, rng: np.random.Generator) -> Signals:
    """Returns made-up rows at the ends of numbers that these rows lack, if there are any.

    Without them, a leading digit that no training row sets would get no rule, and the lower digits
    would rise and fall like a saw.
    """
    lacking = design.lacking_ends(signals).T
    if not lacking.any():
        return signals[:0]
    made = signals[rng.integers(len(signals), size=_N_BEYOND)]
    # All of a row's numbers move the same part of the way, as they lack their ends together.
    parts, sides = rng.random(len(made)), rng.integers(2, size=len(made))
    for source in np.flatnonzero(lacking.any(axis=1)).tolist():
        bins, register = both_signals(source)
        tops, seen = design.predictors[source].bin_tops, signals[:, register]
        assert tops is not None
        is_high = sides if lacking[source].all() else lacking[source, 1]
        above, below = seen.max() + parts * (tops[-1] - seen.max()), (1 - parts) * seen.min()
        moved = np.where(is_high, above, below)
        is_known = made[:, bins] >= 0
        made[is_known, register] = moved[is_known]
        made[is_known, bins] = np.searchsorted(tops, made[is_known, register])
    return made


def _some_neighbour(
    design: Design, signals: Signals, rows: Indices, rng: np.random.Generator
) -> Indices:
    """For each of the rows, one of its nearest at random. Of equally near rows the first count."""
    points = np.rint(design.features.centred(signals).lines.T * _STEPS_PER_UNIT).astype(float)
    # A key is the squared distance, less a constant, times the row count, plus the row's number.
    n_rows = len(points)
    keys = (-2 * n_rows * points[: rows.max() + 1]) @ points.T
    keys += n_rows * (points * points).sum(axis=1) + np.arange(n_rows)
    keys.partition(_NEIGHBOURS, axis=1)
    nearest = np.sort(keys[:, : _NEIGHBOURS + 1], axis=1).astype(np.intp) % n_rows
    return nearest[rows, rng.integers(_NEIGHBOURS + 1, size=len(rows))]
