"""A table's relations as JSON, for a program that settles rows as `Settling` does."""

import math
from typing import Any

import numpy as np

from qimpute.arrays import Floats
from qimpute.export.columns import Json, finite_or_null
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.plan import Plan
from qimpute.tables.relations.expressions import Expression
from qimpute.tables.relations.formulas import Equation, Requirement
from qimpute.tables.relations.linear import Linear
from qimpute.tables.relations.lookup import Lookup
from qimpute.tables.relations.row_state import Relation
from qimpute.tables.relations.settling import MAX_ROUNDS


def described_relations(plan: Plan) -> Json:
    relations = plan.relations
    return {
        "max_rounds": MAX_ROUNDS,
        "order": [_member(plan, at) for at in relations.order],
        "rules": [
            {"words": relation.in_words(plan.columns), "implied": place >= len(relations.kept)}
            | _rule(plan, relation)
            for place, relation in enumerate(relations.every)
        ],
    }


def _member(plan: Plan, at: int) -> Json:
    column = plan.columns[at]
    member: Json = {"column": column.name, "filled": at in plan.targets}
    if isinstance(column, NumberColumn):
        bounds = finite_or_null(np.array(column.declared_range) * column.quantity_unit)
        return member | {
            "decimals": column.decimals,
            "bounds": bounds,
            "widest": finite_or_null(np.array(column.widest_range) * column.quantity_unit),
        }
    assert isinstance(column, LabelColumn)
    codes = np.arange(len(column.levels), dtype=float)
    return member | {
        "quantities": column.quantities(codes).tolist() if column.is_quantity else None
    }


def _rule(plan: Plan, relation: Relation) -> Json:
    names = [plan.names[at] for at in relation.members]
    match relation:
        case Linear():
            return {
                "sort": "linear",
                "weights": dict(zip(names, relation.weights, strict=True)),
                "equals" if relation.is_equality else "at_most": relation.total,
                "tolerance": relation.tolerance,
                "relative_tolerance": relation.relative_tolerance,
                "one_hot": relation.is_one_hot(plan.columns),
            }
        case Lookup():
            lines = zip(relation.members, [relation.keys, *relation.entries], strict=True)
            cells = [_as_cells(plan.columns[at], line) for at, line in lines]
            return {"sort": "lookup", "columns": names, "rows": list(zip(*cells, strict=True))}
        case Equation():
            return {
                "sort": "equation",
                "tree": _tree(plan, relation.tree),
                "rounded": relation.is_rounded,
            }
    assert isinstance(relation, Requirement)
    follow_up = None if relation.follow_up is None else plan.names[relation.follow_up]
    return {"sort": "requirement", "tree": _tree(plan, relation.tree), "follow_up": follow_up}


def _as_cells(column: Column, values: Floats) -> list[Any]:
    if isinstance(column, LabelColumn):
        return [None if math.isnan(code) else column.levels[int(code)] for code in values.tolist()]
    return finite_or_null(values.tolist())


def _tree(plan: Plan, tree: Expression) -> list[Any]:
    match tree:
        case ("number", number):
            return ["number", number]
        case ("column", at):
            return ["column", plan.names[at]]
        case ("one_of", at, codes):
            return ["one_of", plan.names[at], _as_cells(plan.columns[at], np.array(codes, float))]
    return [tree[0], *(_tree(plan, argument) for argument in tree[1:])]
