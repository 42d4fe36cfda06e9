"""Appendix A: training from measurements alone, beside the closed-form fit."""

from itertools import product

import numpy as np

from qimpute.distribution.fit import fit_distribution
from qimpute.distribution.hellinger import hellinger
from qimpute.errors import QimputeError, require
from qimpute.paper.measurements import check_shots, train_from_measurements
from qimpute.paper.settings import DISTRIBUTIONS, TWO_ANSATZES, Settings, Tables
from qimpute.quantum.circuit import Circuit

# A Gaussian process costs the cube of its points, and the paper's count is 1,500 by N = 7.
MAX_STEPS = 200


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
        history = [
            {
                **case,
                "step": step,
                "measured": best.measured,
                "exact": hellinger(target, best.circuit.probabilities()),
            }
            for step, best in enumerate(run, 1)
        ]
        steps += history
        ends.append(
            {
                **case,
                "steps": len(history),
                "paper_steps": paper_steps(n_inputs),
                "shots_per_step": settings.shots * len(target),
                "measured": history[-1]["measured"],
                "exact": history[-1]["exact"],
                "closed_form": fit.hellinger,
            }
        )
    return {"training": ends, "training-steps": steps}


def _sizes(settings: Settings) -> range:
    return range(3, (settings.max_inputs or settings.size(7, 4)) + 1)
