"""A plan and its relations as JSON values, and back."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qimpute.model.file.checked_values import (
    checked_floats,
    checked_list,
    checked_positions,
    finite_or_null,
    must_hold,
    whole_number,
)
from qimpute.model.file.migrations import Document
from qimpute.planning.plan import Plan
from qimpute.relations.expressions import Expression, columns_in, n_arguments
from qimpute.relations.formulas import Equation, Requirement
from qimpute.relations.linear import Linear
from qimpute.relations.lookup import Lookup
from qimpute.relations.row_state import Relation
from qimpute.relations.system import Relations, columns_of
from qimpute.tables.decisions import Concern, Decision
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.describing_numbers import MAX_WHOLE, MAX_WIDTH
from qimpute.tables.kinds.inference import MAX_FEATURES_PER_LABEL, MAX_LEVELS
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.kinds.names import LABEL_KINDS, NUMBER_KINDS
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.kinds.scales import Scale
from qimpute.tables.labels import Label
from qimpute.tables.rows import RowStructure
from qimpute.tables.storage import TEMPORAL, content_of, named_type

_LARGEST = float(np.finfo(float).max)


def parse_plan(saved: dict[str, Any]) -> Plan:
    names = [str(name) for name in checked_list(saved["names"])]
    must_hold(len(set(names)) == len(names), "column names")
    last = len(names) - 1
    columns = {whole_number(at, 0, last): parse_column(column) for at, column in saved["columns"]}
    concerns = set(checked_positions(saved["concerns"], range(len(saved["decisions"]))))
    sorts = [Concern if place in concerns else Decision for place in range(len(saved["decisions"]))]
    return Plan(
        names,
        columns,
        checked_positions(saved["targets"], columns),
        checked_positions(saved["predictors"], columns),
        [sort(*map(str, it)) for sort, it in zip(sorts, saved["decisions"], strict=True)],
        {whole_number(at, 0, last): Decision(*map(str, it)) for at, it in saved["unfillable"]},
        {whole_number(at, 0, last): _labels(own) for at, own in saved["markers"]},
        parse_relations(saved["relations"], columns),
        _structure(saved["structure"], columns, len(names)),
    )


def _structure(
    saved: dict[str, Any] | None, columns: Mapping[int, Column], n_columns: int
) -> RowStructure:
    if saved is None:
        return RowStructure()
    (step,) = checked_floats([saved["time_step"]], 1, _LARGEST).tolist()
    must_hold(step > 0, "time step")
    return RowStructure(
        group=tuple(checked_positions(saved["group"], range(n_columns))),
        time=None if saved["time"] is None else checked_positions([saved["time"]], columns)[0],
        past_only=bool(saved["past_only"]),
        time_step=step,
        constants=tuple(checked_positions(saved["constants"], columns)),
    )


def _labels(saved: Any) -> list[Label]:
    must_hold(all(isinstance(label, str | int | float) for label in checked_list(saved)), "label")
    return saved


def parse_column(saved: dict[str, Any]) -> Column:
    name, kind, stored_as = str(saved["name"]), saved["kind"], saved["stored_as"]
    must_hold(stored_as is None or content_of(named_type(stored_as)), "type")
    if kind in LABEL_KINDS:
        levels = _labels(saved["levels"])
        must_hold(0 < len(set(levels)) == len(levels) <= MAX_LEVELS, "labels")
        n_features = whole_number(saved["n_features"], 0, min(len(levels), MAX_FEATURES_PER_LABEL))
        return LabelColumn(name, kind, levels, n_features, stored_as)
    family = saved["family"]
    must_hold(kind in NUMBER_KINDS and family in ("number", *TEMPORAL), "kind")
    step, width = whole_number(saved["step"], 0, 2**62), whole_number(saved["width"], 1, MAX_WIDTH)
    low, high, floor, ceiling = ends = [saved[end] for end in ("low", "high", "floor", "ceiling")]
    must_hold(all(map(math.isfinite, ends)) and low <= high and floor <= ceiling, "range")
    must_hold(not step or all(type(end) is int for end in ends), "range")
    must_hold(not step or max(-low, high) <= MAX_WHOLE, "range")
    edges = checked_floats(saved["edges"], len(saved["edges"]), _LARGEST)
    scale = Scale(*checked_floats(saved["scale"], 2, _LARGEST).tolist())
    must_hold(scale.unit == 0 or scale.unit > 1e-101 * max(-low, high, abs(scale.centre)), "scale")
    below, above = saved["fences"]
    knees = None if saved["knees"] is None else checked_floats(saved["knees"], 2, 1.0).tolist()
    has_floor, has_ceiling = map(bool, saved["is_bounded"])
    below = -math.inf if below is None else float(below)
    above = math.inf if above is None else float(above)
    column = NumberColumn(name, kind, family, low, high, floor, ceiling, step, edges, width)
    return replace(
        column,
        stored_as=stored_as,
        scale=scale,
        fences=(below, above),
        decimals=None if saved["decimals"] is None else whole_number(saved["decimals"], 0, 20),
        is_bounded=(has_floor, has_ceiling),
        knees=(knees[0], knees[1]) if knees else None,
    )


def dump_relations(relations: Relations) -> Document:
    kept, implied = list(map(_dump, relations.kept)), list(map(_dump, relations.implied))
    return {"kept": kept, "implied": implied, "order": relations.order}


def _dump(relation: Relation) -> Document:
    if isinstance(relation, Linear):
        return {
            "sort": "linear",
            "members": relation.members,
            "weights": relation.weights,
            "total": relation.total,
            "is_equality": relation.is_equality,
            "tolerances": [relation.tolerance, relation.relative_tolerance],
        }
    if isinstance(relation, Lookup):
        keys, lines = relation.keys.tolist(), relation.entries.tolist()
        entries = [[None if math.isnan(it) else it for it in line] for line in lines]
        return {"sort": "lookup", "members": relation.members, "keys": keys, "entries": entries}
    assert isinstance(relation, Equation | Requirement)
    formula = {"text": relation.text, "tree": relation.tree}
    if isinstance(relation, Equation):
        return {"sort": "equation", **formula, "is_rounded": relation.is_rounded}
    return {"sort": "requirement", **formula, "follow_up": relation.follow_up}


def parse_relations(saved: Document, columns: Mapping[int, Column]) -> Relations:
    kept = [_parse(relation, columns) for relation in checked_list(saved["kept"])]
    implied = [_linear(relation, columns) for relation in checked_list(saved["implied"])]
    order = checked_positions(saved["order"], columns)
    must_hold({at for it in (*kept, *implied) for at in columns_of(it)} == set(order), "relations")
    return Relations(kept, implied, order)


def _parse(saved: Document, columns: Mapping[int, Column]) -> Relation:
    if saved["sort"] == "linear":
        return _linear(saved, columns)
    if saved["sort"] == "lookup":
        return _lookup(saved, columns)
    tree = _tree(saved["tree"], columns)
    text, members = str(saved["text"]), tuple(columns_in(tree))
    must_hold(members, "formula")
    if saved["sort"] == "equation":
        must_hold(tree[0] == "==" and all(columns[at].is_quantity for at in members), "equation")
        return Equation(text, tree, members, is_rounded=bool(saved["is_rounded"]))
    must_hold(saved["sort"] == "requirement", "relation")
    if (follow_up := saved["follow_up"]) is not None:
        checked_positions([follow_up], columns)
    return Requirement(text, tree, members, follow_up=follow_up)


def _linear(saved: Document, columns: Mapping[int, Column]) -> Linear:
    members = checked_positions(saved["members"], columns)
    weights = checked_floats(saved["weights"], len(members))
    total, *tolerances = checked_floats([saved["total"], *saved["tolerances"]], 3, 1e300).tolist()
    is_numeric = all(columns[at].is_quantity for at in members)
    must_hold(members and is_numeric and weights.all() and min(tolerances) >= 0, "relation")
    is_equality = bool(saved["is_equality"])
    return Linear(tuple(members), tuple(weights.tolist()), total, is_equality, *tolerances)


def _lookup(saved: Document, columns: Mapping[int, Column]) -> Lookup:
    members = checked_positions(saved["members"], columns)
    lines = np.array([saved["keys"], *saved["entries"]], dtype=float)
    must_hold(lines.ndim == 2 and len(lines) == len(members) > 1 and lines.size, "lookup")
    must_hold(np.isfinite(lines[0]).all() and (np.diff(lines[0]) > 0).all(), "lookup")
    for at, line in zip(members, lines, strict=True):
        column, known = columns[at], line[~np.isnan(line)]
        must_hold(len(known) and np.isfinite(known).all(), "lookup")
        if isinstance(column, LabelColumn):
            must_hold(np.isin(known, np.arange(len(column.levels))).all(), "lookup")
    return Lookup(tuple(members), lines[0], lines[1:])


def _tree(saved: Any, columns: Mapping[int, Column]) -> Expression:
    match saved:
        case ["number", number]:
            return ("number", float(number))
        case ["column", int(at)] if columns[at].is_quantity:
            return ("column", at)
        case ["one_of", int(at), list(codes)] if at in columns:
            return ("one_of", at, tuple(whole_number(code, 0, MAX_LEVELS) for code in codes))
    operation, *arguments = saved
    must_hold(len(arguments) == n_arguments(operation), "formula")
    return (operation, *(_tree(argument, columns) for argument in arguments))


def dump_plan(plan: Plan) -> Document:
    return {
        "names": plan.names,
        "columns": [[at, dump_column(column)] for at, column in plan.columns.items()],
        "targets": plan.targets,
        "predictors": plan.predictors,
        "decisions": [[item.column, item.message] for item in plan.decisions],
        "unfillable": [[at, [item.column, item.message]] for at, item in plan.unfillable.items()],
        "concerns": [k for k, item in enumerate(plan.decisions) if isinstance(item, Concern)],
        "structure": _dump_structure(plan.structure) if plan.structure else None,
        "markers": [[at, own] for at, own in plan.markers.items()],
        "relations": dump_relations(plan.relations),
    }


def _dump_structure(structure: RowStructure) -> Document:
    return {
        "group": structure.group,
        "time": structure.time,
        "past_only": structure.past_only,
        "time_step": structure.time_step,
        "constants": structure.constants,
    }


def dump_column(column: Column) -> Document:
    own: Document
    if isinstance(column, LabelColumn):
        own = {"levels": column.levels, "n_features": column.n_features}
    else:
        assert isinstance(column, NumberColumn)
        own = {
            "family": column.family,
            "low": column.low,
            "high": column.high,
            "floor": column.floor,
            "ceiling": column.ceiling,
            "step": column.step,
            "edges": column.edges.tolist(),
            "width": column.width,
            "scale": [column.scale.centre, column.scale.unit],
            "fences": finite_or_null(column.fences),
            "knees": column.knees,
            "decimals": column.decimals,
            "is_bounded": [bool(end) for end in column.is_bounded],
        }
    return {"name": column.name, "kind": column.kind, **own, "stored_as": column.stored_as}
