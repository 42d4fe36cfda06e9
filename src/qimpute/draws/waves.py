"""The order in which a column's gaps are drawn where rows have groups or times.

Gaps that lean on each other are drawn in waves, each given the cells that are known or already
drawn. That makes a run of gaps a path, and gives a group without a known cell an effect of its own.
"""

from collections.abc import Iterator

import numpy as np

from qimpute.arrays import Floats, Indices
from qimpute.bits.neighbours.series import Neighbourhood, Surroundings
from qimpute.fitting.neighbours.design import gap_reaches
from qimpute.model.given import Given
from qimpute.relations.settling import Reader
from qimpute.tables.allowed import Allowed

# A wave may add this share to a group's known cells. Those drawn together then hardly depend on
# each other.
_GROWTH = 0.25


def waves_of(hood: Neighbourhood, at: int, rows: Indices) -> Iterator[Indices]:
    """Each wave's cells, counted within `rows`."""
    arrangement, structure = hood.arrangement, hood.arrangement.structure
    if at in structure.constants:
        yield np.arange(len(rows))
        return
    left = np.argsort(arrangement.places[rows])
    n_known = np.bincount(arrangement.groups, ~np.isnan(hood.by_place(at)))
    while len(left):
        places, each = arrangement.places[rows[left]], np.arange(len(left))
        groups = arrangement.groups[places]
        is_first = np.diff(groups, prepend=-1) != 0
        if structure.time is None:
            rank = each - np.maximum.accumulate(each * is_first)
            chosen = np.flatnonzero(rank < np.maximum(_GROWTH * n_known[groups], 1))
            n_known += np.bincount(groups[chosen], minlength=len(n_known))
        else:
            # The middle of each run, so that a long one takes few waves.
            chosen = np.flatnonzero(is_first | (np.diff(places, prepend=-2) != 1))
            if not structure.past_only:
                chosen += np.diff(chosen, append=len(left)) // 2
        yield left[chosen]
        left = np.delete(left, chosen)


def reaches_in_waves(hood: Neighbourhood, at: int, waves: list[Indices]) -> Indices:
    """How far each gap is from a known cell when its turn comes. `waves` hold rows of the table."""
    values, reaches = hood.values[at].copy(), []
    for rows in waves:
        known = Neighbourhood(hood.arrangement, hood.columns, {at: values})
        reaches.append(gap_reaches(Surroundings(known, at, hood.arrangement.places[rows])))
        values[rows] = 0
    return np.hstack(reaches)


def drawing_from(
    given: Given, rng: np.random.Generator, hood: Neighbourhood | None, rows: Indices
) -> Reader:
    """Draws for `rows`, counted within them. A column with one value per group gets one draw."""

    def draw(at: int, among: Indices, allowed: Allowed) -> Floats:
        if hood is None or at not in hood.arrangement.structure.constants:
            return given.draw(rng, allowed, among)
        groups = hood.arrangement.groups[hood.arrangement.places[rows[among]]]
        _, firsts, own = np.unique(groups, return_index=True, return_inverse=True)
        return given.draw(rng, allowed.take(firsts), among[firsts])[own]

    return draw
