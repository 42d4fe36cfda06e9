"""Circuit diagrams, as text and as a Matplotlib figure.

Qiskit's drawers read qubit names as LaTeX and repeat every wire in every fold. Here a long circuit
is cut into bands, and each band shows only the qubits that it touches.
"""

import unicodedata
from itertools import pairwise
from typing import Any, NamedTuple

from qimpute.errors import QimputeError, printable, require
from qimpute.quantum.operations import Operation, Rotation
from qimpute.quantum.program import Program

_CONTROLS = {1: "●", 0: "○"}
_NOT = "⊕"
_BAND_CHARACTERS = 110
_MAX_NAME_CHARACTERS = 60
_MAX_IMAGE_ROWS = 1200
_INCHES_PER_CHARACTER, _INCHES_PER_ROW = 0.085, 0.27

# What one step shows on each qubit that it touches.
Slice = dict[int, str]


class _Band(NamedTuple):
    qubits: list[int]
    columns: list[Slice]


def draw(program: Program, output: str) -> Any:
    if output not in ("text", "figure"):
        raise QimputeError(f'output must be "text" or "figure", not {output!r}.')
    return draw_text(program) if output == "text" else draw_figure(program)


def draw_text(program: Program) -> str:
    names = _labels(program)
    margin = max(map(_display_width, names))
    lines = []
    for band in _bands(program):
        for qubit in band.qubits:
            wire = ""
            for column in band.columns:
                crossing = "┼" if min(column) < qubit < max(column) else "─"
                wire += column.get(qubit, crossing).center(_width(column), "─")
            padding = " " * (margin - _display_width(names[qubit]))
            lines.append(f"{padding}{names[qubit]} ─{wire}─")
        lines.append("")
    return "\n".join(lines)


def draw_figure(program: Program) -> Any:
    figure_class = require("matplotlib.figure", "qiskit").Figure
    names, bands = _labels(program), _bands(program)
    n_rows = sum(len(band.qubits) + 1 for band in bands)
    if n_rows > _MAX_IMAGE_ROWS:
        raise QimputeError(
            f"A picture of this circuit would be {n_rows:,} wires high; the limit is "
            f"{_MAX_IMAGE_ROWS:,}. Draw it as text, or fit a smaller one with max_gates."
        )
    left = -max(map(_display_width, names)) - 3
    right = max(sum(map(_width, band.columns)) for band in bands) + 2
    figure = figure_class(((right - left) * _INCHES_PER_CHARACTER, n_rows * _INCHES_PER_ROW))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(left, right), ylim=(n_rows, 0))
    axes.set_axis_off()
    top = 1
    for band in bands:
        _draw_band(axes, band, names, top)
        top += len(band.qubits) + 1
    return figure


def _draw_band(axes: Any, band: _Band, names: list[str], top: int) -> None:
    row = {qubit: top + place for place, qubit in enumerate(band.qubits)}
    text = {"va": "center", "family": "monospace", "fontsize": 9, "parse_math": False}
    box = {"boxstyle": "round,pad=0.25", "facecolor": "#dbe9f6", "linewidth": 0.6}
    for qubit in band.qubits:
        axes.text(-2, row[qubit], names[qubit], ha="right", **text)

    marks: dict[str, list[tuple[float, int]]] = {"●": [], "○": [], _NOT: []}
    stems, edge = [], 0
    for column in band.columns:
        x = edge + _width(column) / 2
        edge += _width(column)
        stems.append((x, row[min(column)], row[max(column)]))
        for qubit, symbol in column.items():
            if symbol in marks:
                marks[symbol].append((x, row[qubit]))
            else:
                axes.text(x, row[qubit], symbol, ha="center", bbox=box, **text)
    axes.hlines(list(row.values()), -1, edge + 1, color="0.6", linewidth=0.7, zorder=0)
    axes.vlines(*zip(*stems, strict=True), color="black", linewidth=0.9, zorder=1)
    for symbol, marker, size, face in [
        ("●", "o", 6, "black"),
        ("○", "o", 6, "white"),
        (_NOT, "o", 11, "white"),
        (_NOT, "+", 11, "black"),
    ]:
        points = zip(*marks[symbol], strict=True)
        axes.plot(*points, linestyle="", marker=marker, markersize=size, mfc=face, mec="black")


def _column(step: Operation) -> Slice:
    if isinstance(step, Rotation):
        return {step.qubit: f"ry({2 * step.angle:.3g})"}
    return {index: _CONTROLS[value] for index, value in step.controls} | {step.qubit: _NOT}


def _bands(program: Program) -> list[_Band]:
    columns = [_column(step) for step in program.operations] or [{program.n_inputs: "ry(0)"}]
    starts, used = [0], 0
    for position, column in enumerate(columns):
        used += _width(column)
        if used > _BAND_CHARACTERS:
            starts.append(position)
            used = _width(column)
    cuts = [columns[start:stop] for start, stop in pairwise([*starts, len(columns)])]
    return [_Band(sorted(set().union(*cut)), cut) for cut in cuts]


def _width(column: Slice) -> int:
    return max(map(len, column.values())) + 2


def _labels(program: Program) -> list[str]:
    limit = _MAX_NAME_CHARACTERS
    # Cut from the middle: the end of a name is what tells a column's qubits apart.
    names = [
        name if len(name) <= limit else f"{name[: limit // 2 - 1]}…{name[-limit // 2 :]}"
        for name in map(printable, program.names)
    ]
    digits = len(str(len(names) - 1))
    return [f"{name}  {f'q{qubit}':<{digits + 1}}" for qubit, name in enumerate(names)]


def _display_width(text: str) -> int:
    return sum(
        0 if unicodedata.combining(char) else 1 + (unicodedata.east_asian_width(char) in "WF")
        for char in text
    )
