"""The Hellinger distance between two conditional distributions over equally likely inputs.

Two searches minimise it over a fixed gate list's weights: ours by L-BFGS, and the paper's by SLSQP.
"""

import numpy as np
from scipy.optimize import minimize

from qimpute.arrays import Floats
from qimpute.distribution.signs import EVEN_ODDS, SignMatrix

RESTARTS = 32
# Past this many entries of the sign matrix, restarts are slow and rarely find a better optimum.
MAX_RESTARTED_ENTRIES = 2**14
# Squared distances that differ by less are a tie, which the earlier start wins.
_TIE = 1e-10


def hellinger(p1: Floats, q1: Floats) -> float:
    """sqrt(1 - Bhattacharyya coefficient), summed as squares so that it is accurate near 0."""
    if len(p1) == 0:
        return float("nan")
    squares = (np.sqrt(p1) - np.sqrt(q1)) ** 2 + (np.sqrt(1 - p1) - np.sqrt(1 - q1)) ** 2
    return float(np.sqrt(squares.mean() / 2))


def angles_of(p1: Floats) -> Floats:
    """The angles in [0, pi/2] whose squared sines are these probabilities."""
    return np.arcsin(np.sqrt(p1))


def squared_distance(output: Floats, target: Floats) -> tuple[float, Floats]:
    """The squared distance between angles' distributions, and its gradient in `output`.

    Every angle k pi +- t has the same probabilities as t, so each output is compared with the
    nearest of them. The paper's overlap compares it with t itself.
    """
    folded = output - np.pi * np.rint(output / np.pi)
    half_sine = np.sin((folded - np.copysign(target, folded)) / 2)
    square = half_sine**2
    return 2 * float(square.mean()), half_sine * np.sqrt(1 - square) * (2 / len(target))


def overlap_distance(output: Floats, target: Floats) -> float:
    """The paper's objective, sqrt(1 - |<target|output>|). Never below the Hellinger distance."""
    return float(np.sqrt(1 - abs(np.cos(output - target).mean())))


def lbfgs_weights(
    signs: SignMatrix, target: Floats, rng: np.random.Generator, restart: bool
) -> Floats:
    """Least squares on the angles, then L-BFGS on the distance with its exact gradient."""
    basis = _whitening_basis(signs)
    best_loss, best = _descend(signs, target, basis, _least_squares(signs, target, basis))
    if restart and signs.n_rows * signs.n_columns <= MAX_RESTARTED_ENTRIES:
        for start in rng.uniform(-np.pi / 2, np.pi / 2, (RESTARTS, signs.n_columns)):
            if best_loss < _TIE:
                break
            loss, weights = _descend(signs, target, basis, start)
            if loss < best_loss - _TIE:
                best_loss, best = loss, weights
    return best


def slsqp_weights(signs: SignMatrix, target: Floats, rng: np.random.Generator) -> Floats:
    """The paper's way: SLSQP on the overlap, from one random start, with numerical gradients."""
    start = rng.uniform(-np.pi, np.pi, signs.n_columns)
    return minimize(
        lambda it: overlap_distance(EVEN_ODDS + signs.times(it), target), start, method="SLSQP"
    ).x


def _whitening_basis(signs: SignMatrix) -> Floats:
    """Directions in which the weights move the outputs independently and equally.

    There the Hessian is near the identity, so L-BFGS needs few steps. Directions that move no seen
    output are left out.
    """
    scales, directions = np.linalg.eigh(signs.gram() / signs.n_rows)
    kept = scales > scales[-1] * 1e-12
    return directions[:, kept] / np.sqrt(scales[kept])


def _least_squares(signs: SignMatrix, target: Floats, basis: Floats) -> Floats:
    # Of the equally good solutions, the nearest to a constant: unseen inputs lean to the mean.
    mean = target.mean()
    weights = basis @ (basis.T @ signs.transposed_times(target - mean)) / signs.n_rows
    weights[-1] += mean - EVEN_ODDS
    return weights


def _descend(
    signs: SignMatrix, target: Floats, basis: Floats, start: Floats
) -> tuple[float, Floats]:
    def loss_and_gradient(step: Floats) -> tuple[float, Floats]:
        loss, slopes = squared_distance(EVEN_ODDS + signs.times(start + basis @ step), target)
        return loss, basis.T @ signs.transposed_times(slopes)

    options, origin = {"ftol": 1e-11, "gtol": 1e-8, "maxiter": 200}, np.zeros(basis.shape[1])
    result = minimize(loss_and_gradient, origin, jac=True, method="L-BFGS-B", options=options)
    return result.fun, start + basis @ result.x
