"""An export's maps in words: from cells to input bits, and from targets back to a value."""

import json
from collections.abc import Iterator
from textwrap import wrap
from typing import Any

from qimpute.errors import printable
from qimpute.export.circuits import Export, Part
from qimpute.export.maps import Json

_POSITION = "position = (arcsin(sqrt(p)) - pi/8) / (pi/4)"
_WITH_GAIN = "position = 1/2 + gain * (arcsin(sqrt(p)) - pi/4) / (pi/4)"
_REGISTER_TESTS = {"digit", "register_range"}


def legend(export: Export, inputs: list[str] | None = None) -> list[str]:
    """Returns the lines. `inputs` takes the place of the section that explains each input qubit."""
    column = _quoted(export.column)
    if export.first_pass:
        title = f"The first pass for {column}: circuits that estimate a row's other gaps."
        middle, last = _first_pass_registers(export.first_pass), _first_pass_readout(export)
    elif export.is_spread:
        title = f"Circuits that tell how {column} is spread round its fill."
        middle, last = _estimates(export), _spread_readout(export)
    else:
        title = f"Circuits that fill {column}."
        middle, last = _estimates(export), _readout(export)
    return [
        title,
        *_row(export),
        *(_inputs(export) + _excesses(export) if inputs is None else ["", *inputs]),
        *_gap_values(export),
        *_numbers(export),
        *middle,
        *last,
        *_neighbours(export),
        *_relations(export),
    ]


def as_lines(lines: list[str]) -> str:
    return "".join(f"{printable(line)}\n" for line in lines)


def _row(export: Export) -> Iterator[str]:
    if export.row:
        yield from _paragraph(
            f"THE ROW. The inputs are those of row {export.row['number']} of the data, as if its "
            f"{_quoted(export.column)} were a gap; each that is 1 gets a NOT first. Without noise, "
            "the targets read 1 with:"
        )
        for part, p in zip(export.parts, export.row["p"], strict=True):
            yield f"  circuit {part.number}: p = {p:.9g}"


def _inputs(export: Export) -> list[str]:
    heading = _paragraph(
        "FROM CELLS TO INPUT BITS. An empty cell, an infinity and a label unknown to the "
        "model are gaps. An input is 1 when its line holds. The targets follow the inputs, "
        "one for each circuit in order, and start at 0."
    )
    lines = [f"  q[{qubit}]: {input_in_words(entry)}" for qubit, entry in enumerate(export.inputs)]
    return heading + (lines or ["  There are no inputs."])


def _paragraph(text: str) -> list[str]:
    return ["", *wrap(text, 96)]


def _quoted(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def input_in_words(entry: Json) -> str:
    if "register" in entry:
        return f"binary digit {entry['digit']} of register {entry['register']} is 1"
    if "excess_of" in entry:
        return f"binary digit {entry['digit']} of the excess of circuit {entry['excess_of']} is 1"
    column = _quoted(entry["column"])
    if "digit" in entry:
        test = f"binary digit {entry['digit']} of the register of {column} is 1"
    elif "register_range" in entry:
        test = "the register of {} is from {} to {}".format(column, *entry["register_range"])
    elif "above" in entry:
        ends = [(">", entry["above"]), ("<=", entry["at_most"])]
        tests = [f"{column} {sign} {end!r}" for sign, end in ends if end is not None]
        test = " and ".join(tests) or f"{column} is observed"
    elif entry["one_of"]:
        test = f"{column} is {' or '.join(map(_quoted, entry['one_of']))}"
    else:
        return f"{column} is a gap" if entry["if_missing"] else "never"
    if not entry["estimated"]:
        return f"{test}; {entry['if_missing']} at a gap"
    without = f", or {entry['if_missing']} if there is none" if "one_of" in entry else ""
    return f"{test}; at a gap use the estimate{without}"


def _gap_values(export: Export) -> Iterator[str]:
    for name, column in export.columns.items():
        below, above = column.get("fences", (None, None))
        tests = [f"is {_quoted(value)}" for value in column.get("gap_values", ())]
        ends = [("<=", below), (">=", above)]
        tests += [f"{sign} {end!r}" for sign, end in ends if end is not None]
        if tests:
            yield f"  {_quoted(name)} is read as a gap where it {' or '.join(tests)}."


def _scale(column: Json) -> str:
    return "f(x) = asinh((x - {centre!r}) / {unit!r})".format(**column["scale"])


def _neighbours(export: Export) -> Iterator[str]:
    if not export.neighbours:
        return
    if measures := _measures(export):
        yield from _paragraph(
            "OTHER ROWS. These are not columns, but measures of the rows that share a row's group "
            "or are near it in time. They take a number as its position from 0 at its low to 1 at "
            "its high, not in its own units. The JSON export defines them."
        )
        yield from (f"  {_quoted(name)}" for name in measures)
    if constants := [name for name in export.neighbours["constants"] if name in export.columns]:
        yield from _paragraph(
            "ONE VALUE PER GROUP. A gap in these takes its group's value, and is then read as "
            "observed. Circuits fill it only if the group has none."
        )
        yield from (f"  {_quoted(name)}" for name in constants)


def _measures(export: Export) -> dict[str, Json]:
    """Returns the measures of other rows that an input reads, each described as a column."""
    read = {entry["column"] for entry in export.inputs if "neighbours" in entry}
    measures = export.neighbours["measures"] if export.neighbours else {}
    return {name: measure["map"] for name, measure in measures.items() if name in read}


def _relations(export: Export) -> Iterator[str]:
    if export.relations:
        yield from _paragraph(
            "RELATIONS. A gap that these determine is deduced first, and is then read as observed. "
            "Any other fill is moved as far as they need. The JSON export has them in full."
        )
        for rule in (it for it in export.relations["rules"] if not it["implied"]):
            words, asked = _quoted(rule["words"]), rule.get("follow_up")
            yield f"  {_quoted(asked)} applies only if {words}" if asked else f"  {words}"


def _numbers(export: Export) -> list[str]:
    columns = _measures(export) | export.columns
    numbers = {name: column for name, column in columns.items() if "low" in column}
    units = {name: column["unit"] for name, column in numbers.items() if column["unit"]}
    lines = [f"  {_quoted(name)} is counted in {unit}." for name, unit in units.items()]
    read = {entry.get("column") for entry in export.inputs if entry.keys() & _REGISTER_TESTS}
    registers = [
        f"  {_quoted(name)}: low {column['low']!r}, high {column['high']!r}, "
        f"top {2 ** column['digits'] - 1}{f', {_scale(column)}' if 'scale' in column else ''}"
        for name, column in numbers.items()
        if export.first_pass or name in read
    ]
    if registers:
        lines += _paragraph(
            "A number's register is round(top * (x - low) / (high - low)), kept from 0 to top. "
            "Halves round to even. Binary digit 0 is the least significant."
            + " Where an f is given, apply it to x, low and high first."
            * ("f(x)" in "".join(registers))
        )
    return lines + registers


def _estimates(export: Export) -> list[str]:
    if not any(entry["estimated"] for entry in export.inputs):
        return []
    return _paragraph(
        "Estimates are needed only for rows with further gaps. They come from the circuits that "
        "`qimpute export --first-pass` writes."
    )


def _excesses(export: Export) -> list[str]:
    line = "  circuit {}: low {low!r}, high {high!r}, step {step!r}, zero {zero}"
    held = [part for part in export.parts if "excess" in part.readout]
    lines = [line.format(part.number, **part.readout["excess"]) for part in held]
    heading = _paragraph(
        "EXCESS. Past 0 or pi/2, sin^2 would turn back, so rules subtract what the angle has "
        "beyond low or high. That excess is a register, computed classically. Take the circuit's "
        "final angle with this register at 0, less zero * step, and call it t. With h = t kept "
        "from low to high, the register is zero + round((t - h) / step)."
    )
    return lines and heading + lines


def _readout(export: Export) -> Iterator[str]:
    column = export.columns[export.column]
    if "labels" in column:
        yield from _paragraph(
            "FROM TARGETS TO A LABEL. Start at circuit 0 and follow what each target reads. "
            "One shot gives a random draw. The fill is the label whose path has the largest "
            "product of probabilities."
        )
        yield from map(_branches, export.parts)
        return
    yield ""
    yield "FROM THE TARGET TO A VALUE. With p the probability that the target reads 1:"
    yield f"  {_position(export)}{_gain(export.parts[0])}"
    for knee, end in zip(column.get("knees", ()), (0, 1), strict=False):
        if knee != end:
            yield f"  With u = (position - {knee!r}) / ({end} - {knee!r}), if u > 0 then"
            yield f"    position = {knee!r} + ({end} - {knee!r}) * u / (1 + u)"
    low, high = column["low"], column["high"]
    if "scale" in column:
        yield f"  f(value) = f({low!r}) + position * (f({high!r}) - f({low!r})),"
        yield f"    where {_scale(column)}"
    else:
        yield f"  value = {low!r} + position * ({high!r} - {low!r})"
    yield f"  Keep it from {column['floor']!r} to {column['ceiling']!r}."
    if column["step"]:
        yield f"  Round it to {low!r} plus a multiple of {column['step']}."
    elif "in_text" in column:
        yield f"  A text file gets it rounded to {column['in_text']['decimals']} decimal(s)."


def _position(export: Export) -> str:
    return _WITH_GAIN if any("gain" in part.readout for part in export.parts) else _POSITION


def _gain(part: Part) -> str:
    return f", with gain {part.readout['gain']!r}" if "gain" in part.readout else ""


def _branches(part: Part) -> str:
    ends = [*part.readout["if_0"].items(), *part.readout["if_1"].items()]
    zero, one = (f"circuit {end}" if key == "circuit" else _quoted(end) for key, end in ends)
    return f"  circuit {part.number}: 0 leads to {zero}, 1 to {one}"


def _spread_readout(export: Export) -> Iterator[str]:
    yield from _paragraph(
        "FROM TARGETS TO A SPREAD. Circuits that lead on choose among the column's spikes and "
        "bands, from circuit 0. A spread qubit scales a row's residuals by exp(16 * gain * "
        "(arcsin(sqrt(p)) - pi/4)), where a gain is 1 unless it is given. The residuals' "
        "distribution is classical, and is in the model file."
    )
    for part in export.parts:
        if own := part.readout.get("widens"):
            band = f" for {_quoted(own['part'])}" if own["part"] else ""
            limits = f"kept from {own['least']!r} to {own['most']!r}{_gain(part)}"
            yield f"  circuit {part.number}: the factor{band}, {limits}"
        else:
            yield _branches(part)


def _first_pass_registers(first_pass: Json) -> list[str]:
    lines = _paragraph(
        "REGISTERS. A label's register is top when the cell holds one of its labels, else 0."
    )
    for number, entry in enumerate(first_pass["registers"]):
        labels = f" is {' or '.join(map(_quoted, entry['one_of']))}" if "one_of" in entry else ""
        lines.append(
            f"  register {number}: {_quoted(entry['column'])}{labels}; "
            f"top {2 ** entry['digits'] - 1}, starts at {entry['start']} at a gap, "
            f"group {entry['group']}{', cumulative' if entry.get('cumulative') else ''}"
        )
    return lines


def _first_pass_readout(export: Export) -> Iterator[str]:
    assert export.first_pass
    yield from _paragraph(
        "FROM TARGETS TO ESTIMATES. In each group, run the circuits of the gaps' registers in "
        "order, each on the registers as they stand. With p the probability that its target "
        f"reads 1 and {_position(export)}, the register becomes round(top * position), kept "
        "from 0 to top. Repeat until a sweep moves no register by more than "
        f"{export.first_pass['tolerance']} * top, at most {export.first_pass['max_sweeps']} "
        "times." + " A gain is 1 unless it is given." * (_position(export) == _WITH_GAIN)
    )
    for part in export.parts:
        yield f"  circuit {part.number}: sets register {part.readout['sets_register']}{_gain(part)}"
    yield from _paragraph(
        "A number's estimate is its register. For a label, count its registers above top / 2. "
        "If they are cumulative and the count is n, take the first label of the nth register, "
        "or at n = 0 the column's first label. Otherwise take the label of the largest "
        "register, or at n = 0 no estimate."
    )
    for name, column in export.columns.items():
        if "labels" in column:
            yield f"  first label of {_quoted(name)}: {_quoted(column['labels'][0])}"
    if refinement := export.first_pass["refinement"]:
        yield from _paragraph(
            f"REFINING. Do this {refinement['rounds']} times. For each gap in a column below, run "
            "the circuit that `qimpute export` writes for that column, all on the same estimates. "
            "With new = round(top * position), kept from 0 to top, the estimate then becomes "
            f"round(old + {refinement['share']} * (new - old))."
        )
        yield from (f"  {_quoted(name)}" for name in refinement["columns"])
