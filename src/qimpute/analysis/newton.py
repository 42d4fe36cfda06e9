"""Maximises a concave log-likelihood, on an orthogonal basis of the design's columns."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import lapack

from qimpute.arrays import Floats, Indices

# From coefficients to the log-likelihood, its gradient and the information matrix.
Objective: TypeAlias = Callable[[Floats], tuple[float, Floats, Floats]]

# A column is collinear if the earlier ones leave less than this share of its length.
_COLLINEAR = 1e-10
# The error after a Newton step is about the square of the step.
_LAST_STEP = 1e-7
# Under separation the information in some direction shrinks by a factor e each step. It passes
# this share of its size at the start before rounding hides the gradient.
_NO_INFORMATION = 1e-12
_MAX_STEPS = 60
_MAX_HALVINGS = 40


class Basis(NamedTuple):
    """Orthogonal columns of mean square one that span a design: `columns = design @ to_terms`.

    Attributes:
        kept: The design's columns that are not combinations of earlier ones.
        from_terms: Takes the kept columns' coefficients to those of the basis.
    """

    columns: Floats
    kept: Indices
    to_terms: Floats
    from_terms: Floats


class Maximum(NamedTuple):
    """Where the search ended. If there is no maximum, `runaway` is the direction it was taking."""

    coefficients: Floats
    information: Floats
    runaway: Floats | None = None


def orthogonal_basis(design: Floats, *, centred: bool) -> Basis:
    """The design needs more rows than columns."""
    n_rows, n_terms = design.shape
    lengths = np.sqrt(np.einsum("ij,ij->j", design, design))
    if centred:
        design = design - design.mean(axis=0)
    kept = np.flatnonzero(lengths)
    triangle = np.zeros((0, 0))
    while len(kept):
        triangle = np.triu(lapack.dgeqrf(design[:, kept])[0][: len(kept)])
        is_collinear = np.abs(triangle.diagonal()) <= _COLLINEAR * lengths[kept]
        if not is_collinear.any():
            break
        # Only the first is certain: its rounding noise disturbs the columns after it.
        kept = np.delete(kept, np.argmax(is_collinear))
    from_terms = triangle[: len(kept), : len(kept)] / np.sqrt(n_rows)
    to_terms = np.zeros((n_terms, len(kept)))
    to_terms[kept] = np.linalg.inv(from_terms)
    return Basis((to_terms.T @ design.T).T, kept, to_terms, from_terms)


def maximise(objective: Objective, start: Floats, prior: Floats | None = None) -> Maximum:
    """Newton's method with step halving. `prior` is the precision of a normal prior at zero."""

    def penalised(point: Floats) -> tuple[float, Floats, Floats]:
        value, gradient, information = objective(point)
        if prior is None:
            return value, gradient, information
        pull = prior @ point
        return value - float(point @ pull) / 2, gradient - pull, information + prior

    point, step = start, np.ones_like(start)
    value, gradient, information = penalised(point)
    floor = _NO_INFORMATION * np.trace(information)
    for _ in range(_MAX_STEPS):
        if not np.isfinite(information).all():
            break
        sizes, directions = np.linalg.eigh(information)
        if (sizes <= floor).any():
            step = directions[:, 0] if point is start else step
            break
        step = directions @ (gradient @ directions / sizes)
        if (np.abs(step) < _LAST_STEP).all():
            return Maximum(point + step, information)
        for _ in range(_MAX_HALVINGS):
            trial = penalised(point + step)
            # Near the maximum, rounding can make a good step seem slightly downhill.
            if trial[0] >= value - 1e-10 * (1 + abs(value)) and np.isfinite(trial[2]).all():
                break
            step = step / 2
        else:
            break
        point = point + step
        value, gradient, information = trial
    return Maximum(point, information, runaway=step)
