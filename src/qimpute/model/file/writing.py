"""A fitted table as JSON values. The keys written here are the format, whatever the code calls
the things that they hold. A change to them needs a step in `migrations`.
"""

import math
from typing import Any

from numpy.typing import NDArray

from qimpute.bits.neighbours.measures import NeighbourInput
from qimpute.model.angle_sum import AngleSum
from qimpute.model.column_model import ColumnModel, LabelModel, NumberModel
from qimpute.model.file.migrations import Document
from qimpute.model.file.saved_plans import dump_column, dump_plan
from qimpute.model.file.saved_spreads import dump_spread
from qimpute.model.first_pass import EstimatedTogether
from qimpute.model.qubit import QubitModel
from qimpute.model.table_model import Fitted


def dump_fitted(fitted: Fitted) -> Document:
    model = fitted.model
    return {
        "model": {
            "plan": dump_plan(model.plan),
            "groups": [_block(block) for block in model.blocks],
            "models": [[at, _column_model(own)] for at, own in model.models.items()],
            "refined": model.refined,
            "spreads": [[at, dump_spread(own, _circuits)] for at, own in model.spreads.items()],
            "posteriors": [
                [at, {"directions": [_qubit(it) for it in own.directions], "n_rows": own.n_rows}]
                for at, own in model.posteriors.items()
            ],
        },
        "with_gaps": fitted.with_gaps,
        "has_names": fitted.has_names,
        "feature_names": fitted.feature_names,
        "text_rounding": [[at, *rounding] for at, rounding in fitted.text_rounding.items()],
    }


def _flat(array: NDArray[Any]) -> list[Any]:
    return array.ravel().tolist()


def _neighbour_input(item: NeighbourInput) -> Document:
    sort, (column, feature), numbers, default = item.measure
    return {
        "sort": sort,
        "line": [column, feature],
        "numbers": numbers,
        "default": None if math.isnan(default) else default,
        "column": dump_column(item.column),
    }


def _block(block: EstimatedTogether) -> Document:
    first_pass = block.first_pass
    return {
        "members": block.members,
        "first_pass": {
            "starts": _flat(first_pass.starts),
            "offsets": _flat(first_pass.offsets),
            "weights": _flat(first_pass.weights),
            "unread": None if first_pass.unread is None else _flat(first_pass.unread),
            "folds": first_pass.folds,
        },
    }


def _column_model(model: ColumnModel) -> Document:
    return {
        "sources": model.sources,
        "neighbour_inputs": [_neighbour_input(item) for item in model.neighbour_inputs],
        **_circuits(model),
    }


def _circuits(model: ColumnModel) -> Document:
    return {
        "qubits": [_qubit(qubit) for qubit in model.qubits],
        "tree": _flat(model.tree) if isinstance(model, LabelModel) else [],
        "holds": model.holds if isinstance(model, LabelModel) else [],
        "folds": isinstance(model, NumberModel) and model.folds,
    }


def _qubit(qubit: QubitModel) -> Document:
    """Any qubit's model can be saved as its gate list; a sum of angles has a shorter form."""
    if not isinstance(qubit, AngleSum):
        wired = qubit.wired()
        return {
            "conditions": [[it.signal, it.low, it.high, it.digit] for it in wired.conditions],
            "circuit": {"gates": wired.circuit.gates, "angles": _flat(wired.circuit.angles)},
        }
    return {
        "base": qubit.base,
        "registers": _flat(qubit.registers),
        "register_angles": _flat(qubit.register_angles),
        "levels": _flat(qubit.levels),
        "level_angles": _flat(qubit.level_angles),
        "products": _flat(qubit.products),
        "product_angles": _flat(qubit.product_angles),
        "forest": {
            "roots": _flat(qubit.forest.roots),
            "nodes": _flat(qubit.forest.nodes),
            "angles": _flat(qubit.forest.angles),
        },
    }
