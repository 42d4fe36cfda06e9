"""The experiments of the paper's main text: the ansatzes, their fits, and how those generalise."""

import warnings
from itertools import product

import numpy as np

from qimpute.arrays import Floats
from qimpute.circuit.gates import ansatz_size
from qimpute.distribution.fit import DistributionFit, fit_distribution
from qimpute.distribution.targets import count_inputs, input_indices
from qimpute.errors import QimputeWarning
from qimpute.paper.distributions import gaussian, majority, random
from qimpute.paper.settings import DISTRIBUTIONS, TWO_ANSATZES, ResultRow, Settings, Tables

DRAWN_INPUTS = 2  # As in the paper's diagram.
UNSEEN_PERCENTS = (10, 30, 50, 70)
OUTCOMES = 1024

_NAMED = ("gaussian", "majority")
_ANSATZES = {
    "gaussian": TWO_ANSATZES,
    "majority": (*TWO_ANSATZES, "adaptive"),
    "random": TWO_ANSATZES,
}


def circuits(settings: Settings) -> Tables:
    """Each rotation of the fits to one distribution, with the controls of the NOT before it."""
    # A symmetric target would give angles of 0, which a drawing leaves out.
    target, rows = settings.target("random", DRAWN_INPUTS), []
    for ansatz in settings.track(TWO_ANSATZES):
        rng = settings.rng("circuits", DRAWN_INPUTS, ansatz)
        circuit = fit_distribution(target, ansatz, random_state=rng).circuit
        for gate, angle in zip([(), *circuit.gates], circuit.angles, strict=True):
            controls = " ".join(str(index) for index, _ in gate)
            rows.append({"ansatz": ansatz, "controls": controls, "angle": angle})
    return {"circuits": rows}


def exponential(settings: Settings) -> Tables:
    """How far the exponential circuit's probabilities are from each target, against N."""
    cases = list(product(DISTRIBUTIONS, range(2, settings.size(12, 7) + 1)))
    rows = []
    for name, n_inputs in settings.track(cases):
        target = settings.target(name, n_inputs)
        fit = fit_distribution(target, "exponential")
        case = {"distribution": name, "n_inputs": n_inputs, "gates": fit.circuit.n_gates}
        error = np.abs(fit.circuit.probabilities() - target).max()
        rows.append(case | {"hellinger": fit.hellinger, "largest_error": error})
    return {"exponential": rows}


def histograms(settings: Settings) -> Tables:
    """The joint probabilities p(n, a) at N = 3, of each target and of its fitted circuits."""
    rows = []
    for name in settings.track(_NAMED):
        target = settings.target(name, 3)
        sources: list[tuple[str, int | None, Floats]] = [("target", None, target)]
        for ansatz in _ANSATZES[name]:
            circuit = _fit(target, ansatz, settings.rng(name, 3, ansatz)).circuit
            sources.append((ansatz, circuit.n_gates, circuit.probabilities()))
        for (source, gates, p1), n, bit in product(sources, range(len(target)), (0, 1)):
            case = {"distribution": name, "source": source, "gates": gates}
            probability = (p1[n] if bit else 1 - p1[n]) / len(p1)
            rows.append(case | {"input": n, "target_bit": bit, "probability": probability})
    return {"histograms": rows}


def distances(settings: Settings) -> Tables:
    """The fitted distance against N, by our optimiser and, for the two named targets, by SLSQP."""
    cases = [
        (name, n_inputs, ansatz, optimizer)
        for n_inputs in range(2, settings.size(16, 7) + 1)
        for name, ansatzes in _ANSATZES.items()
        for ansatz in ansatzes
        for optimizer in ("lbfgs", "slsqp")
        if optimizer == "lbfgs" or (name in _NAMED and ansatz in TWO_ANSATZES and n_inputs <= 12)
    ]
    return {"distances": [_distance_row(settings, *case) for case in settings.track(cases)]}


def _distance_row(
    settings: Settings, name: str, n_inputs: int, ansatz: str, optimizer: str
) -> ResultRow:
    if name == "random":
        draws = settings.rng(name, n_inputs)  # Both ansatzes get the same distributions.
        targets = [random(n_inputs, random_state=draws) for _ in range(settings.size(100, 4))]
    else:
        n_starts = settings.size(5, 2) if optimizer == "slsqp" else 1
        targets = [settings.target(name, n_inputs)] * n_starts
    rng = settings.rng(name, n_inputs, ansatz)
    fits = [_fit(target, ansatz, rng, optimizer) for target in targets]
    reached = np.array([fit.hellinger for fit in fits])
    return {
        "distribution": name,
        "n_inputs": n_inputs,
        "ansatz": ansatz,
        "optimizer": optimizer,
        "gates": fits[0].circuit.n_gates,
        "fits": len(fits),
        "hellinger": reached.mean(),
        "hellinger_sd": reached.std(),
        "squared": (reached**2).mean(),
        "squared_sd": (reached**2).std(),
        "bound": fits[0].bound,
    }


def gaussian_generalisation(settings: Settings) -> Tables:
    """Distances on the seen, unseen and all inputs, averaged over random splits."""
    cases = list(product(range(3, settings.size(16, 8) + 1), UNSEEN_PERCENTS, TWO_ANSATZES))
    rows = []
    for n_inputs, percent, ansatz in settings.track(cases):
        truth = gaussian(n_inputs)
        fits = _fits_of_splits(settings, truth, percent, ansatz)
        seen, unseen, everything = np.mean([fit.distances(truth) for fit in fits], axis=0)
        case = {"n_inputs": n_inputs, "unseen_percent": percent, "ansatz": ansatz}
        rows.append(case | {"splits": len(fits), "seen": seen, "unseen": unseen, "all": everything})
    return {"gaussian-generalisation": rows}


def majority_generalisation(settings: Settings) -> Tables:
    """The share of sampled strings that follow the majority rule, with 70% of inputs unseen."""
    cases = list(product(range(4, settings.size(16, 8) + 1), _ANSATZES["majority"]))
    rows = []
    for n_inputs, ansatz in settings.track(cases):
        truth, rng = majority(n_inputs), settings.rng("outcomes", n_inputs, ansatz)
        fits = _fits_of_splits(settings, truth, 70, ansatz)
        shares = np.array([_correct_shares(fit, truth, rng) for fit in fits])
        rows.append(
            {
                "n_inputs": n_inputs,
                "ansatz": ansatz,
                "gates": np.mean([fit.circuit.n_gates for fit in fits]),
                "splits": len(fits),
                "seen": shares[:, 0].mean(),
                "unseen": shares[:, 1].mean(),
                "all": shares.sum(axis=1).mean(),
                "all_sd": shares.sum(axis=1).std(),
                # A tie makes either bit correct, so guessing does better than a half at even N.
                "coin_toss": (1 + np.mean(truth == 0.5)) / 2,
            }
        )
    return {"majority-generalisation": rows}


def _correct_shares(
    fit: DistributionFit, truth: Floats, rng: np.random.Generator
) -> tuple[float, float]:
    """Return the shares of outcomes that are correct on a seen input, and on an unseen one."""
    outcomes = fit.circuit.sample(OUTCOMES, rng)
    indices = input_indices(outcomes)
    correct = np.where(outcomes[:, -1], truth[indices], 1 - truth[indices]) > 0
    seen = fit.seen[indices]
    return float(np.mean(correct & seen)), float(np.mean(correct & ~seen))


def _fits_of_splits(
    settings: Settings, truth: Floats, unseen_percent: int, ansatz: str
) -> list[DistributionFit]:
    rng = settings.rng("splits", len(truth), unseen_percent)  # The same for every ansatz.
    n_unseen = round(len(truth) * unseen_percent / 100)
    masks = [rng.permutation(len(truth)) < n_unseen for _ in range(settings.size(10, 3))]
    return [_fit(np.where(unseen, np.nan, truth), ansatz, rng) for unseen in masks]


def _fit(
    p1: Floats, ansatz: str, rng: np.random.Generator, optimizer: str = "lbfgs"
) -> DistributionFit:
    # The adaptive ansatz gets no more gates than the quadratic one, so that they compare.
    budget = ansatz_size("quadratic", count_inputs(p1)) if ansatz == "adaptive" else None
    with warnings.catch_warnings():
        if optimizer == "slsqp":  # Its misses are a result here, with the bound beside them.
            warnings.simplefilter("ignore", QimputeWarning)
        return fit_distribution(p1, ansatz, optimizer=optimizer, max_gates=budget, random_state=rng)
