"""The maps round a column's circuits as JSON: columns, measures of other rows, and relations."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from qimpute.arrays import Floats
from qimpute.bits.neighbours.measures import NeighbourInput
from qimpute.model.file.checked_values import finite_or_null
from qimpute.model.table_model import Fitted, TextRounding
from qimpute.planning.plan import Plan
from qimpute.relations.expressions import Expression
from qimpute.relations.formulas import Equation, Requirement
from qimpute.relations.linear import Linear
from qimpute.relations.lookup import Lookup
from qimpute.relations.row_state import Relation
from qimpute.relations.settling import MAX_ROUNDS
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.kinds.odd_values import NO_FENCES
from qimpute.tables.kinds.scales import LINEAR
from qimpute.tables.labels import Label
from qimpute.tables.rows import WINDOW

Json: TypeAlias = dict[str, Any]

_TIME_UNITS = {"datetime": "nanoseconds since 1970-01-01 UTC", "time": "nanoseconds since midnight"}
# A reader of format 1 would give wrong fills for a column with any of these.
FORMAT_2_KEYS = frozenset({"scale", "fences", "knees", "gap_values"})


def described_columns(fitted: Fitted, members: Iterable[int]) -> dict[str, Json]:
    plan, described = fitted.model.plan, {}
    for at in members:
        markers, rounding = plan.markers.get(at, []), fitted.text_rounding.get(at)
        described[plan.names[at]] = described_column(plan.columns[at], markers, rounding)
    return described


def described_column(
    column: Column, gap_values: Sequence[Label] = (), rounding: TextRounding | None = None
) -> Json:
    """Returns the column as JSON, without the keys that would change nothing."""
    markers = {"gap_values": gap_values} if gap_values else {}
    if isinstance(column, LabelColumn):
        return {"labels": column.levels, **markers}
    assert isinstance(column, NumberColumn)
    unit = None if column.family == "number" else _TIME_UNITS.get(column.family, "nanoseconds")
    described: Json = {
        "low": column.low,
        "high": column.high,
        "floor": column.floor,
        "ceiling": column.ceiling,
        "step": column.step,
        "digits": column.width,
        "unit": unit,
        **markers,
    }
    if column.scale != LINEAR:
        described["scale"] = {"centre": column.scale.centre, "unit": column.scale.unit}
    if column.fences != NO_FENCES:
        described["fences"] = finite_or_null(column.fences)
    if column.knees is not None:
        described["knees"] = list(column.knees)
    if rounding:
        described["in_text"] = {"decimals": rounding.decimals, "scientific": rounding.is_scientific}
    return described


def described_registers(column: Column) -> list[Json]:
    if not isinstance(column, LabelColumn):
        return [{"column": column.name, "digits": column.widths[0]}]
    return [
        {
            "column": column.name,
            "digits": width,
            "one_of": [column.levels[at] for at in np.flatnonzero(column.indicators[:-1, feature])],
            "cumulative": column.ordered or len(column.levels) == 2,
        }
        for feature, width in enumerate(column.widths)
    ]


def described_neighbours(fitted: Fitted, inputs: Sequence[NeighbourInput]) -> Json | None:
    plan = fitted.model.plan
    if not (structure := plan.structure):
        return None
    return {
        "group": [plan.names[at] for at in structure.group],
        "time": None if structure.time is None else plan.names[structure.time],
        "time_step": structure.time_step,
        "past_only": structure.past_only,
        "window": WINDOW,
        "constants": [plan.names[at] for at in structure.constants],
        "measures": {item.column.name: _measure(plan, item) for item in inputs},
    }


def _measure(plan: Plan, item: NeighbourInput) -> Json:
    sort, (at, feature), numbers, default = item.measure
    column = plan.columns[at]
    has_line = isinstance(column, LabelColumn) and not sort.startswith("label")
    return {
        "sort": sort,
        "column": column.name,
        "one_of": described_registers(column)[feature]["one_of"] if has_line else None,
        "numbers": numbers,
        "default": finite_or_null([default])[0],
        "map": described_column(item.column),
    }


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
        widest = finite_or_null(np.array(column.widest_range) * column.quantity_unit)
        return member | {"decimals": column.decimals, "bounds": bounds, "widest": widest}
    assert isinstance(column, LabelColumn)
    codes = np.arange(len(column.levels), dtype=float)
    member["quantities"] = column.quantities(codes).tolist() if column.is_quantity else None
    return member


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
            tree = _tree(plan, relation.tree)
            return {"sort": "equation", "tree": tree, "rounded": relation.is_rounded}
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
