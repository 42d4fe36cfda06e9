"""Appendix A: gradients and entanglement at random angles."""

import numpy as np
from scipy.optimize import curve_fit
from scipy.special import entr

from qimpute.arrays import Floats
from qimpute.circuit.gates import ansatz_gates, ansatz_size
from qimpute.distribution.hellinger import angles_of
from qimpute.distribution.signs import EVEN_ODDS, PackedInputs, SignMatrix
from qimpute.paper.distributions import gaussian
from qimpute.paper.settings import TWO_ANSATZES, ResultRow, Settings, Tables

# The paper's fit is 1 - a^(-b (N - c)), in which only b ln a, the rate, is determined.
PAPER_RATE = 3.2 * np.log(1.2)
PAPER_OFFSET = 0.8


def gradients(settings: Settings) -> Tables:
    """The cost's gradient against N for both ansatzes, and against M at N = 9."""
    cases = [
        (ansatz, n_inputs, _n_angles(ansatz, n_inputs))
        for ansatz in TWO_ANSATZES
        for n_inputs in range(2, settings.size(14, 8) + 1)
    ]
    between = range(_n_angles("linear", 9), _n_angles("quadratic", 9) + 1, settings.size(1, 4))
    cases += [("partly quadratic", 9, n_angles) for n_angles in between]
    return {"gradients": [_gradient_row(settings, *case) for case in settings.track(cases)]}


def _gradient_row(settings: Settings, series: str, n_inputs: int, n_angles: int) -> ResultRow:
    signs, target = leading_signs(n_inputs, n_angles), angles_of(gaussian(n_inputs))
    points = _random_weights(settings, "gradients", n_inputs, n_angles)
    pairs = np.array([cost_and_overlap_gradients(signs, target, weights) for weights in points])
    of_cost, of_overlap = pairs[:, 0], pairs[:, 1]
    return {
        "series": series,
        "n_inputs": n_inputs,
        "n_angles": n_angles,
        "points": len(points),
        "mean": of_cost.mean(),
        "mean_absolute": np.abs(of_cost).mean(),
        "variance": of_cost.var(),
        "overlap_variance": of_overlap.var(),
    }


def cost_and_overlap_gradients(
    signs: SignMatrix, target: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """The gradients of the paper's cost, sqrt(1 - |overlap|), and of the overlap itself."""
    errors = EVEN_ODDS + signs.times(weights) - target
    overlap = np.cos(errors).mean()
    of_overlap = -signs.transposed_times(np.sin(errors)) / len(errors)
    return -np.sign(overlap) * of_overlap / (2 * np.sqrt(1 - abs(overlap))), of_overlap


def entropy(settings: Settings) -> Tables:
    """The target qubit's mean entropy against M at N = 3 and 4, and against N with its fit."""
    cases = [
        ("growing", n_inputs, n_angles)
        for n_inputs in (3, 4)
        for n_angles in range(1, _n_angles("quadratic", n_inputs) + 1)
    ]
    cases += [("linear", n, _n_angles("linear", n)) for n in range(1, settings.size(12, 8) + 1)]
    rows = []
    for series, n_inputs, n_angles in settings.track(cases):
        signs = leading_signs(n_inputs, n_angles)
        points = _random_weights(settings, "entropy", n_inputs, n_angles)
        values = np.array([target_entropy(EVEN_ODDS + signs.times(weights)) for weights in points])
        rows.append(
            {
                "series": series,
                "n_inputs": n_inputs,
                "n_angles": n_angles,
                "points": len(points),
                "entropy": values.mean(),
                "standard_error": values.std(ddof=1) / np.sqrt(len(values)),
            }
        )
    sizes, means = np.transpose(
        [(row["n_inputs"], row["entropy"]) for row in rows if row["series"] == "linear"]
    )
    (rate, offset), _ = curve_fit(saturation, sizes, means, p0=(1.0, 0.0))
    fits = [
        {"source": "qimpute", "rate": rate, "offset": offset},
        {"source": "paper", "rate": PAPER_RATE, "offset": PAPER_OFFSET},
    ]
    return {"entropy": rows, "entropy-fit": fits}


def target_entropy(output: Floats) -> float:
    """The target's entropy in bits, with the inputs in an even superposition and traced out."""
    bloch_length = min(1.0, abs(np.exp(2j * output).mean()))
    return float(entr([(1 + bloch_length) / 2, (1 - bloch_length) / 2]).sum() / np.log(2))


def saturation(n_inputs: Floats, rate: float, offset: float) -> Floats:
    return 1 - np.exp(-rate * (n_inputs - offset))


def leading_signs(n_inputs: int, n_angles: int) -> SignMatrix:
    """The sign matrix of the quadratic circuit, cut off after `n_angles` rotations."""
    gates = ansatz_gates("quadratic", n_inputs)[: n_angles - 1]
    return SignMatrix.of_gates(gates, PackedInputs(np.arange(2**n_inputs), n_inputs))


def _n_angles(ansatz: str, n_inputs: int) -> int:
    return ansatz_size(ansatz, n_inputs) + 1


def _random_weights(settings: Settings, experiment: str, n_inputs: int, n_angles: int) -> Floats:
    rng = settings.rng(experiment, n_inputs, n_angles)
    return rng.uniform(-np.pi, np.pi, (settings.size(2000, 200), n_angles))
