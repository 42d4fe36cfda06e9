"""Sums of "if these controls hold, add this to the angle", as gate lists and back.

NOT(C) Ry(-d/2) NOT(C) turns the target by +d/2 where C holds and by -d/2 elsewhere. With d/2
added to the first rotation, that is d where C holds and nothing elsewhere.
"""

from collections.abc import Sequence
from typing import NamedTuple

from qimpute.circuit.gates import Gate

GATES_PER_RULE = 2


class Rule(NamedTuple):
    controls: Gate
    delta: float


def gates_from_rules(base: float, rules: Sequence[Rule]) -> tuple[list[Gate], list[float]]:
    """The gates and angles whose output angle is `base` plus the rules that hold."""
    gates = [rule.controls for rule in rules for _ in range(GATES_PER_RULE)]
    angles = [base + sum(rule.delta for rule in rules) / 2]
    for rule in rules:
        angles += [-rule.delta / 2, 0.0]
    return gates, angles


def rules_from_gates(
    gates: Sequence[Gate], angles: Sequence[float]
) -> tuple[float, list[Rule]] | None:
    """The base angle and rules of a list of paired gates; None for any other list."""
    if list(gates[::2]) != list(gates[1::2]):
        return None
    inner = angles[1::2]
    rules = [Rule(gate, -2.0 * angle) for gate, angle in zip(gates[::2], inner, strict=True)]
    return float(sum(angles)), rules
