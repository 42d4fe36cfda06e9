"""The ansatzes themselves: the gates of the two small ones, and the exponential one's exactness."""

from itertools import product

import numpy as np

from qimpute.distribution.fit import fit_distribution
from qimpute.paper.settings import DISTRIBUTIONS, TWO_ANSATZES, Settings, Tables

DRAWN_INPUTS = 2  # As in the paper's diagram.


def circuits(settings: Settings) -> Tables:
    """Each rotation of the fits to one distribution, with the controls of the NOT before it."""
    # A symmetric target would give angles of 0, which a drawing leaves out.
    target, rows = settings.target("random", DRAWN_INPUTS), []
    for ansatz in settings.track(TWO_ANSATZES):
        rng = settings.rng("circuits", DRAWN_INPUTS, ansatz)
        circuit = fit_distribution(target, ansatz, random_state=rng).circuit
        rows += [
            {
                "ansatz": ansatz,
                "controls": " ".join(str(index) for index, _ in gate),
                "angle": angle,
            }
            for gate, angle in zip([(), *circuit.gates], circuit.angles, strict=True)
        ]
    return {"circuits": rows}


def exponential(settings: Settings) -> Tables:
    """How far the exponential circuit's probabilities are from each target, against N."""
    cases = list(product(DISTRIBUTIONS, range(2, settings.size(12, 7) + 1)))
    rows = []
    for name, n_inputs in settings.track(cases):
        target = settings.target(name, n_inputs)
        fit = fit_distribution(target, "exponential")
        rows.append(
            {
                "distribution": name,
                "n_inputs": n_inputs,
                "gates": fit.circuit.n_gates,
                "hellinger": fit.hellinger,
                "largest_error": np.abs(fit.circuit.probabilities() - target).max(),
            }
        )
    return {"exponential": rows}
