"""A gate list in plain words, with the rules on one number's digits gathered into one."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from qimpute.circuit.gates import Gate
from qimpute.circuit.rules import Rule, rules_from_gates
from qimpute.errors import printable

_DIGIT_NAME = re.compile(r"(.*), bit (\d{1,2})", re.DOTALL)
HOW_BITS_COUNT = "Bits count as a whole number, in which the first one named is worth 1."


class Digit(NamedTuple):
    register: str
    # 0 is the least significant.
    place: int


class Factor(NamedTuple):
    """The whole number that some inputs spell: a register's digits, from place `lowest` up."""

    register: str
    lowest: int
    inputs: tuple[int, ...]


class Term(NamedTuple):
    """Where the controls hold, it adds `delta` times each of the factors."""

    controls: Gate
    delta: float
    factors: tuple[Factor, ...] = ()

    @property
    def largest_turn(self) -> float:
        return abs(self.delta) * math.prod((1 << len(it.inputs)) - 1 for it in self.factors)


def digits_by_name(inputs: Sequence[str]) -> dict[int, Digit]:
    """The inputs with a name like "mass, bit 3"."""
    matches = enumerate(map(_DIGIT_NAME.fullmatch, inputs))
    return {index: Digit(match[1], int(match[2])) for index, match in matches if match}


def gathered(rules: Sequence[Rule], digits: Mapping[int, Digit]) -> list[Term]:
    """Terms with the same sum as the rules, largest first."""
    terms = [Term(controls, delta) for controls, delta in rules if delta]
    places: dict[str, dict[int, int]] = defaultdict(dict)
    for index, (register, place) in digits.items():
        places[register][index] = place
    # One register after another, so that a product of two becomes one term in two steps.
    for register, own in places.items():
        terms = _with_register(terms, register, own)
    return sorted(terms, key=lambda term: -term.largest_turn)


def _with_register(terms: list[Term], register: str, places: Mapping[int, int]) -> list[Term]:
    """Join terms that differ only in a digit of this register, if each digit doubles the angle."""
    result = []
    alike: dict[tuple[Gate, tuple[Factor, ...]], list[tuple[int, int, Term]]] = defaultdict(list)
    for term in terms:
        own = [control for control in term.controls if control[0] in places]
        if len(own) == 1 and own[0][1]:
            rest = tuple(control for control in term.controls if control != own[0])
            alike[rest, term.factors].append((places[own[0][0]], own[0][0], term))
        else:
            result.append(term)
    for (rest, factors), members in alike.items():
        members.sort()
        lowest, _, first = members[0]
        if len(members) > 1 and all(
            place == lowest + k and math.isclose(term.delta, first.delta * 2**k)
            for k, (place, _, term) in enumerate(members)
        ):
            factor = Factor(register, lowest, tuple(index for _, index, _ in members))
            result.append(Term(rest, first.delta, (*factors, factor)))
        else:
            result += [term for _, _, term in members]
    return result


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
