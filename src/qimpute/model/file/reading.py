"""A fitted table from the JSON values that `writing` gives.

The compiled kernels index without checking, so every index that reaches them is checked here, and
one that is out of range raises ValueError.
"""

import array
import math
from collections.abc import Container
from typing import Any

import numpy as np

from qimpute.arrays import Floats, IntMatrix
from qimpute.bits.conditions import Condition
from qimpute.bits.encoding import feature_layout
from qimpute.bits.signals import SIGNALS_PER_SOURCE
from qimpute.model.angle_sum import CHILD, SIGNAL, AngleSum, Forest
from qimpute.model.column_model import ColumnModel, LabelModel, NumberModel
from qimpute.model.first_pass import EstimatedTogether, FirstPass
from qimpute.model.qubit import QubitModel, WiredCircuit
from qimpute.model.table_model import Fitted, TableModel
from qimpute.quantum.circuit import Circuit
from qimpute.tables.decisions import Decision
from qimpute.tables.kinds.column import MISSING, TOP, Column
from qimpute.tables.kinds.inference import (
    MAX_FEATURES_PER_LABEL,
    MAX_LEVELS,
    MAX_WHOLE,
    MAX_WIDTH,
)
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.kinds.names import LABEL_KINDS, NUMBER_KINDS
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.plan import Plan
from qimpute.tables.storage import TEMPORAL, content_of, named_type

# Far beyond any fitted weight, and small enough that no sum of them overflows.
_MAX_WEIGHT = 1e100


def parse_fitted(document: dict[str, Any]) -> Fitted:
    model = _table_model(document["model"])
    n_columns, names = len(model.plan.names), document["feature_names"]
    if names is not None and len(names := [str(name) for name in names]) != n_columns:
        raise ValueError("its column names disagree")
    if not isinstance(document["has_names"], bool) or (names and not document["has_names"]):
        raise ValueError("its column names disagree")
    with_gaps = [whole_number(at, 0, n_columns - 1) for at in document["with_gaps"]]
    return Fitted(model, with_gaps, document["has_names"], names)


def _table_model(saved: dict[str, Any]) -> TableModel:
    plan = _plan(saved["plan"])
    predictors = set(plan.predictors)
    groups = [_group(group, plan, predictors) for group in saved["groups"]]
    models = {
        at: _column_model(model, plan.columns[at], predictors) for at, model in saved["models"]
    }
    _require(list(models) == plan.targets, "columns to fill")
    numbers = {
        at for at in predictors.intersection(models) if plan.columns[at].kind in NUMBER_KINDS
    }
    refined = _positions(saved["refined"], numbers)
    return TableModel(plan, groups, dict(zip(plan.targets, models.values(), strict=True)), refined)


def _require(holds: Any, what: str) -> None:
    if not holds:
        raise ValueError(f"invalid {what}")


def whole_number(value: Any, low: float, high: float = math.inf) -> int:
    _require(type(value) is int and low <= value <= high, "whole number")
    return int(value)


def _integers(values: Any, width: int, low: int, high: int) -> IntMatrix:
    # Unlike NumPy, `array` takes nothing but a flat list of numbers.
    table = np.array(array.array("i", _listed(values)), dtype=np.int32)
    _require(((low <= table) & (table <= high)).all(), "index")
    return table.reshape(-1, width)


def _floats(values: Any, size: int, largest: float = _MAX_WEIGHT) -> Floats:
    numbers = np.array(array.array("d", _listed(values)))
    _require(len(numbers) == size and (np.abs(numbers) <= largest).all(), "list of numbers")
    return numbers


def _listed(values: Any) -> list[Any]:
    _require(isinstance(values, list), "list")
    return values


def _positions(values: Any, among: Container[int]) -> list[int]:
    positions = [whole_number(value, 0) for value in _listed(values)]
    is_unique = len(set(positions)) == len(positions)
    _require(is_unique and all(position in among for position in positions), "columns")
    return positions


def _plan(saved: dict[str, Any]) -> Plan:
    names = [str(name) for name in _listed(saved["names"])]
    _require(len(set(names)) == len(names), "column names")
    last = len(names) - 1
    columns = {whole_number(at, 0, last): _column(column) for at, column in saved["columns"]}
    return Plan(
        names,
        columns,
        _positions(saved["targets"], columns),
        _positions(saved["predictors"], columns),
        [Decision(*map(str, decision)) for decision in saved["decisions"]],
        {
            whole_number(at, 0, last): Decision(*map(str, decision))
            for at, decision in saved["unfillable"]
        },
    )


def _column(saved: dict[str, Any]) -> Column:
    name, kind, stored_as = str(saved["name"]), saved["kind"], saved["stored_as"]
    _require(stored_as is None or content_of(named_type(stored_as)), "type")
    if kind in LABEL_KINDS:
        levels = _listed(saved["levels"])
        _require(all(isinstance(level, str | int | float) for level in levels), "label")
        _require(0 < len(set(levels)) == len(levels) <= MAX_LEVELS, "labels")
        n_features = whole_number(saved["n_features"], 0, min(len(levels), MAX_FEATURES_PER_LABEL))
        return LabelColumn(name, kind, levels, n_features, stored_as)
    family = saved["family"]
    _require(kind in NUMBER_KINDS and family in ("number", *TEMPORAL), "kind")
    step, width = whole_number(saved["step"], 0, 2**62), whole_number(saved["width"], 1, MAX_WIDTH)
    low, high, floor, ceiling = ends = [saved[end] for end in ("low", "high", "floor", "ceiling")]
    _require(all(map(math.isfinite, ends)) and low <= high and floor <= ceiling, "range")
    _require(not step or all(type(end) is int for end in ends), "range")
    _require(not step or max(-low, high) <= MAX_WHOLE, "range")
    edges = _floats(saved["edges"], len(saved["edges"]), float(np.finfo(float).max))
    return NumberColumn(
        name, kind, family, low, high, floor, ceiling, step, edges, width, stored_as
    )


def _group(saved: dict[str, Any], plan: Plan, predictors: set[int]) -> EstimatedTogether:
    members, first_pass = _positions(saved["members"], predictors), saved["first_pass"]
    owners, widths = feature_layout(plan.columns[position] for position in members)
    size = len(owners)
    starts = _integers(first_pass["starts"], size, 0, 2**MAX_WIDTH).reshape(size)
    offsets, weights = _floats(first_pass["offsets"], size), _floats(first_pass["weights"], size**2)
    return EstimatedTogether(
        members, FirstPass(owners, widths, starts, offsets, weights.reshape(size, size))
    )


def _column_model(saved: dict[str, Any], column: Column, predictors: set[int]) -> ColumnModel:
    sources = _positions(saved["sources"], predictors)
    qubits = [_qubit(qubit, SIGNALS_PER_SOURCE * len(sources)) for qubit in saved["qubits"]]
    if isinstance(column, NumberColumn):
        _require(len(qubits) == 1 and saved["tree"] == [], "number of qubits")
        return NumberModel(column, sources, qubits)
    assert isinstance(column, LabelColumn)
    tree = _integers(saved["tree"], 2, -len(column.levels), len(qubits) - 1)
    _require(len(qubits) == len(tree) > 0, "number of qubits")
    # Each later qubit is reached once, from an earlier one, so every path ends.
    parents, _ = np.nonzero(tree >= 0)
    children = tree[tree >= 0]
    is_tree = (children > parents).all() and sorted(children) == list(range(1, len(qubits)))
    _require(is_tree, "tree of labels")
    return LabelModel(column, sources, qubits, tree)


def _qubit(saved: dict[str, Any], n_signals: int) -> QubitModel:
    if "circuit" in saved:
        conditions = tuple(
            Condition(
                whole_number(signal, 0, n_signals - 1),
                whole_number(low, MISSING, TOP),
                whole_number(high, MISSING, TOP),
                whole_number(digit, -1, MAX_WIDTH),
            )
            for signal, low, high, digit in saved["conditions"]
        )
        gates = saved["circuit"]["gates"]
        angles = _floats(saved["circuit"]["angles"], len(gates) + 1)
        return WiredCircuit(conditions, Circuit(len(conditions), gates, angles))
    registers = _integers(saved["registers"], 2, 0, TOP)
    products = _integers(saved["products"], 4, -MAX_LEVELS, TOP)
    levels = _integers(saved["levels"], 2, 0, TOP)
    factors = np.vstack([registers, products.reshape(-1, 2)])
    _require((factors < (n_signals, MAX_WIDTH + 1)).all(), "register")
    _require((factors[:, 0] >= 0).all(), "signal")
    _require((levels[:, 0] < n_signals).all(), "level")
    return AngleSum(
        float(_floats([saved["base"]], 1)[0]),
        registers,
        _floats(saved["register_angles"], len(registers)),
        levels,
        _floats(saved["level_angles"], len(levels)),
        products,
        _floats(saved["product_angles"], len(products)),
        _forest(saved["forest"], n_signals),
    )


def _forest(saved: dict[str, Any], n_signals: int) -> Forest:
    nodes = _integers(saved["nodes"], 4, MISSING, 2**31 - 2)
    roots = _integers(saved["roots"], 1, 0, len(nodes) - 1).ravel()
    splits = np.flatnonzero(nodes[:, CHILD])
    children, signals = nodes[splits, CHILD], nodes[splits, SIGNAL]
    reached = np.sort(np.concatenate([roots, children, children + 1]))
    _require((children > splits).all() and np.array_equal(reached, np.arange(len(nodes))), "tree")
    _require(((signals >= 0) & (signals < n_signals)).all(), "signal")
    return Forest(roots, nodes, _floats(saved["angles"], len(nodes)))
