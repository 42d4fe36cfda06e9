"""The Hellinger distance between two conditional distributions over equally likely inputs."""

import numpy as np

from qimpute.arrays import Floats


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
