"""Remarks that name `group` or `time`, where a table looks as if it needs them."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from qimpute.arrays import Bits, Floats, complete_rows
from qimpute.errors import listed_names
from qimpute.planning.plan import Plan
from qimpute.planning.structure import is_constant
from qimpute.tables.cells import Cells
from qimpute.tables.decisions import Concern, Decision
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.identifiers import names_a_key
from qimpute.tables.kinds.names import NUMBER_KINDS
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.rows import Arrangement, RowStructure

_TIME_NAME = re.compile(
    r"(?i)(^|[\W_])(time(stamp)?|date|year|quarter|month|week|day|hour|visit|wave|period)($|[\W_])"
)
_SUBJECT_NAME = re.compile(
    r"(?i)subject|patient|participant|person|record|household|cluster|school|firm|country"
)
_MIN_GROUPS, _MIN_PAIRS = 8, 24
# Neighbouring rows must be this much alike, by correlation, for a clear gain.
_ALIKE = 0.6
# A column with a larger share of gaps, such as a year of birth given once, cannot order the rows.
_MOST_UNTIMED = 0.25
# Limits on the time that looking takes.
_MAX_ROWS, _MAX_CANDIDATES, _MAX_TESTED = 20_000, 4, 20


def structure_hints(plan: Plan, structure: RowStructure, cells: Sequence[Cells]) -> list[Decision]:
    with_gaps = [at for at in plan.targets if cells[at].gaps.any()][:_MAX_TESTED]
    if structure or not with_gaps:
        return []
    ids = [at for at, name in enumerate(plan.names) if _is_named_like_an_id(name)]
    times = [
        at
        for at, column in plan.columns.items()
        if column.kind == "date" or (column.kind in NUMBER_KINDS and _TIME_NAME.search(column.name))
    ]
    times = [at for at in times if cells[at].gaps.mean() <= _MOST_UNTIMED]
    if not ids and not times:
        return []
    first = [own.take(slice(_MAX_ROWS)) for own in cells]
    values = {at: plan.columns[at].values(first[at]) for at in with_gaps}
    # With times that repeat, a label that tells the series apart is an id, whatever its name.
    ids += [at for at, own in enumerate(first) if times and own.family == "label" and at not in ids]
    for at in (at for at in ids[:_MAX_CANDIDATES] if first[at].family != "other"):
        for time in [*times[:_MAX_CANDIDATES], None]:
            if hint := _hint(plan, RowStructure(group=(at,), time=time), first, values):
                return [hint]
    for time in times[:_MAX_CANDIDATES]:
        if hint := _hint(plan, RowStructure(time=time), first, values):
            return [hint]
    return []


def _hint(
    plan: Plan, tried: RowStructure, cells: Sequence[Cells], values: Mapping[int, Floats]
) -> Decision | None:
    arrangement = Arrangement.of(tried, plan.columns, cells)
    is_next = np.diff(arrangement.groups) == 0
    if tried.time is None and np.count_nonzero(arrangement.sizes > 1) < _MIN_GROUPS:
        return None
    n_ties = 0 if tried.time is None else (np.diff(arrangement.times)[is_next] == 0).sum()
    if n_ties > 0.02 * is_next.sum():
        return None
    helped = [
        plan.names[at]
        for at, own in values.items()
        if at not in (*tried.group, tried.time)
        and (
            _is_like_its_neighbour(plan.columns[at], own[arrangement.order], is_next)
            or (tried.group and is_constant(own, arrangement))
        )
    ]
    is_named = tried.time is not None or _is_named_like_an_id(plan.names[tried.group[0]])
    if not helped or not is_named:
        return None
    options = [f"group={plan.names[at]!r}" for at in tried.group]
    options += [] if tried.time is None else [f"time={plan.names[tried.time]!r}"]
    subject = tried.group[0] if tried.group else tried.time or 0
    shows = "repeats, and its rows" if tried.group else "orders the rows, and neighbouring ones"
    way = " and ".join(options)
    message = f"{shows} are alike in {listed_names(helped)}. Fills can use that with {way}"
    return Concern(plan.names[subject], message)


def _is_named_like_an_id(name: str) -> bool:
    return names_a_key(name) or bool(_SUBJECT_NAME.search(name))


def _is_like_its_neighbour(column: Column, values: Floats, is_next: Bits) -> bool:
    pairs = np.array([values[:-1], values[1:]])[:, is_next]
    pairs = pairs[:, complete_rows(pairs)]
    if pairs.shape[1] < _MIN_PAIRS or not isinstance(column, NumberColumn):
        return False
    positions = column.positions(pairs)
    return bool(np.mean((positions[1] - positions[0]) ** 2) < 2 * (1 - _ALIKE) * positions.var())
