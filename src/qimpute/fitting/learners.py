"""Learners: each fits one qubit's model to rows of signals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from qimpute.arrays import Floats, Indices
from qimpute.bits.neighbours.measures import NeighbourInput
from qimpute.bits.readout import Link
from qimpute.bits.signals import Signals, signals_at
from qimpute.fitting.budget import Budget, within_budget
from qimpute.fitting.design import Design
from qimpute.fitting.linear.ridge import LinearFit
from qimpute.fitting.trees.boosting import Boosting, Rules, fit_rules
from qimpute.model.angle_sum import AngleSum
from qimpute.model.qubit import QubitModel
from qimpute.sampling.weights import in_effective_rows, weighed, weights_at

# With as many angles as rows, the correction for leverage would grow without limit.
_MAX_LEVERAGE = 0.95
# Trees that know some rows by heart would otherwise blow up the residuals of all the others.
_MAX_OPTIMISM = 2.0


class Inputs(NamedTuple):
    """Training rows."""

    design: Design
    signals: Signals
    # Rows of one group are held out together.
    groups: Indices | None = None
    # Survey weights, on any scale. A row with a weight of zero is not learnt from.
    weights: Floats | None = None
    # The design's last sources, which measure other rows.
    neighbours: Sequence[NeighbourInput] = ()

    @property
    def sources(self) -> list[int]:
        """The columns of the row itself that are read. Neighbours have negative positions."""
        return [at for at in self.design.sources if at >= 0]

    def take(self, rows: Indices) -> "Inputs":
        if len(rows) == len(self.signals):
            return self
        groups = None if self.groups is None else self.groups[rows]
        signals, weights = signals_at(self.signals, rows), weights_at(self.weights, rows)
        return self._replace(signals=signals, groups=groups, weights=weights)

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
        """Fits one qubit to `y`, which holds outcomes of 0 and 1, or else angles."""

    def changed(self, **settings: Any) -> "Learner":
        """The same learner, with other settings of an `AdaptiveLearner`."""


@dataclass(frozen=True, kw_only=True)
class AdaptiveLearner:
    """Main effects, then trees on what they leave."""

    # None: main effects only.
    boosting: Boosting | None
    # Draw the angles from their posterior, in place of taking the best ones.
    draws_angles: bool = False
    with_products: bool = False
    # Of a yes/no.
    link: Link = Link.HELD
    note_errors: Callable[["FitErrors"], None] | None = None

    def fit_qubit(
        self, inputs: Inputs, y: Floats, rng: np.random.Generator, *, is_binary: bool
    ) -> AngleSum:
        inputs, y = inputs.counting(y)
        link = self.link if is_binary else Link.NUMBER
        if (y == y[0]).all():
            if self.note_errors:
                self.note_errors(FitErrors(y, inputs.signals))
            return AngleSum(link.angle_for(y[0]))
        design, signals, groups, weights, _ = inputs
        posterior, rules = rng if self.draws_angles else None, Rules()
        qubit, fit = design.fit_main_effects(
            signals, y, link, weights, with_products=self.with_products, posterior=posterior
        )
        if self.boosting:
            if self.draws_angles:
                # The Bayesian bootstrap draws the rules, and their angles, from their posterior.
                weights = weighed(rng.standard_exponential(len(y)), weights)
            rules = fit_rules(
                design.binning, signals, y, fit.theta, self.boosting, rng, link, weights, groups
            )
        if self.note_errors:
            self.note_errors(FitErrors(y, signals, (fit, qubit), rules))
        return qubit.with_rules(rules.forest, rules.share, rules.flat) if self.boosting else qubit

    def changed(self, **settings: Any) -> "AdaptiveLearner":
        return replace(self, **settings)

    def within(self, budget: Budget) -> Learner:
        """Returns a learner that keeps to the budget, which has no room for the logistic link."""
        return BudgetedLearner(replace(self, link=Link.HELD), budget) if budget.restricts else self


class FitErrors(NamedTuple):
    """What a fit of an angle knows of its own errors. A constant has none."""

    y: Floats
    signals: Signals
    # The best main effects, and the terms that the qubit kept or drew of them.
    main_effects: tuple[LinearFit, AngleSum] | None = None
    rules: Rules = Rules()

    def unseen(self) -> Floats:
        """Each row's error under a fit that had not seen it, or else NaN."""
        y, signals, main_effects, rules = self
        if main_effects is None:
            return np.zeros(len(y))
        (fit, kept), errors = main_effects, np.full(len(y), np.nan)
        rows, found = rules.held_out or (np.arange(len(y)), y - fit.theta)
        # Main effects see every row. Leaving one out would divide its error by 1 - leverage.
        errors[rows] = found / (1 - (rules.share * fit.leverages()[rows]).clip(0, _MAX_LEVERAGE))
        return errors + rules.share * (fit.theta - kept.angles(signals))

    def optimism(self) -> float:
        """How many times larger the trees' errors are on new rows than on their own."""
        y, signals, main_effects, rules = self
        if not (main_effects and rules.held_out):
            return 1.0
        rows, unseen = rules.held_out
        trees = AngleSum((1 - rules.share) * rules.flat, forest=rules.forest)
        own = y[rows] - rules.share * main_effects[0].theta[rows]
        own -= trees.angles(signals_at(signals, rows))
        return float(np.sqrt(unseen @ unseen / (own @ own or np.inf)).clip(1, _MAX_OPTIMISM))


@dataclass(frozen=True)
class BudgetedLearner:
    """The small circuit that best stands in for what `full` learns."""

    full: AdaptiveLearner
    budget: Budget

    def changed(self, **settings: Any) -> Learner:
        return replace(self, full=self.full.changed(**settings))

    def fit_qubit(
        self, inputs: Inputs, y: Floats, rng: np.random.Generator, *, is_binary: bool
    ) -> QubitModel:
        inputs, y = inputs.counting(y)
        full = self.full.fit_qubit(inputs, y, rng, is_binary=is_binary)
        task = inputs.design, inputs.signals, y, inputs.weights
        return within_budget(
            full, *task, self.budget, rng, is_binary=is_binary, draws_angles=self.full.draws_angles
        )
