"""All the relations of a table, and the order in which the columns that they tie are settled."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import TopologicalSorter

import numpy as np

from qimpute.arrays import Floats
from qimpute.relations.formulas import Equation, Requirement
from qimpute.relations.linear import Linear
from qimpute.relations.lookup import Lookup
from qimpute.relations.row_state import Relation
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.label_column import LabelColumn


@dataclass(frozen=True, eq=False)
class Relations:
    """A table's relations. `order` lists every column that takes part, in the order of settling."""

    kept: list[Relation] = field(default_factory=list)
    # What follows from those, and is not reported.
    implied: list[Linear] = field(default_factory=list)
    order: list[int] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.kept)

    @cached_property
    def follow_ups(self) -> dict[int, Requirement]:
        """Each follow-up's condition, in the order of settling."""
        found = {it.follow_up: it for it in self.kept if isinstance(it, Requirement)}
        return {at: found[at] for at in self.order if at in found}

    @cached_property
    def every(self) -> list[Relation]:
        return [*self.kept, *self.implied]

    @cached_property
    def of_column(self) -> dict[int, list[Relation]]:
        involving: dict[int, list[Relation]] = {at: [] for at in self.order}
        for relation in self.every:
            for at in relation.members:
                involving[at].append(relation)
        return involving

    @cached_property
    def looked_up_values(self) -> dict[int, Floats]:
        """For each column of a lookup, the values that lookups list for it."""
        listed: dict[int, list[Floats]] = defaultdict(list)
        for lookup in (item for item in self.kept if isinstance(item, Lookup)):
            for at, line in zip(lookup.members, [lookup.keys, *lookup.entries], strict=True):
                listed[at].append(line[~np.isnan(line)])
        return {at: np.unique(np.concatenate(lines)) for at, lines in listed.items()}

    def around(self, positions: Collection[int]) -> "Relations":
        """The part that bears on gaps in these columns."""
        needed = [it for it in self.every if not set(columns_of(it)).isdisjoint(positions)]
        # A follow-up's gap counts only if its own condition is at hand.
        for at, condition in reversed(self.follow_ups.items()):
            if condition not in needed and any(at in columns_of(it) for it in needed):
                needed.append(condition)
        members = {at for relation in needed for at in columns_of(relation)}
        return Relations(needed, [], [at for at in self.order if at in members])


def columns_of(relation: Relation) -> tuple[int, ...]:
    follow_up = relation.follow_up if isinstance(relation, Requirement) else None
    return relation.members if follow_up is None else (*relation.members, follow_up)


def settling_order(kept: Sequence[Relation], columns: Mapping[int, Column]) -> list[int]:
    """Order the columns, coarse first, as an equality's last cell must take whatever is left.

    A column that a formula defines goes last, and a follow-up after all that its condition reads.
    """
    sides = [side for it in kept if isinstance(it, Equation) for side in it.tree[1:]]
    defined = {side[1] for side in sides if side[0] == "column"}
    keys = {relation.members[0] for relation in kept if isinstance(relation, Lookup)}

    def fineness(at: int) -> tuple[bool, bool, float, float]:
        column = columns[at]
        if isinstance(column, LabelColumn):
            return at in defined, at in keys, len(column.levels), 0.0
        low, high = column.usual_range
        n_values = (high - low) / column.grain if column.grain else np.inf
        return at in defined, at in keys, n_values, high - low

    members = sorted({at for relation in kept for at in columns_of(relation)})
    parents = {it.follow_up: it.members for it in kept if isinstance(it, Requirement)}
    depth: dict[int, int] = {}
    for at in TopologicalSorter({at: parents.get(at, ()) for at in members}).static_order():
        depth[at] = max((depth[parent] + 1 for parent in parents.get(at, ())), default=0)
    return sorted(members, key=lambda at: (depth[at], *fineness(at)))
