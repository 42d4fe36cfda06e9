"""Sorts of row in which a column is never observed.

Either its question is not asked there, or its fills there go beyond what the table shows.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qimpute.arrays import Bits, Floats
from qimpute.relations.formulas import Requirement
from qimpute.relations.parsing import written_name
from qimpute.relations.row_state import Relation
from qimpute.relations.search.candidates import evidence_of, needed_evidence
from qimpute.tables.decisions import Concern, Decision
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.names import LABEL_KINDS
from qimpute.tables.kinds.number_column import NumberColumn

_MIN_ROWS = 8
# The share of a column's gaps that such rows must hold: for a label's levels, and a number's end.
_MOST_GAPS, _MANY_GAPS = 0.5, 0.15
# A question with more answers than this is seldom the one that others follow up.
_MAX_LEVELS = 12
# With a closer correlation than this, fills follow a number to the end of their own range.
_FOLLOWS = 0.3
# Such fills are spread over this share of the observed values, at that end.
_TAIL = 0.1


class Unseen(NamedTuple):
    remarks: list[Decision]
    # The columns whose fills would pile up on an extreme, with knees that prevent it.
    columns: dict[int, Column]


class _Region(NamedTuple):
    n_rows: int
    parent: int
    # The condition that the column's observed cells meet.
    seen: str
    # For a number: 1 if the region lies above what was seen, and -1 if below.
    side: int = 0


def unseen_regions(
    columns: Mapping[int, Column],
    values: Mapping[int, Floats],
    targets: Collection[int],
    relations: Sequence[Relation],
) -> Unseen:
    declared = {it.follow_up for it in relations if isinstance(it, Requirement)}
    candidates = sorted(set(targets).intersection(values) - declared)
    asked = [at for at in candidates if np.count_nonzero(np.isnan(values[at])) >= _MIN_ROWS]
    unseen = Unseen([], {})
    if not asked:
        return unseen
    gaps = np.isnan([values[at] for at in asked])
    # A remark that chance has caused costs less than a false relation, so it needs less.
    needed = needed_evidence(len(values)) - 4
    best: dict[tuple[int, bool], _Region] = {}
    for parent, own in values.items():
        search = _silent_levels if columns[parent].kind in LABEL_KINDS else _silent_ends
        for k, region in search(parent, columns[parent], own, gaps):
            key, is_known = (asked[k], bool(region.side)), ~np.isnan(own)
            n_gaps = np.count_nonzero(gaps[k] & is_known)
            rate = n_gaps / np.count_nonzero(is_known)
            is_large = region.n_rows >= (_MANY_GAPS if region.side else _MOST_GAPS) * n_gaps
            if is_large and evidence_of(region.n_rows, rate) > needed and asked[k] != parent:
                best[key] = max(best.get(key, region), region, key=lambda it: it.n_rows)
    for (at, _), region in sorted(best.items()):
        column = columns[at]
        if region.side and isinstance(column, NumberColumn):
            knees = _knees(column, values[at], region.side * values[region.parent])
            unseen.columns.update({at: replace(column, knees=knees)} if knees else {})
        if not region.side or (at, False) not in best or at in unseen.columns:
            piles_up = bool(region.side) and at in unseen.columns
            unseen.remarks.append(_remark(column, region, piles_up=piles_up))
    return unseen


def _silent_levels(
    parent: int, column: Any, values: Floats, gaps: Bits
) -> Iterator[tuple[int, _Region]]:
    if not 2 <= len(column.levels) <= _MAX_LEVELS:
        return
    members = values == np.arange(len(column.levels))[:, None]
    sizes = members.sum(axis=1)
    # Only columns that are empty in a level's first rows can be so in all of them.
    firsts = [np.flatnonzero(line)[:_MIN_ROWS] for line in members[sizes >= _MIN_ROWS]]
    may_be_silent = np.any([gaps[:, rows].all(axis=1) for rows in firsts], axis=0)
    for k in np.flatnonzero(may_be_silent).tolist():
        is_seen = (members & ~gaps[k]).any(axis=1)
        if is_seen.any():
            labels = [level for level, seen in zip(column.levels, is_seen, strict=True) if seen]
            test = f"== {labels[0]!r}" if len(labels) == 1 else f"in {labels!r}"
            n_rows = int(sizes[~is_seen].sum())
            yield k, _Region(n_rows, parent, f"{written_name(column.name)} {test}")


def _silent_ends(
    parent: int, column: Any, values: Floats, gaps: Bits
) -> Iterator[tuple[int, _Region]]:
    known = np.flatnonzero(~np.isnan(values))
    if len(known) <= 2 * _MIN_ROWS:
        return
    for side in (1, -1):
        outermost = known[np.argpartition(-side * values[known], _MIN_ROWS)[:_MIN_ROWS]]
        for k in np.flatnonzero(gaps[:, outermost].all(axis=1)).tolist():
            if len(seen := side * values[known][~gaps[k, known]]):
                limit = column.spelled(side * seen.max())
                limit = repr(limit) if column.kind == "date" else limit
                test = f"{'<=' if side > 0 else '>='} {limit}"
                n_rows = int(np.count_nonzero(side * values > seen.max()))
                yield k, _Region(n_rows, parent, f"{written_name(column.name)} {test}", side)


def _knees(column: NumberColumn, values: Floats, outward: Floats) -> tuple[float, float] | None:
    """Where the end that the fills would run into starts to give way, if they would."""
    both = ~np.isnan(values) & ~np.isnan(outward)
    positions, ranks = column.positions(values[both]), outward[both].argsort().argsort()
    if both.sum() < _MIN_ROWS or not np.ptp(positions):
        return None
    correlation = np.corrcoef(positions, ranks)[0, 1]
    low, high = np.quantile(positions, [_TAIL, 1 - _TAIL]).tolist()
    # An extreme that many cells have, such as zero, is a likely value.
    if correlation > _FOLLOWS and high < 1 and not column.is_bounded[1]:
        return 0.0, high
    return (low, 1.0) if correlation < -_FOLLOWS and low > 0 and not column.is_bounded[0] else None


def _remark(column: Column, region: _Region, *, piles_up: bool) -> Decision:
    option = f"applies={{{column.name!r}: {region.seen!r}}}"
    advice = ", but is filled elsewhere too. If it does not apply there, leave it empty"
    if piles_up:
        advice = (
            ". The other rows lie outside what was seen, so their point fills are guesses near the "
            "end of its observed range. Give bounds to let them follow the trend, as draws do, or "
            "leave them empty"
        )
    return Concern(column.name, f"is observed only where {region.seen}{advice} with {option}")
