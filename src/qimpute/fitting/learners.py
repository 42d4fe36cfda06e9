"""Learners: each fits one qubit's model to rows of signals."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from qimpute.arrays import Floats, Indices
from qimpute.bits.signals import Signals, signals_at
from qimpute.fitting.budget import Budget, within_budget
from qimpute.fitting.design import Design
from qimpute.fitting.linear.ridge import LinearFit
from qimpute.fitting.trees.boosting import Boosting, Rules, fit_rules
from qimpute.model.angle_sum import AngleSum
from qimpute.model.qubit import QubitModel
from qimpute.sampling.weights import in_effective_rows, weights_at

# With as many angles as rows, the correction for leverage would grow without limit.
_MAX_LEVERAGE = 0.95

# From the main effects, the rows' angles, their outcomes and their weights, to the first two anew.
Adjustment: TypeAlias = Callable[[AngleSum, Floats, Floats, Floats | None], tuple[AngleSum, Floats]]


class Inputs(NamedTuple):
    """Training rows."""

    design: Design
    signals: Signals
    # Rows of one group are held out together.
    groups: Indices | None = None
    # Survey weights, on any scale. A row with a weight of zero is not learnt from.
    weights: Floats | None = None

    def take(self, rows: Indices) -> "Inputs":
        if len(rows) == len(self.signals):
            return self
        groups = None if self.groups is None else self.groups[rows]
        weights = weights_at(self.weights, rows)
        return Inputs(self.design, signals_at(self.signals, rows), groups, weights)

    def counting(self, y: Floats) -> tuple["Inputs", Floats]:
        """The rows that have weight, with their weights in effective rows, and their outcomes."""
        if self.weights is None or not self.weights.any():
            # A qubit that only weightless rows reach is hardly ever asked, but needs an angle.
            return self._replace(weights=None), y
        rows = np.flatnonzero(self.weights)
        return self.take(rows)._replace(weights=in_effective_rows(self.weights[rows])), y[rows]


class Learner(Protocol):
    def fit_qubit(
        self, inputs: Inputs, y: Floats, rng: np.random.Generator, *, is_binary: bool
    ) -> QubitModel:
        """`y` holds outcomes of 0 and 1, or else angles."""


@dataclass(frozen=True, kw_only=True)
class AdaptiveLearner:
    """Main effects, then trees on what they leave."""

    # None: main effects only.
    boosting: Boosting | None
    # Draw the angles from their posterior, in place of taking the best ones.
    draws_angles: bool = False
    with_products: bool = False
    # Is given, for an angle's rows, the errors of a fit that had not seen them, or else NaN.
    note_errors: Callable[[Floats], None] | None = None
    # Changes the main effects, and the rows' angles, before trees are grown on what they leave.
    adjusted: Adjustment | None = None

    def fit_qubit(
        self, inputs: Inputs, y: Floats, rng: np.random.Generator, *, is_binary: bool
    ) -> AngleSum:
        inputs, y = inputs.counting(y)
        if (y == y[0]).all():
            if self.note_errors:
                self.note_errors(np.zeros(len(y)))
            return AngleSum(float(np.arcsin(np.sqrt(y[0])) if is_binary else y[0]))
        design, signals, groups, weights = inputs
        qubit, fit = design.fit_main_effects(
            signals,
            y,
            is_binary=is_binary,
            with_products=self.with_products,
            posterior=rng if self.draws_angles else None,
            row_weights=weights,
        )
        rules, theta = Rules(), fit.theta
        if self.adjusted:
            qubit, theta = self.adjusted(qubit, theta, y, weights)
        if self.boosting:
            rules = fit_rules(
                design.binning,
                signals,
                y,
                theta,
                self.boosting,
                rng,
                is_binary=is_binary,
                groups=groups,
                weights=weights,
            )
        if self.note_errors:
            self.note_errors(_unseen_errors(y, fit, qubit.angles(signals), rules))
        return qubit.with_rules(rules.forest, rules.share, rules.flat) if self.boosting else qubit

    def within(self, budget: Budget) -> Learner:
        return BudgetedLearner(self, budget) if budget.restricts else self


def _unseen_errors(y: Floats, main_effects: LinearFit, kept: Floats, rules: Rules) -> Floats:
    """`kept` is the angle of the main effects once the faint ones are dropped."""
    rows, found = rules.held_out or (np.arange(len(y)), y - main_effects.theta)
    errors = np.full(len(y), np.nan)
    # Main effects see every row. Leaving one out would divide its error by 1 - leverage.
    errors[rows] = found / (
        1 - (rules.share * main_effects.leverages()[rows]).clip(0, _MAX_LEVERAGE)
    )
    return errors + rules.share * (main_effects.theta - kept)


@dataclass(frozen=True)
class BudgetedLearner:
    """The small circuit that best stands in for what `full` learns."""

    full: AdaptiveLearner
    budget: Budget

    def fit_qubit(
        self, inputs: Inputs, y: Floats, rng: np.random.Generator, *, is_binary: bool
    ) -> QubitModel:
        inputs, y = inputs.counting(y)
        return within_budget(
            self.full.fit_qubit(inputs, y, rng, is_binary=is_binary),
            inputs.design,
            inputs.signals,
            y,
            self.budget,
            rng,
            is_binary=is_binary,
            draws_angles=self.full.draws_angles,
            weights=inputs.weights,
        )
