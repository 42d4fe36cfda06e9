"""The rules that give one qubit's angle, chosen and weighed by penalised likelihood.

The log-likelihood, ones * log sin^2 + zeros * log cos^2, is concave for angles in (0, pi/2), so
Newton's method finds its maximum. The imputer's ridge fit keeps probabilities above 1%, which
suits a fill; a whole row's probability is a product of many, and needs the rare ones right.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qimpute.arrays import Floats, Indices
from qimpute.circuit.gates import Gate
from qimpute.circuit.rules import Rule
from qimpute.ties import best_first, first_best

# The precision of a normal prior on a rule's angle: a standard deviation of 0.35 radians.
_PENALTY = 8.0
# Made-up rows of each outcome, per angle fitted. They keep every angle inside (0, pi/2).
_MADE_UP_ROWS = 0.5
# The log-likelihood that a rule must add. One that tests several columns is the best of many
# more candidates, so chance alone gives it more.
_MIN_GAIN, _MIN_GAIN_OF_PRODUCT = 1.5, 7.0
# These bound the gates, and the time that the search takes.
_MAX_RULES, _MAX_CONTROLS, _SHORTLIST = 32, 6, 16
_MAX_NEWTON_STEPS, _SETTLED = 50, 1e-3


class Tally(NamedTuple):
    """Distinct readings of the earlier qubits (qubit q is bit q), and what followed each."""

    readings: Indices
    zeros: Floats
    ones: Floats


class _Fit(NamedTuple):
    """The first angle is the base. `slopes` and `curvatures` are per reading."""

    angles: Floats
    covariance: Floats
    slopes: Floats
    curvatures: Floats


def holding(gates: Sequence[Gate], readings: Indices) -> Floats:
    """Gates by readings: 1 where all of the gate's controls hold."""
    holds = np.empty((len(gates), len(readings)))
    for line, gate in zip(holds, gates, strict=True):
        mask = sum(1 << qubit for qubit, _ in gate)
        line[:] = readings & mask == sum(value << qubit for qubit, value in gate)
    return holds


def find_rules(tally: Tally, tests: Sequence[Gate], start: Sequence[Rule] = ()) -> list[Rule]:
    """A base angle, as a rule with no controls, and rules that are `tests` or products of them.

    The search adds the best rule while one gains enough, and drops those that no longer do.
    """
    if not len(tally.readings):
        return [Rule((), np.pi / 4)]
    gates = [rule.controls for rule in start] or [()]
    design, test_design = holding(gates, tally.readings), holding(tests, tally.readings)
    fit = _newton(tally, design, np.array([rule.delta for rule in start] or [0.0]))
    dropped: set[Gate] = set()
    while True:
        # Half the entry price, so that a rule on the border does not come and go.
        losses = fit.angles**2 / (2 * fit.covariance.diagonal())
        margins = [loss - _price(gate, tests) / 2 for gate, loss in zip(gates, losses, strict=True)]
        if min(margins[1:], default=0) < 0:
            weakest = 1 + first_best(np.negative(margins[1:]))
            dropped.add(gates.pop(weakest))
            design, angles = np.delete(design, weakest, 0), np.delete(fit.angles, weakest)
        else:
            if len(gates) > _MAX_RULES:
                break
            candidates = [*tests, *_promising_products(gates, design, tests, test_design, fit)]
            new_design = np.vstack([test_design, holding(candidates[len(tests) :], tally.readings)])
            margins = [
                -np.inf if gate in gates or gate in dropped else gain - _price(gate, tests)
                for gate, gain in zip(candidates, _gains(design, new_design, fit), strict=True)
            ]
            if max(margins, default=0) <= 0:
                break
            best = first_best(margins)
            gates.append(candidates[best])
            design, angles = np.vstack([design, new_design[best]]), np.append(fit.angles, 0)
        fit = _newton(tally, design, angles)
    return [Rule(gate, angle) for gate, angle in zip(gates, fit.angles.tolist(), strict=True)]


def _price(gate: Gate, tests: Sequence[Gate]) -> float:
    return _MIN_GAIN if gate in tests else _MIN_GAIN_OF_PRODUCT


def _gains(design: Floats, candidates: Floats, fit: _Fit) -> Floats:
    """What each candidate would add to the log-likelihood, to second order, with all refitted."""
    overlaps = (design * fit.curvatures) @ candidates.T
    explained = (overlaps * (fit.covariance @ overlaps)).sum(axis=0)
    unexplained = np.maximum(candidates @ fit.curvatures - explained, 0)
    return (candidates @ fit.slopes) ** 2 / (2 * (unexplained + _PENALTY))


def _promising_products(
    gates: list[Gate], design: Floats, tests: Sequence[Gate], test_design: Floats, fit: _Fit
) -> list[Gate]:
    """Shortlist products of a rule or test with a test, by the gain from splitting its rows.

    Tests that are no rules count too, as in an exclusive or, where neither matters alone.
    """
    longer = [at for at, gate in enumerate(gates) if gate and gate not in tests]
    factors = [*tests, *(gates[at] for at in longer)]
    factor_design = np.vstack([test_design, design[longer]])
    slopes = (factor_design * fit.slopes) @ test_design.T
    inside = (factor_design * fit.curvatures) @ test_design.T
    share = inside / ((factor_design @ fit.curvatures)[:, None] + _PENALTY)
    slopes -= share * (factor_design @ fit.slopes)[:, None]
    scores = slopes**2 / (inside * (1 - share) + _PENALTY)
    products: list[Gate] = []
    for flat in best_first(scores, 4 * _SHORTLIST).tolist():
        gate, test = factors[flat // len(tests)], tests[flat % len(tests)]
        product = tuple(sorted(gate + test))
        if len(dict(product)) == len(product) <= _MAX_CONTROLS and product not in products:
            products.append(product)
    return products[:_SHORTLIST]


def _newton(tally: Tally, design: Floats, angles: Floats) -> _Fit:
    made_up = _MADE_UP_ROWS * (len(design) + 1) / len(tally.readings)
    zeros, ones = tally.zeros + made_up, tally.ones + made_up
    penalties = np.append(0, np.full(len(design) - 1, _PENALTY))

    def objective(angles: Floats) -> float:
        theta = angles @ design
        if theta.min() <= 0 or theta.max() >= np.pi / 2:
            return -np.inf
        likelihood = 2 * (ones @ np.log(np.sin(theta)) + zeros @ np.log(np.cos(theta)))
        return float(likelihood - penalties @ angles**2 / 2)

    flat = np.zeros(len(design))
    flat[0] = np.arctan(np.sqrt(ones.sum() / zeros.sum()))
    # Angles from other rows or other rules may put a reading outside (0, pi/2).
    while (value := objective(angles)) == -np.inf:
        angles = flat if len(design) == 1 else flat + 0.8 * (angles - flat)
    for _ in range(_MAX_NEWTON_STEPS):
        tangent = np.tan(angles @ design)
        slopes = 2 * (ones / tangent - zeros * tangent)
        curvatures = 2 * (ones / tangent**2 + zeros * tangent**2 + ones + zeros)
        covariance = np.linalg.inv((design * curvatures) @ design.T + np.diag(penalties))
        gradient = design @ slopes - penalties * angles
        step = covariance @ gradient
        if gradient @ step < _SETTLED:
            break
        while (reached := objective(angles + step)) < value:
            step /= 2
        angles, value = angles + step, reached
    return _Fit(angles, covariance, slopes, curvatures)
