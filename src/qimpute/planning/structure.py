"""`group` and `time`: the columns that they name, and those that are constant within groups."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qimpute.arrays import Floats, Indices
from qimpute.errors import QimputeError
from qimpute.options import Options
from qimpute.planning.plan import Plan
from qimpute.relations.search.candidates import needed_evidence
from qimpute.tables.cells import Cells
from qimpute.tables.decisions import Decision
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.inference import Unusable, describe
from qimpute.tables.names import position_of, positions_of
from qimpute.tables.rows import Arrangement, RowStructure

# A column is constant although this share of its groups disagrees, as records have typing errors.
_DISAGREEING = 0.01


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
