"""Rules on the binary digits of one number, gathered into one rule on that number."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from qimpute.circuit.gates import Gate
from qimpute.circuit.rules import Rule

_DIGIT_NAME = re.compile(r"(.*), bit (\d{1,2})", re.DOTALL)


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
