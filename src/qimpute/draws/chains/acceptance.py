"""Circuits propose, and the analysis's likelihood accepts (Bartlett and others, 2015)."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from qimpute.arrays import Floats, Indices
from qimpute.model.given import one_of_each

# Per column, one value for each of some rows.
Proposals: TypeAlias = dict[int, Floats]
# The proposals per row in each round of rejection. Most rows are done after the first.
_ROUNDS = (4, 24)
# Those that a row then still compares with the values that it has.
_LAST_ROUND = 96
# Bounds the memory of a round.
_MAX_PROPOSALS = 200_000


class Accepted(NamedTuple):
    values: Proposals
    # The rows that refused every proposal, and so keep their values.
    n_stuck: int


def accepted(
    current: Mapping[int, Floats],
    propose: Callable[[Indices], Proposals],
    log_chance: Callable[[Indices, Mapping[int, Floats]], Floats],
    rng: np.random.Generator,
) -> Accepted:
    """One draw per row from the proposals' distribution times the likelihood.

    A row takes the first proposal that passes rejection, which is exact. If none does, it chooses
    among new proposals and its `current` values in proportion to their likelihood. That keeps the
    same distribution, but takes several sweeps to reach it.

    Args:
        propose: Values for the rows with these numbers, which may repeat.
        log_chance: The likelihood of such values, over the most that it can be in their rows.
    """
    values = {at: own.copy() for at, own in current.items()}
    left, n_stuck = np.arange(len(next(iter(current.values())))), 0
    for size in _ROUNDS:
        refused = []
        for rows in _batches(left, size):
            proposals = propose(tried := np.repeat(rows, size))
            passes = -rng.standard_exponential(len(tried)) < log_chance(tried, proposals)
            firsts = passes.reshape(-1, size).argmax(axis=1) + size * np.arange(len(rows))
            is_done = passes[firsts]
            for at, own in proposals.items():
                values[at][rows[is_done]] = own[firsts[is_done]]
            refused.append(rows[~is_done])
        left = np.concatenate([left[:0], *refused])
    for rows in _batches(left, _LAST_ROUND):
        proposals = propose(tried := np.repeat(rows, _LAST_ROUND))
        for at, own in proposals.items():
            own[::_LAST_ROUND] = current[at][rows]
        picks = chosen_by_logs(log_chance(tried, proposals).reshape(-1, _LAST_ROUND), rng)
        n_stuck += int(np.count_nonzero(picks == 0))
        for at, own in proposals.items():
            values[at][rows] = own[picks + _LAST_ROUND * np.arange(len(rows))]
    return Accepted(values, n_stuck)


def chosen_by_logs(log_weights: Floats, rng: np.random.Generator) -> Indices:
    """Per row, the position of one entry. Where none has any weight, all are alike."""
    # NumPy is slow to reduce short rows that lie one after another.
    log_weights = np.maximum(log_weights, -1e300, order="F")
    return one_of_each(np.exp(log_weights - log_weights.max(axis=1, keepdims=True)), rng)


def _batches(rows: Indices, n_each: int) -> list[Indices]:
    size = _MAX_PROPOSALS // n_each
    return [rows[start : start + size] for start in range(0, len(rows), size)]
