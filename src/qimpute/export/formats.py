"""An export as the bytes of a file."""

import io
import json
from typing import Any

from qimpute.export.circuits import Export
from qimpute.export.legend import as_lines, legend
from qimpute.export.rules import rules_text
from qimpute.quantum import drawing, qasm
from qimpute.quantum.circuit import Circuit
from qimpute.quantum.devices import checked_device
from qimpute.quantum.operations import moved
from qimpute.quantum.program import Program, program_of


def as_qasm(export: Export, **options: Any) -> bytes:
    return qasm.to_qasm(_program(export, **options), notes=legend(export)).encode()


def as_json(export: Export) -> bytes:
    return f"{json.dumps(export.as_json())}\n".encode()


def as_rules(export: Export, all_rules: bool = False) -> bytes:
    return rules_text(export, all_rules=all_rules).encode()


def as_diagram(export: Export, lowered: bool = False) -> bytes:
    diagram = drawing.draw_text(_program(export, lowered=lowered))
    return f"{diagram}\n{as_lines(legend(export))}".encode()


def as_image(export: Export, image_format: str, lowered: bool = False) -> bytes:
    image = io.BytesIO()
    drawing.draw_figure(_program(export, lowered=lowered)).savefig(image, format=image_format)
    return image.getvalue()


def as_cost(export: Export, device: str | None = None) -> bytes:
    backend = checked_device(device)
    lines = ["circuit  form       qubits  two-qubit gates    depth"]
    for part in export.parts:
        for form, lowered in ("gate list", False), ("lowered", True):
            qubits, gates, depth = part.circuit.cost(backend, lowered=lowered)
            lines.append(f"{part.number:>7}  {form:<9}  {qubits:>6}  {gates:>15}  {depth:>7}")
    return as_lines(lines).encode()


def _program(export: Export, lowered: bool = False, **options: Any) -> Program:
    """Returns all circuits as one program. None changes the inputs, so they can run in turn."""
    inputs = tuple(entry["name"] for entry in export.inputs)
    if export.row:
        options["bits"] = export.row["bits"]
    frame = program_of(Circuit(inputs), **options)
    names = inputs + tuple(part.circuit.target for part in export.parts)
    operations = [step for step in frame.operations if step.qubit < len(inputs)]
    for target, part in enumerate(export.parts, start=len(inputs)):
        own = program_of(part.circuit, lowered=lowered).operations
        operations += moved(own, [*part.qubits, target])
    measured = range(frame.measured.start, len(names)) if frame.measured else range(0)
    return frame._replace(names=names, operations=operations, measured=measured)
