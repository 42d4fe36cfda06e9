"""Training cells, with their neighbours hidden as far out as those of the real gaps are."""

import numpy as np

from qimpute.arrays import Indices
from qimpute.bits.neighbours.series import Neighbourhood, Surroundings
from qimpute.tables.rows import WINDOW

# Some cells rehearse a run of gaps, or a group without a known cell, for tables that come later.
_RUNS, _USUAL_RUN, _ALONE = 0.05, 4, 0.02
# With so many real gaps or fewer, five times as many runs are simulated.
_FEW_GAPS = 20
# A large group's mean leaves out a fifth of its rows. With only the cell left out, a circuit that
# can tell the group could work the cell out from the mean, and would learn nothing else.
_LARGE_GROUP, _PARTS = 12, 5


def gap_reaches(around: Surroundings) -> Indices:
    """Per cell, how many places lie between it and its known neighbour on each side."""
    if around.neighbourhood.arrangement.structure.time is None:
        # Without an order, all that matters is whether the group has any known cell.
        return np.tile(WINDOW * (around.n_others == 0), (2, 1))
    before = np.where(around.n_before > 0, around.places - around.earlier(1) - 1, WINDOW)
    after = np.where(around.n_after > 0, around.later(1) - around.places - 1, WINDOW)
    return np.array([before, after])


def rehearsed(
    neighbourhood: Neighbourhood,
    at: int,
    places: Indices,
    real: Indices,
    rng: np.random.Generator,
    *,
    for_later: bool,
) -> Surroundings:
    """Hides training cells' neighbours as far out as `real`, the reaches of the real gaps.

    `for_later` also simulates patterns that later tables may have.
    """
    arrangement, n_cells = neighbourhood.arrangement, len(places)
    reaches = np.zeros((2, n_cells), dtype=np.intp)
    if real.size:
        reaches = real[:, rng.integers(real.shape[1], size=n_cells)]
    if for_later and arrangement.structure.time is not None:
        is_run = rng.random(n_cells) < (_RUNS if real.shape[1] > _FEW_GAPS else 5 * _RUNS)
        reaches[:, is_run] = rng.geometric(1 / _USUAL_RUN, (2, is_run.sum())) - 1
    elif for_later:
        reaches[:, rng.random(n_cells) < _ALONE] = WINDOW
    start, stop = places - reaches[0], places + 1 + reaches[1]
    first, size = arrangement.starts[places], arrangement.sizes[arrangement.groups[places]]
    part = np.where(size > _LARGE_GROUP, -(-np.minimum(size, WINDOW) // _PARTS), 1)
    part_start = first + (places - first) // part * part
    left_out = np.minimum(start, part_start), np.maximum(stop, part_start + part)
    return Surroundings(neighbourhood, at, places, (start, stop), left_out)
