"""`group` and `time`: the columns they name, constants within groups, and hints to use them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qimpute.arrays import Bits, Floats, Indices, complete_rows
from qimpute.errors import QimputeError, listed_names
from qimpute.options import Options
from qimpute.planning.plan import Plan
from qimpute.relations.search.candidates import needed_evidence
from qimpute.tables.cells import Cells
from qimpute.tables.decisions import Concern, Decision
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.identifiers import names_a_key
from qimpute.tables.kinds.inference import Unusable, describe
from qimpute.tables.kinds.names import NUMBER_KINDS
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.names import position_of, positions_of
from qimpute.tables.rows import Arrangement, RowStructure

# A column is constant although this share of its groups disagrees, as records have typing errors.
_DISAGREEING = 0.01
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


def named_structure(options: Options, names: list[str], cells: Sequence[Cells]) -> RowStructure:
    group = [] if options.group is None else sorted(positions_of(options.group, names, "group"))
    time = None if options.time is None else position_of(options.time, names, "time")
    if not isinstance(options.past_only, bool | np.bool_):
        raise QimputeError(f"past_only must be True or False, not {options.past_only!r}.")
    if options.past_only and time is None:
        raise QimputeError(
            "`past_only` needs to know which rows are later. Name a column in `time`."
        )
    if time in group:
        raise QimputeError(
            f"Column {options.time!r} cannot be both the group and the time. Choose one."
        )
    for at in group:
        if cells[at].family == "other" or (len(cells[at].gaps) and cells[at].gaps.all()):
            raise QimputeError(
                f"group: column {names[at]!r} holds no ids. Name one of texts, numbers or dates."
            )
    return RowStructure(group=tuple(group), time=time, past_only=bool(options.past_only))


def time_column(name: str, cells: Cells, kind: Any) -> Column:
    """Describes the time as numbers, dates or ordered labels. No value of it counts as wild."""
    if kind in (None, "ignore", "binary", "label"):
        kind = "ordered" if cells.family == "label" and cells.ordered else "date"
        if cells.family == "number":
            kind = "float" if (cells.known() % 1).any() else "integer"
    try:
        return describe(name, cells, kind, trusts_all=True)
    except (Unusable, QimputeError) as error:
        raise QimputeError(
            f"time: column {name!r} must hold numbers, dates or ISO 8601 texts. For labels such as "
            f"visits, give their order with kinds={{{name!r}: ['first', 'second']}}."
        ) from error


def observed_structure(
    plan: Plan, structure: RowStructure, cells: Sequence[Cells]
) -> tuple[RowStructure, list[Decision]]:
    """Adds what the table shows: its step in time, and its columns with one value per group."""
    arrangement = Arrangement.of(structure, plan.columns, cells)
    steps = np.diff(arrangement.times)[np.diff(arrangement.groups) == 0]
    step = float(np.quantile(steps[steps > 0], 0.5, method="lower")) if (steps > 0).any() else 1.0
    tried = [at for at in plan.columns if structure.group and at != structure.time]
    constants = [at for at in tried if is_constant(plan.columns[at].values(cells[at]), arrangement)]
    message = "has one value per group, so it is copied, or filled once for the group"
    decisions = [Decision(plan.names[at], message) for at in constants if at in plan.targets]
    return replace(structure, time_step=step, constants=tuple(constants)), decisions


def is_constant(values: Floats, arrangement: Arrangement) -> bool:
    """Whether a group's cells agree beyond chance, or each group is given only one."""
    values = values[arrangement.order]
    known = np.flatnonzero(~np.isnan(values))
    groups, values = arrangement.groups[known], values[known]
    is_repeat = groups[1:] == groups[:-1]
    if not is_repeat.any():
        # By chance some group would have two.
        sizes, rate = arrangement.sizes[groups], len(known) / len(arrangement.order)
        return bool((sizes - 1).sum() * rate > needed_evidence(1) / 2)
    n_disagreeing = _n_distinct(groups[1:][is_repeat & (values[1:] != values[:-1])])
    if n_disagreeing > _DISAGREEING * _n_distinct(groups[1:][is_repeat]):
        return False
    shares = np.unique(values, return_counts=True)[1] / len(values)
    return bool(-is_repeat.sum() * np.log(shares @ shares) > needed_evidence(1) / 2)


def _n_distinct(ascending: Indices) -> int:
    return int(np.count_nonzero(np.diff(ascending, prepend=-1)))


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
