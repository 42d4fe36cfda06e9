"""An export for people: each register as one rule in its column's units, and the largest rules."""

import math
from functools import partial
from textwrap import wrap

from qimpute.circuit import words
from qimpute.circuit.rules import Rule, rules_from_gates
from qimpute.circuit.words import Digit, Factor, Rate, Term, term_in_words
from qimpute.errors import printable
from qimpute.export.circuits import Export, Part
from qimpute.export.legend import as_lines, input_in_words, legend
from qimpute.export.maps import Json
from qimpute.tables.kinds.scales import Scale
from qimpute.tables.times import NANOSECONDS, time_text

# About a screenful. Boosted trees add hundreds of small rules, which nobody reads.
_MOST_RULES = 40
_ESTIMATE = " (or its estimate)"
_HOW_TO_READ = (
    "READING THE RULES. An empty cell, an infinity and a label unknown to the model are gaps. A "
    'test fails at a gap, so that its "not" holds, unless it reads an estimate or is listed here.'
)
_HOW_NUMBERS_COUNT = (
    'A number with "per" before it, or with "(or its estimate)" or "(rounded)" after it, is first '
    "moved to the nearest value that its register can hold."
)
_HOW_PRODUCTS_COUNT = 'Two "per"s in one rule multiply.'
_HOW_LOG_STEPS_COUNT = (
    "A log step is a rise of ln 2 in f(x), which far from zero is about a doubling."
)
_TIME_UNITS = {"day": NANOSECONDS["D"], "hour": 3600e9, "minute": 60e9, "second": 1e9}


def rules_text(export: Export, *, all_rules: bool) -> str:
    """Returns each circuit's rules, and a key to the inputs whose names leave something out."""
    sections, tested, rated = [], set[int](), list[tuple[Part, Term]]()
    for part in export.parts:
        circuit = part.circuit
        if paired := rules_from_gates(circuit.gates, circuit.angles.tolist()):
            names = [_name(export, export.inputs[qubit]) for qubit in part.qubits]
            base, rules, holding = _without_excess(export, part, *paired)
            terms = words.gathered(rules, _digits(export, part, names))
            shown, remarks = (terms, []) if all_rules else _shortened(export, part, terms)
            steps = [term_in_words(term, names, partial(_rate, export, part)) for term in shown]
            text = words.as_instructions(base, [*steps, *remarks, *holding], circuit.target)
            tested |= {part.qubits[index] for term in shown for index, _ in term.controls}
            rated += [(part, term) for term in shown if term.factors]
        else:
            text = circuit.describe()
            tested.update(part.qubits)
        sections.append(f"CIRCUIT {part.number}\n{text}")
    return "\n".join([*sections, as_lines(legend(export, inputs=_key(export, tested, rated)))])


def _without_excess(
    export: Export, part: Part, base: float, rules: list[Rule]
) -> tuple[float, list[Rule], list[str]]:
    """Returns the base and the rules on cells, and one sentence for the rules on the excess."""
    if not (excess := part.readout.get("excess")):
        return base, rules, []
    on_cells = ["excess_of" not in export.inputs[qubit] for qubit in part.qubits]
    rules = [rule for rule in rules if all(on_cells[index] for index, _ in rule.controls)]
    holding = "Take off what lies outside {low:.6g} to {high:.6g}, rounded to steps of {step!r}."
    return base - excess["zero"] * excess["step"], rules, [holding.format(**excess)]


def _name(export: Export, entry: Json) -> str:
    name, column = str(entry["name"]), str(entry.get("column"))
    if "register_range" in entry and _is_too_narrow(_number(export, entry)):
        name = "{}{}, register {} to {}".format(column, _ESTIMATE, *entry["register_range"])
    # A measure of other rows is never estimated.
    if "neighbours" in entry and name.startswith(column + _ESTIMATE):
        rounded = " (rounded)" if "register_range" in entry else ""
        return column + rounded + name.removeprefix(column + _ESTIMATE)
    return name


def _says_alone(export: Export, entry: Json) -> bool:
    """Whether the input is 1 for a cell with no known neighbour."""
    if not export.neighbours or "neighbours" not in entry or entry.get("above") is None:
        return False
    return bool(export.neighbours["measures"][entry["column"]]["sort"] == "alone")


def _is_too_narrow(number: Json) -> bool:
    """Whether the seven digits in a test's name may fail to tell the register's values apart."""
    low, high, scale = number["low"], number["high"], number.get("scale")
    if scale and not scale["centre"] and low <= scale["unit"]:
        return False
    finest = min(high - low, scale["unit"]) if scale else high - low
    return bool(finest / 2 ** number["digits"] < 1e-6 * max(-low, high))


def _digits(export: Export, part: Part, names: list[str]) -> dict[int, Digit]:
    """Returns the inputs that are a register's digits. A label may only be spelled like one."""
    found = words.digits_by_name(names).items()
    return {index: digit for index, digit in found if "digit" in export.inputs[part.qubits[index]]}


def _shortened(export: Export, part: Part, terms: list[Term]) -> tuple[list[Term], list[str]]:
    """The terms to show, which include every register, and lines that count the others."""
    entries = [export.inputs[qubit] for qubit in part.qubits]
    alone = {(index, 1) for index, entry in enumerate(entries) if _says_alone(export, entry)}
    # A cell without neighbours is rare, but its rules are large and would crowd out the rest.
    usual = [term for term in terms if alone.isdisjoint(term.controls)]
    small, remarks = [term for term in usual if not term.factors][_MOST_RULES:], []
    if small:
        largest = small[0].largest_turn
        remarks.append(f"Left out: {len(small):,} smaller rule(s) of up to {largest:.2g} each.")
    if n_alone := len(terms) - len(usual):
        remarks.append(f"Left out: {n_alone:,} rule(s) for a cell with no known neighbour.")
    if remarks:
        remarks[-1] += " They add up, so to compute a fill list them with --all-rules."
    hidden = set(small)
    return [term for term in usual if term not in hidden], remarks


def _number(export: Export, entry: Json) -> Json:
    """The number whose register an input reads."""
    if "neighbours" in entry:
        assert export.neighbours
        return dict(export.neighbours["measures"][entry["column"]]["map"])
    if export.first_pass:
        entry = export.first_pass["registers"][entry["register"]]
        if "one_of" in entry:
            return {"low": 0, "high": 1, "digits": entry["digits"], "unit": None}
    return export.columns[entry["column"]]


def _is_whole(export: Export, part: Part, factor: Factor) -> bool:
    number = _number(export, export.inputs[part.qubits[factor.inputs[0]]])
    return len(factor.inputs) == number["digits"] and bool(number["low"] < number["high"])


def _rate(export: Export, part: Part, factor: Factor) -> Rate:
    if not _is_whole(export, part, factor):
        return words.per_unit(factor)
    entry = export.inputs[part.qubits[factor.inputs[0]]]
    return rate_in_units(factor.register, _number(export, entry))


def _key(export: Export, tested: set[int], rated: list[tuple[Part, Term]]) -> list[str]:
    """What a reader needs to know of the tests and the registers in the rules."""
    notes = [_HOW_TO_READ]
    on_cells = [it for it in export.inputs if "excess_of" not in it]
    if any(it.keys() & {"digit", "register_range"} for it in on_cells):
        notes.append(_HOW_NUMBERS_COUNT)
    if any(len(term.factors) > 1 for _, term in rated):
        notes.append(_HOW_PRODUCTS_COUNT)
    unclear = [export.inputs[k] for k in sorted(tested) if not _speaks_for_itself(export.inputs[k])]
    lines = [f"  [{_name(export, entry)}]: {input_in_words(entry)}" for entry in unclear]
    for part, factor in ((part, factor) for part, term in rated for factor in term.factors):
        entries = [export.inputs[part.qubits[index]] for index in factor.inputs]
        if not _is_whole(export, part, factor):
            notes.append(words.HOW_BITS_COUNT)
        elif "scale" in _number(export, entries[0]):
            notes.append(_HOW_LOG_STEPS_COUNT)
        if _has_fixed_estimate(entries[0]):
            at_gap = sum(entry["if_missing"] << entry["digit"] for entry in entries)
            lines.append(f"  [{factor.register}]: at a gap the register is {at_gap}")
    return [*wrap(" ".join(dict.fromkeys(notes)), 96), *dict.fromkeys(lines)]


def _has_fixed_estimate(entry: Json) -> bool:
    is_own_cell = "column" in entry and "neighbours" not in entry
    return is_own_cell and not entry["estimated"] and _ESTIMATE in entry["name"]


def _speaks_for_itself(entry: Json) -> bool:
    if "digit" in entry or _has_fixed_estimate(entry):
        return False
    if entry.get("above") is not None and entry["at_most"] is not None:
        return False
    labels = entry.get("one_of")
    if labels == []:
        return bool(entry["if_missing"])  # "... is missing"
    if entry["estimated"] and labels is None:
        return True
    return not entry["if_missing"] and (labels is None or len(labels) == 1)


def rate_in_units(name: str, column: Json) -> Rate:
    """Such as "1,000 of [mass] above 2700". `column` is the number as an export describes it."""
    low, high, top = float(column["low"]), float(column["high"]), 2 ** column["digits"] - 1
    subject = f"[{printable(name)}] {_from_low(column)}"
    if "scale" in column:
        scale = Scale(**column["scale"])
        span = float(scale.apply(high) - scale.apply(low))
        return Rate(f"log step of {subject}", top * math.log(2) / span)
    # Halving first keeps the widest ranges finite.
    half_range, unit, size = high / 2 - low / 2, "", 1.0
    if column["unit"]:
        fitting = (item for item in _TIME_UNITS.items() if item[1] <= half_range)
        unit, size = next(fitting, ("second", 1e9))
    count = 10.0 ** math.floor(math.log10(half_range / size))
    amount = f"{count:,.12g}" + (f" {unit}{'s' * (count != 1)}" if unit else "")
    return Rate(f"{amount} of {subject}", top * (count * size / half_range) / 2)


def _from_low(column: Json) -> str:
    low, unit = column["low"], column["unit"]
    if not unit:
        # To a ten-millionth of the stretch over which the scale is straight.
        scale_unit = column.get("scale", {}).get("unit", math.inf)
        half_stretch = min(column["high"] / 2 - low / 2, scale_unit)
        return f"above {round(low, 7 - math.floor(math.log10(half_stretch)))!r}".removesuffix(".0")
    if "since" not in unit:
        return f"above {low / 1e9:,.12g} seconds"
    return f"after {time_text(int(low), 'time' if 'midnight' in unit else 'datetime')}"
