"""Choosing among scores so that rounding does not decide.

Candidates often tie exactly: a column and its copy, or a condition and its complement. Their
computed scores then differ only by rounding, which depends on the machine's BLAS. The rule: scores
within a relative `TOLERANCE` of each other tie, and the first candidate wins. Rounding then
matters only in the rare case that two scores happen to differ by the tolerance itself.
"""

import numpy as np
from numpy.typing import ArrayLike

from qimpute.arrays import Bits, Indices

# Well above the rounding of a long sum in single precision, and too little to matter to a fit.
TOLERANCE = 1e-4


def tied_for_best(scores: ArrayLike) -> Bits:
    """Which scores tie with the highest, along the last axis."""
    scores = np.asarray(scores)
    best = scores.max(axis=-1, keepdims=True)
    return scores >= best * (1 - TOLERANCE * np.sign(best))


def first_best(scores: ArrayLike) -> int:
    """The flat index of the first score that ties with the highest."""
    return int(tied_for_best(np.ravel(scores)).argmax())


def best_first(scores: ArrayLike, count: int | None = None) -> Indices:
    """The flat indices of the `count` highest scores, or of all, from the highest down.

    A run of scores that each tie with the one before keeps the candidates' order.
    """
    scores = np.ravel(scores)
    kept = np.arange(len(scores))
    if count is not None and 0 < count < len(scores):
        # Sorting them all would take longer.
        last = np.partition(scores, -count)[-count]
        kept = np.flatnonzero(scores >= last * (1 - TOLERANCE * np.sign(last)))
    order = kept[np.argsort(-scores[kept], kind="stable")]
    higher, lower = scores[order[:-1]], scores[order[1:]]
    runs = np.zeros(len(order), dtype=np.intp)
    runs[1:] = np.cumsum(lower < higher * (1 - TOLERANCE * np.sign(higher)))
    return order[np.lexsort((order, runs))][:count]
