"""A cheaper circuit on the same qubits that leaves the same state, if the target starts as |0>.

Rules with few controls share one multiplexed rotation, in which a term common to several rules is
paid for once. That costs up to 2^k CNOTs for k controls, so a long rule is split instead: a ladder
of about 8 CNOTs per control tests most of them, on input qubits that it borrows and restores.
"""

from collections import defaultdict
from collections.abc import Iterable
from math import pi

from qimpute.circuit.gate_list import GateList
from qimpute.circuit.gates import Gate
from qimpute.circuit.rules import Rule, rules_from_gates
from qimpute.quantum.multiplexer import ParityAngles, multiplexed_rotation, rule_terms, table_terms
from qimpute.quantum.operations import (
    Not,
    Operation,
    Rotation,
    as_written,
    inverse,
    merge_neighbours,
)

_MAX_TABLE_INPUTS = 14
_MAX_MULTIPLEXED_CONTROLS = 8
_CONTROLS_OUTSIDE_LADDER = 2


def lower(circuit: GateList) -> list[Operation]:
    """The cheapest of: the gate list itself, its rules, and one multiplexer over all inputs."""
    target = circuit.n_inputs
    forms = [as_written(circuit)]
    if paired := rules_from_gates(circuit.gates, circuit.angles.tolist()):
        base, rules = paired
        forms.append(_turn_by_rules([Rule((), base), *rules], target, from_zero=True))
    if circuit.n_inputs <= _MAX_TABLE_INPUTS:
        terms = table_terms(circuit._output_angles())
        forms.append(multiplexed_rotation(terms, target, from_zero=True))
    return min(map(merge_neighbours, forms), key=lambda form: _estimated_cnots(form, target))


def _estimated_cnots(operations: list[Operation], n_inputs: int) -> int:
    """Qiskit spends about 8k - 10 on k controls, or 4k(k - 1) if it has no qubit to borrow."""
    sizes = [len(step.controls) for step in operations if isinstance(step, Not)]
    return sum(4 * k * (k - 1) if 4 < k == n_inputs else max(k, 8 * k - 10) for k in sizes)


def _turn_by_rules(
    rules: Iterable[Rule], target: int, *, from_zero: bool = False
) -> list[Operation]:
    """Turn the target by each rule that holds. The inputs are the qubits below `target`."""
    deltas: dict[Gate, float] = defaultdict(float)
    for controls, delta in rules:
        deltas[controls] += delta

    terms: ParityAngles = defaultdict(float)
    ladders: list[Operation] = []
    for controls in sorted(filter(deltas.get, deltas), key=len):
        rule = Rule(controls, deltas[controls])
        while not _cheaper_multiplexed(rule, terms):
            rule, operations = _split(rule, target)
            ladders += operations
        for inputs, weight in rule_terms(rule).items():
            terms[inputs] += weight
    return multiplexed_rotation(terms, target, from_zero=from_zero) + ladders


def _cheaper_multiplexed(rule: Rule, paid_for: ParityAngles) -> bool:
    size = len(rule.controls)
    if size > _MAX_MULTIPLEXED_CONTROLS:
        return False
    new_terms = sum(inputs not in paid_for for inputs in rule_terms(rule))
    return size <= 4 or new_terms <= 8 * size - 16


def _split(rule: Rule, target: int) -> tuple[Rule, list[Operation]]:
    """Operations for part of a rule, and the shorter rule that is left to do.

    With the controls split into A and B, and R the rule "if B, add d/2": NOT(A) R^-1 NOT(A) and
    then R add d where A and B hold, and nothing elsewhere.
    """
    used = {index for index, _ in rule.controls}
    spare = [index for index in range(target) if index not in used]
    size = min(len(rule.controls) - _CONTROLS_OUTSIDE_LADDER, len(spare) + 1)
    tested, rest = rule.controls[:size], rule.controls[size:]

    flip: list[Operation] = [Not(target, tested)]
    if size > 1:
        # The borrowed qubit's own value reaches the target twice and cancels; its change stays.
        copy = Not(target, ((spare[size - 2], 1),))
        flip = [copy, *_toggle(tested, spare[: size - 1]), copy]
    backwards = _turn_by_rules([Rule(rest, -rule.delta / 2)], target)
    return Rule(rest, rule.delta / 2), [*flip, *backwards, *inverse(flip)]


def _toggle(controls: Gate, borrowed: list[int]) -> list[Operation]:
    """Flip the last borrowed qubit where all controls hold, by nested Margolus gates.

    It also changes signs and the other borrowed qubits, so its inverse must follow.
    """
    qubit = borrowed[-1]
    half: list[Operation] = [
        Rotation(qubit, pi / 8),
        Not(qubit, controls[-1:]),
        Rotation(qubit, pi / 8),
    ]
    if len(controls) == 2:
        return [*half, Not(qubit, controls[:1]), *inverse(half)]
    copy = Not(qubit, ((borrowed[-2], 1),))
    return [*half, copy, *_toggle(controls[:-1], borrowed[:-1]), copy, *inverse(half)]
