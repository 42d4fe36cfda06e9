"""The paper's three distributions, each as p(1|n) for the 2^N inputs."""

from math import isfinite
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Floats
from qimpute.checks import checked_count, random_generator
from qimpute.distribution.targets import check_input_count
from qimpute.errors import QimputeError


def gaussian(n_inputs: int, *, centre: float | None = None, width: float = 1.0) -> Floats:
    """p(1|n), where p(0|n) = exp(-((n - centre) / width)^2) / sqrt(2 pi).

    The defaults are the paper's. Its centre, (N - 1) / 2, leaves nearly all of the 2^N inputs with
    p(0|n) = 0; the middle of their range is (2^N - 1) / 2.
    """
    indices = _indices(n_inputs)
    centre = (n_inputs - 1) / 2 if centre is None else centre
    if not (isinstance(centre, Real) and isfinite(centre)):
        raise QimputeError(f"centre must be a finite number, not {centre!r}.")
    if not (isinstance(width, Real) and width > 0):
        raise QimputeError(f"width must be a number above 0, not {width!r}.")
    with np.errstate(over="ignore"):
        return 1 - np.exp(-(((indices - centre) / width) ** 2)) / np.sqrt(2 * np.pi)


def majority(n_inputs: int) -> Floats:
    """p(1|n): 1 where most of n's bits are ones, 0 where most are zeros, and 1/2 for a tie."""
    ones = np.bitwise_count(_indices(n_inputs))
    return (1 + np.sign(2.0 * ones - n_inputs)) / 2


def random(n_inputs: int, *, random_state: int | np.random.Generator | None = None) -> Floats:
    """p(1|n) drawn uniformly from [0, 1], independently for each input."""
    return random_generator(random_state).random(len(_indices(n_inputs)))


def _indices(n_inputs: int) -> NDArray[np.int64]:
    check_input_count(checked_count("n_inputs", n_inputs))
    return np.arange(2 ** int(n_inputs))
