"""The relations that give a column's cells, in words."""

from collections.abc import Iterator, Mapping
from typing import cast

import numpy as np

from qimpute.diagnostics.rules.amounts import amount_in_words, round_step
from qimpute.tables.cells import Cells
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.plan import Plan
from qimpute.tables.relations.linear import Linear
from qimpute.tables.relations.lookup import Lookup


def deductions_in_words(plan: Plan, position: int, cells: Mapping[int, Cells]) -> Iterator[str]:
    """The relations that give a cell wherever their other cells are known."""
    target = plan.columns[position]
    for relation in (it for it in plan.relations.kept if position in it.members):
        other = next((at for at in relation.members if at != position), position)
        source = plan.columns[other]
        if not (
            relation.is_equality or (isinstance(relation, Lookup) and other == relation.members[0])
        ):
            continue
        is_unit = isinstance(relation, Linear) and len(relation.members) == 2
        if is_unit and isinstance(source, NumberColumn) and isinstance(target, NumberColumn):
            weights = dict(zip(relation.members, cast(Linear, relation).weights, strict=True))
            step = round_step(source, float(np.nanstd(source.values(cells[other]))))
            change = (
                -weights[other]
                / weights[position]
                * step
                / source.quantity_unit
                * target.quantity_unit
            )
            yield (
                f"When {source.name} rises by {amount_in_words(source, step)}, {target.name} "
                f"{'rises' if change > 0 else 'falls'} by {amount_in_words(target, abs(change))}."
            )
        else:
            yield f"Where it can be, it is deduced: {relation.in_words(plan.columns)}."
