"""The uncertainty of a column's main effects, in a form small enough for a model file."""

import numpy as np

from qimpute.fitting.learners import Inputs
from qimpute.model.angle_sum import AngleSum
from qimpute.model.posterior import Posterior
from qimpute.model.qubit import QubitModel

# More features than this are mixed at random into so many directions. The variance of any one
# coefficient is then right on average, and off by about a third.
_MAX_DIRECTIONS = 16


def fit_posterior(inputs: Inputs, n_rows: float, rng: np.random.Generator) -> Posterior:
    """The inputs are a sample of `n_rows` effective rows.

    With G the features' Gram matrix, a ridge estimate's covariance is G / (G + penalty)^2 times
    the residual variance. A penalty of one row per feature keeps that small in a wide table.
    """
    features = inputs.design.features.centred(inputs.signals, inputs.weights)
    variances, axes = np.linalg.eigh(features.gram(is_precise=True) / features.n_effective)
    sums = n_rows * variances.clip(0)
    roots = (axes * np.sqrt(sums) / (sums + len(sums))) @ axes.T
    if len(roots) > _MAX_DIRECTIONS:
        roots = rng.standard_normal((_MAX_DIRECTIONS, len(roots))) @ roots / _MAX_DIRECTIONS**0.5
    directions: list[QubitModel] = [AngleSum(n_rows**-0.5)]
    directions += [inputs.design.angle_sum(-features.means @ it, it) for it in roots]
    return Posterior(directions, n_rows)
