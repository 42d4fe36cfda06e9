"""A column's circuits with all that is needed to use them elsewhere, as JSON values.

The keys are a public format, described in docs/export.md.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qimpute.arrays import Bits
from qimpute.bits.encoding import EncodedRows
from qimpute.bits.signals import Condition
from qimpute.errors import QimputeError
from qimpute.export import maps
from qimpute.export.maps import FORMAT_2_KEYS, Json
from qimpute.model.column_model import LabelModel
from qimpute.model.first_pass import MAX_SWEEPS, TOLERANCE
from qimpute.model.qubit import EXCESS, WiredCircuit
from qimpute.model.spread import Spread
from qimpute.model.table_model import REFINING_ROUNDS, REFINING_SHARE, Fitted, TableModel
from qimpute.quantum.circuit import Circuit
from qimpute.tables.kinds.column import MISSING, Column
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.kinds.number_column import NumberColumn


class Part(NamedTuple):
    """One circuit: where its inputs lie among the shared ones, and what to do with its target."""

    number: int
    circuit: Circuit
    qubits: list[int]
    readout: Json


class Export(NamedTuple):
    """Circuits that share their input qubits. The targets follow those, in order."""

    column: str
    columns: dict[str, Json]
    inputs: list[Json]
    parts: list[Part]
    first_pass: Json | None = None
    relations: Json | None = None
    neighbours: Json | None = None
    # One row's `number`, its input `bits`, and each circuit's `p` on them.
    row: Json | None = None
    is_spread: bool = False

    def as_json(self) -> Json:
        circuits = [
            {
                "number": number,
                "target": circuit.target,
                **readout,
                "gates": [[(qubits[at], value) for at, value in gate] for gate in circuit.gates],
                "angles": circuit.angles.tolist(),
            }
            for number, circuit, qubits, readout in self.parts
        ]
        is_plain = all(FORMAT_2_KEYS.isdisjoint(column) for column in self.columns.values())
        version = 1 if is_plain and not (self.relations or self.neighbours) else 2
        is_held = any(it.keys() & {"gain", "excess"} for it in circuits)
        return {
            "format": 3 if is_held or self.is_spread else version,
            "column": self.column,
            "columns": self.columns,
            "first_pass": self.first_pass,
            "inputs": self.inputs,
            "circuits": circuits,
            **({"relations": self.relations} if self.relations else {}),
            **({"neighbours": self.neighbours} if self.neighbours else {}),
            **({"row": self.row} if self.row else {}),
        }


def column_export(
    fitted: Fitted, target: int, only: int | None = None, spread: bool = False
) -> Export:
    """The circuits that fill a column or those of its `spread`, or only the one of that number."""
    model = fitted.model
    own, columns = model.models[target], model.plan.columns
    wired_circuits = model.wired_circuits(target, spread)
    readouts = _branches(own) if isinstance(own, LabelModel) else [{"fills": own.column.name}]
    if spread:
        readouts = _spread_readouts(model.spreads[target])
    fixed, read = _fixed_estimates(model), own.read_columns(columns)

    def describe(condition: Condition) -> Json:
        source = condition.tested.source
        if source >= len(own.sources):
            return _input(condition, read[source], MISSING) | {"neighbours": True}
        return _input(condition, read[source], fixed.get(own.sources[source]))

    inputs, parts = _shared(wired_circuits, readouts, describe, only)
    used = {own.column.name, *(it.get("column") for it in inputs if "neighbours" not in it)}
    used |= {columns[item.measure.line.column].name for item in own.neighbour_inputs}
    described, relations = _context(fitted, [at for at in columns if columns[at].name in used])
    neighbours = maps.described_neighbours(fitted, own.neighbour_inputs)
    return Export(
        own.column.name, described, inputs, parts, None, relations, neighbours, is_spread=spread
    )


def _branches(model: LabelModel, leaf: str = "label") -> list[Json]:
    return [
        {
            key: {leaf: model.column.levels[~branch]} if branch < 0 else {"circuit": branch}
            for key, branch in zip(("if_0", "if_1"), branches, strict=True)
        }
        for branches in model.tree.tolist()
    ]


def _spread_readouts(spread: Spread) -> list[Json]:
    names = spread.parts.column.levels if spread.parts else [None]
    return (_branches(spread.chooser, "part") if spread.chooser else []) + [
        {"widens": {"part": names[part], "least": it.widening.least, "most": it.widening.most}}
        for part, it in spread.curves.items()
        if it.widening
    ]


def _context(fitted: Fitted, used: list[int]) -> tuple[dict[str, Json], Json | None]:
    """The columns that circuits use, and the relations if any of those columns is part of one."""
    plan = fitted.model.plan
    used += [] if plan.structure.time is None else [plan.structure.time]
    if set(used).isdisjoint(plan.relations.order):
        return maps.described_columns(fitted, used), None
    used = [*dict.fromkeys(used + plan.relations.order)]
    return maps.described_columns(fitted, used), maps.described_relations(plan)


def first_pass_export(
    fitted: Fitted, target: int, only: int | None = None, spread: bool = False
) -> Export:
    """The circuits that estimate the other gaps in a row, for the column's circuits to read."""
    model, filling = fitted.model, column_export(fitted, target, spread=spread)
    columns = model.plan.columns
    needed = {entry["column"] for entry in filling.inputs if entry["estimated"]}
    if not needed:
        raise QimputeError(
            f"The circuits of {filling.column!r} need no first pass. Leave out --first-pass."
        )
    refined, read = _estimates_behind(model, {at for at in columns if columns[at].name in needed})
    blocks = [block for block in model.blocks if read.intersection(block.members)]
    registers: list[Json] = []
    wired_circuits = []
    for number, block in enumerate(blocks):
        for wired in model.first_pass_circuits(block):
            conditions = (c._replace(signal=c.signal + len(registers)) for c in wired.conditions)
            wired_circuits.append(replace(wired, conditions=tuple(conditions)))
        own = [entry for at in block.members for entry in maps.described_registers(columns[at])]
        for entry, start in zip(own, block.first_pass.starts.tolist(), strict=True):
            registers.append(entry | {"start": start, "group": number})
    readouts = [{"sets_register": number} for number in range(len(wired_circuits))]
    inputs, parts = _shared(
        wired_circuits, readouts, lambda it: {"register": it.signal, "digit": it.digit}, only
    )
    described, relations = _context(fitted, [at for block in blocks for at in block.members])
    names = [columns[at].name for at in refined]
    refinement = {"columns": names, "rounds": REFINING_ROUNDS, "share": REFINING_SHARE}
    steps: Json = {"max_sweeps": MAX_SWEEPS, "tolerance": TOLERANCE, "registers": registers}
    steps["refinement"] = refinement if refined else None
    neighbours = maps.described_neighbours(fitted, [])
    return Export(filling.column, described, inputs, parts, steps, relations, neighbours)


def _estimates_behind(model: TableModel, needed: set[int]) -> tuple[list[int], set[int]]:
    """The refined columns that these estimates rest on, and all the columns that are read."""
    read, refined = set(needed), set[int]()
    while further := read.intersection(model.refined) - refined:
        refined |= further
        read.update(source for at in further for source in model.models[at].sources)
    return sorted(refined), read


def _shared(
    wired_circuits: Sequence[WiredCircuit],
    readouts: Sequence[Json],
    describe: Callable[[Condition], Json],
    only: int | None,
) -> tuple[list[Json], list[Part]]:
    if only is not None and not 0 <= only < len(wired_circuits):
        raise QimputeError(
            f"There is no circuit {only}; they run from 0 to {len(wired_circuits) - 1}."
        )
    inputs: list[Json] = []
    # Each circuit has an excess of its own, so those inputs are told apart by its number.
    qubit_of: dict[tuple[Condition, int | None], int] = {}
    parts = []
    for number in range(len(wired_circuits)) if only is None else [only]:
        wired, readout, qubits = wired_circuits[number], readouts[number].copy(), []
        for condition, name in zip(wired.conditions, wired.circuit.inputs, strict=True):
            owner = number if condition.signal == EXCESS else None
            if (condition, owner) not in qubit_of:
                qubit_of[condition, owner] = len(inputs)
                own = describe(condition) if owner is None else _excess_input(owner, condition)
                inputs.append({"name": name} | own)
            qubits.append(qubit_of[condition, owner])
        if wired.gain != 1:
            readout["gain"] = wired.gain
        if wired.excess:
            readout["excess"] = wired.excess.hold._asdict() | {"zero": wired.excess.zero}
        parts.append(Part(number, wired.circuit, qubits, readout))
    return inputs, parts


def _excess_input(circuit: int, condition: Condition) -> Json:
    name = f"excess of circuit {circuit}, bit {condition.digit}"
    return {"name": name, "excess_of": circuit, "digit": condition.digit, "estimated": False}


def _fixed_estimates(model: TableModel) -> dict[int, int]:
    """The completed signal at a gap, for the columns whose first pass reads nothing."""
    fixed: dict[int, int] = {}
    for block in model.blocks:
        if not block.first_pass.weights.any():
            gaps = {at: np.array([np.nan]) for at in block.members}
            row = EncodedRows(model.plan.columns, gaps)
            block.estimate(row)
            fixed |= {at: int(row.completed(at)[0]) for at in block.members}
    return {at: signal for at, signal in fixed.items() if at not in model.refined}


def _input(condition: Condition, column: Column, fixed_estimate: int | None) -> Json:
    def holds(signal: int) -> bool:
        return bool(condition._replace(signal=0).holds(np.array([[signal]]))[0])

    is_completed = condition.tested.completed
    at_gap = fixed_estimate if is_completed else MISSING
    test: Json
    if isinstance(column, LabelColumn):
        test = {"one_of": [label for code, label in enumerate(column.levels) if holds(code)]}
    else:
        assert isinstance(column, NumberColumn)
        test = _number_test(condition, column)
    if_missing = int(holds(MISSING if at_gap is None else at_gap))
    return {"column": column.name, **test, "estimated": at_gap is None, "if_missing": if_missing}


def _number_test(condition: Condition, column: NumberColumn) -> Json:
    if condition.digit >= 0:
        return {"digit": condition.digit}
    if condition.tested.completed:
        return {"register_range": [max(condition.low, 0), min(condition.high, column.top)]}
    if condition.high == MISSING or condition.low > len(column.edges):
        return {"one_of": []}
    ends = [None, *column.edges.tolist(), None]
    above, at_most = max(condition.low, 0), min(condition.high + 1, len(ends) - 1)
    return {"above": ends[above], "at_most": ends[at_most]}


def with_row(export: Export, number: int, bits: Sequence[Bits]) -> Export:
    """Adds a row. `bits` are its inputs for each of the column's circuits, exported or not."""
    shared = [0] * len(export.inputs)
    for part in export.parts:
        for qubit, bit in zip(part.qubits, bits[part.number], strict=True):
            shared[qubit] = int(bit)
    shares = [part.circuit.probabilities(bits[part.number]).item() for part in export.parts]
    return export._replace(row={"number": number, "bits": shared, "p": shares})
