"""The adaptive ansatz for a distribution: rules chosen one at a time, by least squares on angles.

A rule adds to the angle where its controls hold, and takes two gates. Each step adds the candidate
that most lowers the residual once all the rules are refitted.
"""

import numpy as np

from qimpute.arrays import Floats, Indices
from qimpute.circuit.gates import Gate
from qimpute.circuit.rules import GATES_PER_RULE
from qimpute.distribution.signs import PackedInputs, SignMatrix, Words, count_rows

_SHORTLIST = 32
_NEGLIGIBLE_ANGLE = 1e-9


def adaptive_gates(target: Floats, seen: Indices, n_inputs: int, max_gates: int) -> list[Gate]:
    """Pairs of gates, added until the seen inputs' angles are met or `max_gates` is reached."""
    inputs = PackedInputs(seen, n_inputs)
    single_bits: list[Gate] = [((index, 1),) for index in range(n_inputs)]
    rules: list[Gate] = [()]  # The rule without controls is the first rotation, and is free.
    while True:
        holds = np.array([inputs.fires(rule) for rule in rules])
        gram = _shared_rows(holds, holds)
        deltas, residual = _regress(holds, gram, target)
        needed = np.abs(deltas) > _NEGLIGIBLE_ANGLE
        needed[0] = True
        if not needed.all():
            rules = [rule for rule, keep in zip(rules, needed, strict=True) if keep]
            continue
        if GATES_PER_RULE * len(rules) > max_gates:
            break
        candidates = single_bits + _rules_around_worst_input(residual, seen, n_inputs)
        gains = _gains(np.array([inputs.fires(rule) for rule in candidates]), holds, gram, residual)
        # A rule is only added if it is too large to be dropped again, so the loop ends.
        if gains.max() < len(seen) * (10 * _NEGLIGIBLE_ANGLE) ** 2:
            break
        tied = np.flatnonzero(gains >= gains.max() * (1 - 1e-9))
        rules.append(min((candidates[position] for position in tied), key=len))
    return [rule for rule in rules[1:] for _ in range(GATES_PER_RULE)]


def _shared_rows(first: Words, second: Words) -> Floats:
    return np.array([count_rows(second & column) for column in first], dtype=np.float64)


def _sums_where(holds: SignMatrix, values: Floats) -> Floats:
    return (values.sum() - holds.transposed_times(values)) / 2


def _regress(holds: Words, gram: Floats, target: Floats) -> tuple[Floats, Floats]:
    signs = SignMatrix(holds, len(target))
    deltas = np.linalg.solve(gram, _sums_where(signs, target)).astype(np.float64)
    return deltas, target - (deltas.sum() - signs.times(deltas)) / 2


def _gains(candidates: Words, holds: Words, gram: Floats, residual: Floats) -> Floats:
    """How much each candidate would lower the residual's sum of squares."""
    shared = _shared_rows(holds, candidates)
    novelty = count_rows(candidates) - (shared * np.linalg.solve(gram, shared)).sum(axis=0)
    sums = _sums_where(SignMatrix(candidates, len(residual)), residual)
    return np.divide(sums**2, novelty, out=np.zeros(len(sums)), where=novelty > 1e-4)


def _rules_around_worst_input(residual: Floats, seen: Indices, n_inputs: int) -> list[Gate]:
    """The most promising of the 2^N rules that hold on the input with the largest residual."""
    worst = int(seen[np.abs(residual).argmax()])
    everything = 2**n_inputs - 1
    agreeing = seen ^ worst ^ everything
    sums = _superset_sums(agreeing, residual, n_inputs)
    counts = _superset_sums(agreeing, 1.0, n_inputs)
    scores = sums**2 / (counts * (len(seen) - counts + 1))
    # Among rules that hold on the same seen inputs, the shortest says most about the unseen.
    scores *= 1 - 1e-9 * np.bitwise_count(np.arange(len(scores)))
    size = min(_SHORTLIST, len(scores))
    return [
        tuple((index, worst >> index & 1) for index in range(n_inputs) if subset >> index & 1)
        for subset in [*np.sort(np.argpartition(-scores, size - 1)[:size]), everything]
    ]


def _superset_sums(subsets: Indices, values: Floats | float, n_inputs: int) -> Floats:
    """For every subset of the inputs, the sum of the values whose subset contains it."""
    sums = np.zeros(2**n_inputs)
    sums[subsets] = values
    # NumPy is slow on short runs, so only high bits are summed over, and then swapped with the low.
    for n_high in (n_inputs // 2, n_inputs - n_inputs // 2):
        for index in range(n_inputs - n_high, n_inputs):
            halves = sums.reshape(-1, 2, 2**index)
            halves[:, 0] += halves[:, 1]
        sums = sums.reshape(2**n_high, -1).T.ravel()
    return sums
