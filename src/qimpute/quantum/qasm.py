"""OpenQASM 3, written directly: Qiskit's exporter unrolls each many-controlled NOT."""

import json
from collections.abc import Sequence

from qimpute.quantum.operations import Operation, Rotation
from qimpute.quantum.program import Program

_NAMED_NOTS = {(): "x", (1,): "cx", (1, 1): "ccx"}


def to_qasm(program: Program, notes: Sequence[str] = ()) -> str:
    """`notes` become comments, and may hold any text."""
    lines = ["OPENQASM 3.0;", 'include "stdgates.inc";', ""]
    if notes:
        lines += [*(f"// {_inert(note)}".rstrip() for note in notes), ""]
    for qubit, name in enumerate(program.names):
        # A JSON string, so that the exact name can be read back.
        quoted = _inert(json.dumps(name, ensure_ascii=False))
        lines.append(f"// q[{qubit}]: {quoted}{' (target)' if qubit >= program.n_inputs else ''}")
    lines.append(f"qubit[{len(program.names)}] q;")
    if program.measured:
        lines.append(f"bit[{len(program.measured)}] c;")
    lines.append("")
    if borrowable := program.borrowable_inputs():
        lines += ["// Turns by zero keep a transpiler from using these inputs as scratch qubits."]
        lines += [_statement(Rotation(qubit, 0.0)) for qubit in borrowable]
    lines += [f"h q[{qubit}];" for qubit in program.hadamards]
    lines += map(_statement, program.operations)
    lines += [f"c[{bit}] = measure q[{qubit}];" for bit, qubit in enumerate(program.measured)]
    return "\n".join(lines) + "\n"


def _inert(text: str) -> str:
    """Escape whatever could end a comment early or carry it on."""
    text = "".join(char if char.isprintable() else json.dumps(char)[1:-1] for char in text)
    # Some readers strip block comments, or join continued lines, before they parse.
    text = text.replace("/*", "/\\u002a").replace("*/", "\\u002a/").rstrip()
    return text[:-1] + "\\u005c" if text.endswith("\\") else text


def _statement(step: Operation) -> str:
    if isinstance(step, Rotation):
        return f"ry({2 * step.angle!r}) q[{step.qubit}];"
    values = tuple(value for _, value in step.controls)
    # One modifier per control, because importers disagree on what negctrl(n) means.
    modifiers = "".join("ctrl @ " if value else "negctrl @ " for value in values)
    qubits = ", ".join(f"q[{qubit}]" for qubit in [*dict(step.controls), step.qubit])
    return f"{_NAMED_NOTS.get(values, modifiers + 'x')} {qubits};"
