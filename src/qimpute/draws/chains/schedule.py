"""The order in which a sweep draws the columns, and which cells move together.

A cell that is drawn given a partner which it determines can never change, and one that is drawn
given a close companion changes only slowly. So such partners are set aside while it is drawn, and
are deduced or drawn straight afterwards.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from qimpute.arrays import Bits, Floats, Indices
from qimpute.planning.companions import companions
from qimpute.relations.lookup import Lookup
from qimpute.relations.row_state import Relation
from qimpute.relations.system import Relations, columns_of
from qimpute.tables.linked import linked_sets

# Each pattern has circuits of its own, so a column gets only its commonest ones.
_MAX_PATTERNS = 4
# Rows that would only mix a little faster with a pattern of their own must be at least this share.
_WORTH_A_PATTERN = 0.1
# Drawn in turn, a pair keeps this share of where it started in each sweep.
_TWIN_R_SQUARED = 0.9
_MIN_SHARED_ROWS, _MAX_COMPARED = 10, 1000


class GapPattern(NamedTuple):
    """Some of a column's gaps, whose circuits do not read the columns `unread`."""

    rows: Indices
    unread: frozenset[int]
    # Per other column, which of the rows set its cell aside.
    aside: dict[int, Bits]


def schedule(
    relations: Relations,
    gaps: Mapping[int, Bits],
    constants: Collection[int],
    twin_sets: Iterable[list[int]],
) -> dict[int, list[GapPattern]]:
    """Returns the patterns of the `gaps` that deduction has left, by column, in drawing order.

    `constants` have one value per group, so no pattern may take only some of a group's rows.
    Each of the `twin_sets` is drawn together wherever all of it is missing.
    """
    together = {
        at: [other for other in own if (other in constants) == (at in constants)]
        for at, own in companions(gaps).items()
    }
    twins_of = {at: members for members in twin_sets for at in members}
    links = [*twins_of.values(), *map(columns_of, relations.kept)]
    links += [[at, *own] for at, own in together.items()]
    rank = _ranks(relations)
    patterns: dict[int, list[GapPattern]] = {}
    for linked in linked_sets([*links, *([at] for at in gaps)]):
        order = sorted(set(linked).intersection(gaps), key=lambda at: rank.get(at, (0, 0, -1)))
        patterns |= _patterns_of_linked(order, relations, gaps, together, twins_of)
    return patterns


def twins(numbers: Mapping[int, Floats]) -> list[list[int]]:
    """Returns the sets of columns that are so alike that they hold each other fast in a chain."""
    if not 2 <= len(numbers) <= _MAX_COMPARED:
        return []
    members, values = list(numbers), np.array([*numbers.values()])
    known, values = 1.0 * ~np.isnan(values), np.nan_to_num(values)
    # Each entry is over the rows in which both columns are known.
    counts, sums = np.maximum(known @ known.T, 1), values @ known.T
    squares = (values * values) @ known.T - sums**2 / counts
    products = values @ values.T - sums * sums.T / counts
    closeness = products**2 / np.maximum(squares * squares.T, 1e-30) * (counts >= _MIN_SHARED_ROWS)
    pairs = np.argwhere(np.triu(closeness, 1) > _TWIN_R_SQUARED).tolist()
    return [sorted(it) for it in linked_sets([members[k] for k in pair] for pair in pairs)]


def determines(relation: Relation) -> bool:
    """Returns whether the relation can give a cell's value, and not only limit it."""
    return relation.is_equality or isinstance(relation, Lookup)


def _ranks(relations: Relations) -> dict[int, tuple[int, int, int]]:
    """Returns keys that sort as for fills, but put a lookup's key before what it tells."""
    n_keys = {it.members[0]: len(it.keys) for it in relations.kept if isinstance(it, Lookup)}
    late = {at: place + 1 for place, at in enumerate(relations.follow_ups)}
    return {at: (late.get(at, 0), -n_keys.get(at, 0), k) for k, at in enumerate(relations.order)}


def _patterns_of_linked(
    order: list[int],
    relations: Relations,
    gaps: Mapping[int, Bits],
    together: Mapping[int, list[int]],
    twins_of: Mapping[int, list[int]],
) -> dict[int, list[GapPattern]]:
    if not order:
        return {}
    near = relations.around(order).kept
    determining = [it for it in near if determines(it)]
    none = np.zeros_like(gaps[order[0]])
    drawn = {at: gaps.get(at, none) for it in determining for at in it.members}
    unknown, free = dict(drawn), {}
    for at in order:
        free[at] = unknown.get(at, gaps[at])
        if at in unknown:
            unknown = _after_deduction(determining, unknown | {at: none}, drawn)
    deduced = {at: own & ~free.get(at, none) for at, own in drawn.items()}
    looked_up = linked_sets(it.members for it in near if isinstance(it, Lookup))
    patterns = {}
    for place, at in enumerate(order):
        later, tied = order[place + 1 :], {}
        if at in drawn:
            tied = _after_deduction(determining, deduced | {at: free[at]}, drawn)
        sharing = {other for linked in looked_up if at in linked for other in linked}
        sharing |= _follow_ups_of(at, relations)
        if own := twins_of.get(at):
            all_missing = np.logical_and.reduce([gaps[it] for it in own])
            tied |= {it: all_missing | tied.get(it, none) for it in later if it in own}
        tied |= {other: gaps[other] for other in later if other in sharing}
        own = together.get(at, [])
        loose = {it: gaps[it] for it in later if it in own or at in together.get(it, ())}
        tied.pop(at, None)
        patterns[at] = list(_patterns(np.flatnonzero(free[at]), tied, loose, none))
    return patterns


def _after_deduction(
    relations: list[Relation], unknown: dict[int, Bits], drawn: Mapping[int, Bits]
) -> dict[int, Bits]:
    """The cells that stay unknown."""
    has_changed = True
    while has_changed:
        has_changed = False
        for relation in relations:
            for at, cells in relation.determined(unknown, drawn).items():
                if cells.any():
                    unknown[at], has_changed = unknown[at] & ~cells, True
    return unknown


def _follow_ups_of(parent: int, relations: Relations) -> set[int]:
    found = {parent}
    for at, condition in relations.follow_ups.items():
        if not found.isdisjoint(condition.members):
            found.add(at)
    return found - {parent}


def _patterns(
    rows: Indices, tied: Mapping[int, Bits], loose: Mapping[int, Bits], none: Bits
) -> Iterator[GapPattern]:
    """Splits the rows into patterns. `tied` cells must be set aside, and `loose` ones may be."""
    if not len(rows):
        return
    others = np.array(sorted({*tied, *loose}), dtype=int)
    must = np.array([tied.get(at, none)[rows] for at in others], bool).reshape(-1, len(rows))
    may = np.array([loose.get(at, none)[rows] for at in others], bool).reshape(-1, len(rows)) | must
    left = np.ones(len(rows), dtype=bool)
    for _ in range(_MAX_PATTERNS - 1 if may.any() else 0):
        lacking = _commonest(may[:, left])
        fits = left & (must <= lacking).all(axis=0) & (lacking <= may).all(axis=0)
        if fits.sum() < _WORTH_A_PATTERN * len(rows) and may[:, left].sum() > must[:, left].sum():
            may = must
            continue
        aside = dict.fromkeys(others[lacking[:, 0]].tolist(), np.ones(fits.sum(), dtype=bool))
        yield GapPattern(rows[fits], frozenset(aside), aside)
        if not (left := left & ~fits).any():
            return
    aside = {int(at): line for at, line in zip(others, must[:, left], strict=True) if line.any()}
    yield GapPattern(rows[left], frozenset(aside), aside)


def _commonest(patterns: Bits) -> Bits:
    """The commonest column of a matrix."""
    packed = np.ascontiguousarray(np.packbits(patterns, axis=0).T)
    keys = packed.view(f"V{packed.shape[1]}")
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    return patterns[:, first[counts.argmax()], None]
