"""A cheaper circuit on the same qubits that leaves the same state, if the target starts as |0>.

A multiplexed rotation turns the target by any function of the inputs. Write the angle as a sum over
sets S of inputs, w[S] * (-1)^(parity of S). While the parity of S has been added to the target by
CNOTs, a plain rotation by w[S] gives that term. So the cost is one CNOT for each input that enters
or leaves S on a walk through the terms.

Rules with few controls share one multiplexed rotation, in which a term common to several rules is
paid for once. That costs up to 2^k CNOTs for k controls, so a long rule is split instead: a ladder
of about 8 CNOTs per control tests most of them, on input qubits that it borrows and restores.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from math import pi
from typing import TypeAlias

import numpy as np

from qimpute.arrays import Floats
from qimpute.circuit.gate_list import GateList
from qimpute.circuit.gates import Gate
from qimpute.circuit.rules import Rule, rules_from_gates
from qimpute.quantum.operations import Not, Operation, Rotation, as_written, inverse

_MAX_TABLE_INPUTS = 14
_TWIN_SEARCH_LENGTH = 32
_MAX_MULTIPLEXED_CONTROLS = 8
_CONTROLS_OUTSIDE_LADDER = 2
# A set of inputs is an integer with those bits set.
ParityAngles: TypeAlias = dict[int, float]

_ROUNDING_ERROR = 1e-14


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


def merge_neighbours(operations: Iterable[Operation]) -> list[Operation]:
    """Add up consecutive rotations of a qubit, and cancel equal NOTs with no rotation between."""
    merged: list[Operation] = []
    for step in operations:
        last = merged[-1] if merged else None
        if isinstance(step, Rotation):
            if isinstance(last, Rotation) and last.qubit == step.qubit:
                merged.pop()
                step = Rotation(step.qubit, last.angle + step.angle)
            if step.angle:
                merged.append(step)
        elif (twin := _twin_position(merged, step)) is None:
            merged.append(step)
        else:
            del merged[twin]
    return merged


def _twin_position(operations: list[Operation], step: Not) -> int | None:
    """Find an equal NOT in the final run of NOTs on its qubit. Those commute, so it cancels."""
    for position in reversed(range(len(operations))[-_TWIN_SEARCH_LENGTH:]):
        earlier = operations[position]
        if not isinstance(earlier, Not) or earlier.qubit != step.qubit:
            break
        if earlier == step:
            return position
    return None


def _estimated_cnots(operations: list[Operation], n_inputs: int) -> int:
    """Count Qiskit's CNOTs: about 8k - 10 for k controls, or 4k(k - 1) with no qubit to borrow."""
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
    eighth = Rotation(qubit, pi / 8)
    half: list[Operation] = [eighth, Not(qubit, controls[-1:]), eighth]
    if len(controls) == 2:
        return [*half, Not(qubit, controls[:1]), *inverse(half)]
    copy = Not(qubit, ((borrowed[-2], 1),))
    return [*half, copy, *_toggle(controls[:-1], borrowed[:-1]), copy, *inverse(half)]


def rule_terms(rule: Rule) -> ParityAngles:
    """Return a rule's w[S], by multiplying out its controls: each is (1 -+ (-1)^bit) / 2."""
    terms = {0: rule.delta / 2 ** len(rule.controls)}
    for index, value in rule.controls:
        sign = -1 if value else 1
        terms |= {inputs | 1 << index: sign * weight for inputs, weight in terms.items()}
    return terms


def table_terms(angles: Floats) -> ParityAngles:
    """The Walsh-Hadamard transform of one angle per input index."""
    weights = angles.reshape((2,) * (len(angles).bit_length() - 1))
    for axis in range(weights.ndim):
        low, high = np.moveaxis(weights, axis, 0)
        weights = np.stack([low + high, low - high], axis) / 2
    return dict(enumerate(weights.ravel().tolist()))


def multiplexed_rotation(
    terms: ParityAngles, target: int, *, from_zero: bool = False
) -> list[Operation]:
    """Turn the target by the sum of the terms. `from_zero` promises that it starts as |0>."""
    stops = _gray_order([inputs for inputs in terms if abs(terms[inputs]) > _ROUNDING_ERROR])
    operations: list[Operation] = []
    held, turned = 0, 0.0
    if from_zero and stops:
        # NOT leaves |+> alone, so from there the CNOTs that reach the first stop can be left out.
        held, turned = stops[0], pi / 4
        operations.append(Rotation(target, turned))
    for inputs in [*stops, 0]:
        # Leaving before entering keeps a lone control's two CNOTs together, for the transpiler.
        changes = [*_members(held & ~inputs), *_members(inputs & ~held)]
        operations += [Not(target, ((index, 1),)) for index in changes]
        operations.append(Rotation(target, terms[inputs] if inputs else terms.get(0, 0.0) - turned))
        held = inputs
    return operations


def _gray_order(sets: list[int]) -> list[int]:
    """The non-empty sets along a Gray code, backwards, with the commonest inputs changing fastest.

    The subsets of one rule's controls then follow each other at a distance of about one.
    """
    uses = Counter(index for inputs in sets for index in _members(inputs))
    place = {index: position for position, (index, _) in enumerate(uses.most_common())}

    def rank(inputs: int) -> int:
        position = 0
        for index in _members(inputs):
            position ^= (2 << place[index]) - 1
        return position

    return sorted(filter(None, sets), key=rank, reverse=True)


def _members(inputs: int) -> Iterator[int]:
    while inputs:
        lowest = inputs & -inputs
        yield lowest.bit_length() - 1
        inputs ^= lowest
