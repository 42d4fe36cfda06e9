"""The experiments of Appendix A: training from measurements, gradients and entanglement."""

from itertools import product

import numpy as np
from scipy.optimize import curve_fit
from scipy.special import entr

from qimpute.arrays import Floats
from qimpute.circuit.gates import ansatz_gates, ansatz_size
from qimpute.distribution.fit import fit_distribution
from qimpute.distribution.hellinger import angles_of, hellinger
from qimpute.distribution.signs import EVEN_ODDS, PackedInputs, SignMatrix
from qimpute.errors import QimputeError, require
from qimpute.paper.distributions import gaussian
from qimpute.paper.measurements import check_shots, train_from_measurements
from qimpute.paper.settings import DISTRIBUTIONS, TWO_ANSATZES, ResultRow, Settings, Tables
from qimpute.quantum.circuit import Circuit

# A Gaussian process costs the cube of its points, and the paper's count is 1,500 by N = 7.
MAX_STEPS = 200
# The paper's fit is 1 - a^(-b (N - c)), in which only b ln a, the rate, is determined.
PAPER_RATE = 3.2 * np.log(1.2)
PAPER_OFFSET = 0.8


def paper_steps(n_inputs: int) -> int:
    return 100 + 50 * (n_inputs - 3) * max(3, n_inputs)


def check_training(settings: Settings) -> None:
    """Fail now on what would stop the largest case."""
    require("bayes_opt", "paper")
    n_inputs = _sizes(settings)[-1]
    check_shots(settings.shots, n_inputs)
    if settings.backend is not None:
        try:
            settings.backend.draws(Circuit.linear(n_inputs), np.zeros((1, n_inputs), dtype=bool))
        except QimputeError as error:
            raise QimputeError(
                f"The backend could not run training at N = {n_inputs}, on {n_inputs + 1} qubits. "
                f"Lower --max-inputs, or add --folded. Its message was: {error}"
            ) from error


def training(settings: Settings) -> Tables:
    """The best distance by each step, and the last of them beside the closed-form fit."""
    cap = settings.max_steps or settings.size(MAX_STEPS, 25)
    cases = list(product(DISTRIBUTIONS, _sizes(settings), TWO_ANSATZES))
    steps, ends = [], []
    for name, n_inputs, ansatz in settings.track(cases):
        case = {"distribution": name, "n_inputs": n_inputs, "ansatz": ansatz}
        target = settings.target(name, n_inputs)
        fit = fit_distribution(target, ansatz, random_state=settings.rng(name, n_inputs, ansatz))
        run = train_from_measurements(
            target,
            ansatz,
            backend=settings.backend,
            steps=min(paper_steps(n_inputs), cap),
            shots=settings.shots,
            random_state=settings.rng("training", name, n_inputs, ansatz),
        )
        for step, best in enumerate(run, 1):
            exact = hellinger(target, best.circuit.probabilities())
            distances = {"measured": best.measured, "exact": exact}
            steps.append(case | {"step": step} | distances)
        shots = settings.shots * len(target)
        effort = {"steps": step, "paper_steps": paper_steps(n_inputs), "shots_per_step": shots}
        ends.append(case | effort | distances | {"closed_form": fit.hellinger})
    return {"training": ends, "training-steps": steps}


def _sizes(settings: Settings) -> range:
    return range(3, (settings.max_inputs or settings.size(7, 4)) + 1)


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
        case = {"series": series, "n_inputs": n_inputs, "n_angles": n_angles, "points": len(points)}
        error = values.std(ddof=1) / np.sqrt(len(values))
        rows.append(case | {"entropy": values.mean(), "standard_error": error})
    linear = [row for row in rows if row["series"] == "linear"]
    sizes, means = np.transpose([(row["n_inputs"], row["entropy"]) for row in linear])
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
