"""A rotation whose angle is any function of the inputs, from CNOTs and plain rotations.

Write the angle as a sum over sets S of inputs, w[S] * (-1)^(parity of S). While the parity of S
has been added to the target by CNOTs, a plain rotation by w[S] gives that term. So the cost is
one CNOT for each input that enters or leaves S on a walk through the terms.
"""

from collections import Counter
from collections.abc import Iterator
from math import pi
from typing import TypeAlias

import numpy as np

from qimpute.arrays import Floats
from qimpute.circuit.rules import Rule
from qimpute.quantum.operations import Not, Operation, Rotation

# A set of inputs is an integer with those bits set.
ParityAngles: TypeAlias = dict[int, float]

_ROUNDING_ERROR = 1e-14


def rule_terms(rule: Rule) -> ParityAngles:
    """A control is (1 -+ (-1)^bit) / 2; multiply those out."""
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
