"""A table's relations as JSON values, and back."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from qimpute.model.file.checked_values import (
    checked_floats,
    checked_list,
    checked_positions,
    must_hold,
    whole_number,
)
from qimpute.model.file.migrations import Document
from qimpute.relations.expressions import Expression, columns_in, n_arguments
from qimpute.relations.formulas import Equation, Requirement
from qimpute.relations.linear import Linear
from qimpute.relations.lookup import Lookup
from qimpute.relations.row_state import Relation
from qimpute.relations.system import Relations, columns_of
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.inference import MAX_LEVELS
from qimpute.tables.kinds.label_column import LabelColumn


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
