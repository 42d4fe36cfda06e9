"""A gate list in plain words."""

from collections.abc import Sequence

from qimpute.circuit.gates import Gate
from qimpute.circuit.rules import rules_from_gates
from qimpute.messages import printable


def in_words(
    inputs: Sequence[str], gates: Sequence[Gate], angles: Sequence[float], target: str
) -> str:
    """Instructions that give p(target = 1). Rules come largest first; other gates in order."""
    if paired := rules_from_gates(gates, angles):
        base, rules = paired
        steps = [
            f"{_change(delta)} {_condition(controls, inputs)}."
            for controls, delta in sorted(rules, key=lambda rule: -abs(rule.delta))
            if delta
        ]
    else:
        base = angles[0]
        steps = [
            f"Replace the angle by pi/2 minus the angle {_condition(gate, inputs)}. "
            f"{_change(angle)} in any case."
            for gate, angle in zip(gates, angles[1:], strict=True)
        ]
    first = f"Start with the angle {base:.6g}, in radians."
    last = f"The target [{printable(target)}] reads 1 with probability sin(angle)^2."
    return "\n".join([first, *steps, last]) + "\n"


def _change(delta: float) -> str:
    return f"{'Subtract' if delta < 0 else 'Add'} {abs(delta):.6g}"


def _condition(controls: Gate, inputs: Sequence[str]) -> str:
    parts = [f"{'' if value else 'not '}[{printable(inputs[index])}]" for index, value in controls]
    return f"if {' and '.join(parts)}" if parts else "always"
