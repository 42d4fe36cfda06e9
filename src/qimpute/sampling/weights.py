"""Arithmetic on survey weights. None stands for rows that all count alike."""

import numpy as np

from qimpute.arrays import Floats, Indices


def in_effective_rows(weights: Floats) -> Floats:
    """The weights scaled to add up to Kish's effective sample size, sum(w)^2 / sum(w^2).

    Whatever counts rows, such as a penalty or the size of a leaf, can then count these instead.
    """
    shares = weights / weights.max()
    return shares * (shares.sum() / (shares @ shares))


def weights_at(weights: Floats | None, rows: Indices | slice) -> Floats | None:
    return None if weights is None else weights[rows]


def weighed(values: Floats, weights: Floats | None) -> Floats:
    """Each row of a vector or a matrix times its weight."""
    return values if weights is None else (values.T * weights).T


def total_weight(weights: Floats | None, n_rows: int) -> float:
    return n_rows if weights is None else float(weights.sum())


def in_proportion(weights: Floats) -> Indices:
    """As many rows as there are, each about as often as its weight says (a systematic sample)."""
    ends = np.cumsum(weights)
    return np.searchsorted(ends, (np.arange(len(ends)) + 0.5) * ends[-1] / len(ends))
