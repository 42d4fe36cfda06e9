"""A gate list in plain words."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from qimpute.circuit.gates import Gate
from qimpute.circuit.registers import Factor, Term, digits_by_name, gathered
from qimpute.circuit.rules import rules_from_gates
from qimpute.errors import printable

HOW_BITS_COUNT = "Bits count as a whole number, in which the first one named is worth 1."


class Rate(NamedTuple):
    """What a rule's angle is "per", and by how much the factor grows with each of those."""

    words: str
    growth: float = 1.0


def per_unit(factor: Factor) -> Rate:
    highest = factor.lowest + len(factor.inputs) - 1
    return Rate(f"unit of [{printable(factor.register)}, bits {factor.lowest} to {highest}]")


def in_words(
    inputs: Sequence[str], gates: Sequence[Gate], angles: Sequence[float], target: str
) -> str:
    """Instructions that give p(target = 1). Rules come largest first; other gates in order."""
    if paired := rules_from_gates(gates, angles):
        base, terms = paired[0], gathered(paired[1], digits_by_name(inputs))
        steps = [term_in_words(term, inputs) for term in terms]
        steps += [HOW_BITS_COUNT] if any(term.factors for term in terms) else []
        return as_instructions(base, steps, target)
    steps = [
        f"Replace the angle by pi/2 minus the angle {_condition(gate, inputs)}. "
        f"{_change(angle)} in any case."
        for gate, angle in zip(gates, angles[1:], strict=True)
    ]
    return as_instructions(angles[0], steps, target)


def as_instructions(base: float, steps: Sequence[str], target: str) -> str:
    # A sum of angles that cancel would read as -2.77556e-16.
    first = f"Start with the angle {round(base, 12) or 0:.6g}, in radians."
    last = f"The target [{printable(target)}] reads 1 with probability sin(angle)^2."
    return "\n".join([first, *steps, last]) + "\n"


def term_in_words(
    term: Term, inputs: Sequence[str], rate_of: Callable[[Factor], Rate] = per_unit
) -> str:
    rates = list(map(rate_of, term.factors))
    words = [_change(term.delta * math.prod(rate.growth for rate in rates))]
    words += [f"per {rate.words}" for rate in rates]
    words += [_condition(term.controls, inputs)] if term.controls or not rates else []
    return f"{' '.join(words)}."


def _change(delta: float) -> str:
    return f"{'Subtract' if delta < 0 else 'Add'} {abs(delta):.6g}"


def _condition(controls: Gate, inputs: Sequence[str]) -> str:
    parts = [f"{'' if value else 'not '}[{printable(inputs[index])}]" for index, value in controls]
    return f"if {' and '.join(parts)}" if parts else "always"
