"""Appendix A: training from measurements alone, by Bayesian optimisation."""

import warnings
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from qimpute.arrays import Floats
from qimpute.distribution.fit import fit_distribution
from qimpute.distribution.hellinger import hellinger
from qimpute.distribution.targets import input_indices
from qimpute.errors import require
from qimpute.paper.distributions import gaussian
from qimpute.paper.settings import TWO_ANSATZES, Settings, Tables
from qimpute.quantum.circuit import Circuit

SHOTS_PER_INPUT = 128
# A Gaussian process costs the cube of its points, and the paper's count is 1,500 by N = 7.
MAX_STEPS = 200


def paper_steps(n_inputs: int) -> int:
    return 100 + 50 * (n_inputs - 3) * max(3, n_inputs)


def training(settings: Settings) -> Tables:
    """The best distance by each step, and the last of them beside the closed-form fit."""
    cap = settings.max_steps or settings.size(MAX_STEPS, 25)
    cases = list(product(range(3, settings.size(7, 4) + 1), TWO_ANSATZES))
    steps, ends = [], []
    for n_inputs, ansatz in settings.track(cases):
        target, case = gaussian(n_inputs), {"n_inputs": n_inputs, "ansatz": ansatz}
        fit = fit_distribution(
            target, ansatz, random_state=settings.rng("gaussian", *case.values())
        )
        rng, n_steps = settings.rng("training", n_inputs, ansatz), min(paper_steps(n_inputs), cap)
        history = [
            {**case, "step": step, "measured": measured, "exact": exact}
            for step, (measured, exact) in enumerate(_train(fit.circuit, target, n_steps, rng), 1)
        ]
        steps += history
        ends.append(
            {
                **case,
                "steps": n_steps,
                "paper_steps": paper_steps(n_inputs),
                "shots_per_step": SHOTS_PER_INPUT * len(target),
                "measured": history[-1]["measured"],
                "exact": history[-1]["exact"],
                "closed_form": fit.hellinger,
            }
        )
    return {"training": ends, "training-steps": steps}


def measured_distance(circuit: Circuit, target: Floats, rng: np.random.Generator) -> float:
    """The Hellinger distance from the target to the frequencies of the circuit's outcomes."""
    outcomes = circuit.sample(SHOTS_PER_INPUT * len(target), rng)
    counts = np.bincount(2 * input_indices(outcomes) + outcomes[:, -1], minlength=2 * len(target))
    joint = np.column_stack([1 - target, target]).ravel() / len(target)
    return float(np.sqrt(max(0.0, 1 - np.sqrt(joint * counts / len(outcomes)).sum())))


def _train(
    layout: Circuit, target: Floats, n_steps: int, rng: np.random.Generator
) -> Iterator[tuple[float, float]]:
    """After each step, the lowest measured distance so far, and that circuit's exact distance.

    Only the gates of `layout` are used, never its angles.
    """
    optimizer = _bayesian_optimizer(len(layout.angles), rng)
    from sklearn.exceptions import ConvergenceWarning

    best = (np.inf, np.inf)
    for _ in range(n_steps):
        angles = optimizer.ask()
        circuit = Circuit(layout.inputs, layout.gates, angles)
        measured = measured_distance(circuit, target, rng)
        with warnings.catch_warnings():
            # On a plateau the kernel's parameters run to their bounds, as they should.
            warnings.simplefilter("ignore", ConvergenceWarning)
            optimizer.tell(angles, measured)
        if measured < best[0]:
            best = (measured, hellinger(target, circuit.probabilities()))
        yield best


def _bayesian_optimizer(n_angles: int, rng: np.random.Generator) -> Any:
    skopt = require("skopt", "paper")
    kernels = require("skopt.learning.gaussian_process.kernels", "paper")
    # One length scale for all angles: the library's default of one each costs many times more.
    kernel = kernels.ConstantKernel(1.0, (1e-2, 1e2)) * kernels.Matern(0.5, (1e-2, 1e1), nu=2.5)
    return skopt.Optimizer(
        [(0.0, np.pi)] * n_angles,  # Probabilities have period pi in every angle.
        skopt.learning.GaussianProcessRegressor(kernel, normalize_y=True, noise="gaussian"),
        acq_func="EI",
        acq_optimizer="lbfgs",
        acq_optimizer_kwargs={"n_points": 500, "n_restarts_optimizer": 1},
        model_queue_size=1,
        random_state=int(rng.integers(2**32)),
    )
