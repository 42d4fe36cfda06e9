"""A fitted table from the JSON values that `writing` gives.

The compiled kernels index without checking, so every index that reaches them is checked here, and
one that is out of range raises ValueError.
"""

import inspect
import math
from functools import partial
from typing import Any, cast

import numpy as np

from qimpute.bits.encoding import feature_layout
from qimpute.bits.neighbours.measures import OF_OTHER_COLUMNS, SORTS, Measure, NeighbourInput
from qimpute.bits.neighbours.series import Line
from qimpute.bits.readout import Hold
from qimpute.bits.signals import SIGNALS_PER_SOURCE, Condition
from qimpute.model.angle_sum import CHILD, SIGNAL, AngleSum, Forest
from qimpute.model.column_model import ColumnModel, LabelModel, NumberModel
from qimpute.model.file.checked_values import (
    checked_floats,
    checked_integers,
    checked_list,
    checked_positions,
    must_hold,
    whole_number,
)
from qimpute.model.file.saved_plans import parse_column, parse_plan
from qimpute.model.file.saved_spreads import parse_spread
from qimpute.model.first_pass import EstimatedTogether, FirstPass
from qimpute.model.posterior import Posterior
from qimpute.model.qubit import QubitModel, WiredCircuit
from qimpute.model.spread import Spread
from qimpute.model.table_model import Fitted, TableModel, TextRounding
from qimpute.planning.plan import Plan
from qimpute.quantum.circuit import Circuit
from qimpute.tables.kinds.column import MISSING, TOP, Column
from qimpute.tables.kinds.describing_numbers import MAX_WIDTH
from qimpute.tables.kinds.inference import MAX_LEVELS
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.kinds.number_column import NumberColumn


def parse_fitted(document: dict[str, Any]) -> Fitted:
    model = _table_model(document["model"])
    n_columns, names = len(model.plan.names), document["feature_names"]
    names, has_names = None if names is None else list(map(str, names)), document["has_names"]
    is_complete = names is None or len(names) == n_columns
    if not is_complete or not isinstance(has_names, bool) or (names and not has_names):
        raise ValueError("its column names disagree")
    with_gaps = [whole_number(at, 0, n_columns - 1) for at in document["with_gaps"]]
    rounding = {
        whole_number(at, 0, n_columns - 1): TextRounding(whole_number(decimals, 0), bool(exponent))
        for at, decimals, exponent in document["text_rounding"]
    }
    return Fitted(model, with_gaps, has_names, names, rounding)


def _table_model(saved: dict[str, Any]) -> TableModel:
    plan = parse_plan(saved["plan"])
    predictors = set(plan.predictors)
    blocks = [_block(block, plan, predictors) for block in saved["groups"]]
    models = {at: _column_model(model, plan, at) for at, model in saved["models"]}
    must_hold(list(models) == plan.targets, "columns to fill")
    numbers = {at for at in predictors & models.keys() if isinstance(models[at], NumberModel)}
    numbers = {at for at in numbers if not models[at].neighbour_inputs}
    refined = checked_positions(saved["refined"], numbers)
    spreads = {whole_number(at, 0): _spread(own, models[at]) for at, own in saved["spreads"]}
    posteriors = {whole_number(at, 0): _posterior(it, models[at]) for at, it in saved["posteriors"]}
    models = dict(zip(plan.targets, models.values(), strict=True))
    return TableModel(plan, blocks, models, refined, spreads, posteriors)


def _spread(saved: dict[str, Any], model: ColumnModel) -> Spread:
    must_hold(isinstance(model, NumberModel), "column with quantiles")
    circuits = partial(_circuits, sources=model.sources, inputs=model.neighbour_inputs)
    return parse_spread(saved, cast(NumberModel, model), circuits)


def _posterior(saved: dict[str, Any], model: ColumnModel) -> Posterior:
    directions = [_qubit(it, SIGNALS_PER_SOURCE * len(model.sources)) for it in saved["directions"]]
    must_hold(directions, "posterior")
    return Posterior(directions, checked_floats([saved["n_rows"]], 1, 1e30).item())


def _block(saved: dict[str, Any], plan: Plan, predictors: set[int]) -> EstimatedTogether:
    members, first_pass = checked_positions(saved["members"], predictors), saved["first_pass"]
    owners, widths = feature_layout(plan.columns[at] for at in members)
    size = len(owners)
    starts = checked_integers(first_pass["starts"], size, 0, 2**MAX_WIDTH).reshape(size)
    offsets = checked_floats(first_pass["offsets"], size)
    weights = checked_floats(first_pass["weights"], size**2).reshape(size, size)
    unread = first_pass.get("unread")
    if unread is not None:
        unread = checked_integers(unread, size, 0, MAX_WIDTH).reshape(size, size)
    parsed = FirstPass(owners, widths, starts, offsets, weights, unread, bool(first_pass["folds"]))
    return EstimatedTogether(members, parsed)


def _column_model(saved: dict[str, Any], plan: Plan, at: int) -> ColumnModel:
    inputs = [_neighbour_input(item, plan, at) for item in checked_list(saved["neighbour_inputs"])]
    sources = checked_positions(saved["sources"], set(plan.predictors))
    return _circuits(saved, plan.columns[at], sources, inputs)


def _circuits(
    saved: dict[str, Any], column: Column, sources: list[int], inputs: list[NeighbourInput]
) -> ColumnModel:
    n_signals = SIGNALS_PER_SOURCE * (len(sources) + len(inputs))
    qubits = [_qubit(qubit, n_signals) for qubit in saved["qubits"]]
    if isinstance(column, NumberColumn):
        must_hold(len(qubits) == 1 and saved["tree"] == [], "number of qubits")
        folds = bool(saved["folds"])
        return NumberModel(column, sources, qubits, neighbour_inputs=inputs, folds=folds)
    assert isinstance(column, LabelColumn)
    tree = checked_integers(saved["tree"], 2, -len(column.levels), len(qubits) - 1)
    must_hold(len(qubits) == len(tree) > 0, "number of qubits")
    # Each later qubit is reached once, from an earlier one, so every path ends.
    parents, _ = np.nonzero(tree >= 0)
    children = tree[tree >= 0]
    is_tree = (children > parents).all() and sorted(children) == list(range(1, len(qubits)))
    must_hold(is_tree, "tree of labels")
    holds = tuple(Hold(*checked_floats(it, 3, np.pi / 2).tolist()) for it in saved["holds"])
    is_valid = all(0 <= low < high and step >= 1 / TOP for low, high, step in holds)
    must_hold(is_valid and len(holds) in (0, len(qubits)), "ends of an angle")
    return LabelModel(column, sources, qubits, tree, holds, neighbour_inputs=inputs)


def _neighbour_input(saved: dict[str, Any], plan: Plan, target: int) -> NeighbourInput:
    sort, (at, feature), column = saved["sort"], saved["line"], parse_column(saved["column"])
    read = plan.columns[whole_number(at, 0)]
    n_numbers = len(inspect.signature(SORTS[sort]).parameters) - 2
    numbers = checked_floats(saved["numbers"], n_numbers).tolist()
    must_hold(plan.structure and (at == target or sort in OF_OTHER_COLUMNS), "neighbour input")
    if sort.startswith("label"):
        levels = getattr(read, "levels", None)
        must_hold(isinstance(column, LabelColumn) and column.levels == levels, "labels")
        return NeighbourInput(Measure(sort, Line(at), default=math.nan), column)
    has_reach = "nearby" not in sort or numbers[0] >= 1
    must_hold(isinstance(column, NumberColumn) and has_reach, "measure")
    # A label that never repeats has no feature, and whether a cell is alone needs none.
    n_features = 1 if sort == "alone" else len(read.widths)
    line = Line(at, whole_number(feature, 0, n_features - 1))
    default = checked_floats([saved["default"]], 1).item()
    return NeighbourInput(Measure(sort, line, tuple(numbers), default), column)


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
        angles = checked_floats(saved["circuit"]["angles"], len(gates) + 1)
        return WiredCircuit(conditions, Circuit(len(conditions), gates, angles))
    registers = checked_integers(saved["registers"], 2, 0, TOP)
    products = checked_integers(saved["products"], 4, -MAX_LEVELS, TOP)
    levels = checked_integers(saved["levels"], 2, 0, TOP)
    factors = np.vstack([registers, products.reshape(-1, 2)])
    must_hold((factors < (n_signals, MAX_WIDTH + 1)).all(), "register")
    must_hold((factors[:, 0] >= 0).all(), "signal")
    must_hold((levels[:, 0] < n_signals).all(), "level")
    return AngleSum(
        float(checked_floats([saved["base"]], 1)[0]),
        registers,
        checked_floats(saved["register_angles"], len(registers)),
        levels,
        checked_floats(saved["level_angles"], len(levels)),
        products,
        checked_floats(saved["product_angles"], len(products)),
        _forest(saved["forest"], n_signals),
    )


def _forest(saved: dict[str, Any], n_signals: int) -> Forest:
    nodes = checked_integers(saved["nodes"], 4, MISSING, 2**31 - 2)
    roots = checked_integers(saved["roots"], 1, 0, len(nodes) - 1).ravel()
    splits = np.flatnonzero(nodes[:, CHILD])
    children, signals = nodes[splits, CHILD], nodes[splits, SIGNAL]
    reached = np.sort(np.concatenate([roots, children, children + 1]))
    must_hold((children > splits).all() and np.array_equal(reached, np.arange(len(nodes))), "tree")
    must_hold(((signals >= 0) & (signals < n_signals)).all(), "signal")
    return Forest(roots, nodes, checked_floats(saved["angles"], len(nodes)))
