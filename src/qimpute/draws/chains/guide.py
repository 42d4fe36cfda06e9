"""An analysis as the guide of a chain: which columns it judges, and its likelihood per sweep."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from qimpute.analysis.cox import nelson_aalen
from qimpute.analysis.estimation import ModelFit
from qimpute.analysis.families import Likelihood
from qimpute.analysis.formula import Formula
from qimpute.analysis.model import AnalysisModel
from qimpute.arrays import Bits, Floats, Indices
from qimpute.draws.chains.schedule import determines
from qimpute.errors import QimputeError
from qimpute.planning.plan import Plan
from qimpute.relations.system import columns_of
from qimpute.sampling.weights import weights_at
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.kinds.number_column import NumberColumn

# The name of an interaction, or of a transform other than a label's coding.
_CURVED = re.compile(r":|^(?!C\()[\w.]+\(")
_MAX_SCREENING_ROWS = 4000
_ROWS_PER_TERM = 5
# The prediction is standardised, and its register reaches so many standard deviations.
_REACH = 12.0
# What the outcome's circuits read of the analysis: its linear predictor.
_ENDS, _EDGES = (-_REACH, _REACH), ndtri(np.arange(1, 32) / 32).round(2)
PREDICTION = NumberColumn(
    "the analysis's prediction", "float", "number", *_ENDS, *_ENDS, step=0, edges=_EDGES, width=14
)
# A feature costs the outcome's model precision, so each needs so many rows.
_ROWS_PER_FEATURE, _MAX_FEATURES = 25, 24
# A stand-in takes over this share of what the formula's curved terms explain, and goes with them
# by so many standard errors.
_TAKEN_OVER, _CLEAR = 0.15, 3.0


class Auxiliaries(NamedTuple):
    """How the columns outside the formula enter the analysis, by their position.

    Attributes:
        features: Per column, those of its features that join the outcome's model. Without them, a
            proposal that reads the column would count what it says of the outcome twice.
        stand_ins: Columns that repeat the outcome, such as a second measurement of it. With one
            among its terms, the model would hardly see the formula's curves and interactions.
    """

    features: dict[int, list[int]]
    stand_ins: set[int]


class Guide:
    """What every chain shares about an analysis. Columns go by their position.

    Attributes:
        terms, outcomes: The columns on the formula's two sides.
        hidden: The outcomes, and the columns that repeat them. No proposal may read them.
        judged: The columns whose draws the likelihood accepts or refuses.
        first_rows: Those that the first sweep fits: the complete ones, as the others are random.
            Cox's baseline hazard needs every row's time.
    """

    def __init__(
        self,
        formula: Formula,
        frame: Any,
        plan: Plan,
        values: Mapping[int, Floats],
        sample: Indices,
        weights: Floats | None,
    ) -> None:
        """`frame` has the formula's columns, for pandas. The model is fitted on the `sample`."""
        self.plan, self.sample, self.weights = plan, sample, weights
        positions = {name: plan.names.index(name) for name in formula.columns}
        self._positions = {name: at for name, at in positions.items() if at in plan.columns}
        levels = {
            name: column.levels
            for name, at in self._positions.items()
            if isinstance(column := plan.columns[at], LabelColumn)
        }
        self.model = AnalysisModel(formula, frame, levels)
        self.outcomes = [positions[name] for name in formula.outcomes]
        self.terms = predictors = {positions[name] for name in formula.predictors}
        self.hidden = _tied_to(set(self.outcomes), plan) - predictors
        self.judged = _tied_to(predictors, plan) - self.hidden
        self._features, stand_ins = self._auxiliaries(values)
        self.hidden |= stand_ins
        self.n_rows = len(frame)
        complete = sample[~np.isnan(sum(self._named(values, sample).values()))]
        n_terms = len(self.model.terms) + sum(map(len, self._features.values()))
        has_enough = len(complete) > _ROWS_PER_TERM * n_terms and formula.family != "cox"
        self.first_rows = complete if has_enough else sample

    def _named(
        self, values: Mapping[int, Floats], rows: Indices, names: Iterable[str] | None = None
    ) -> dict[str, Floats]:
        """A column that is passed through, such as an id, has no values in a chain."""
        own = self.model.values
        return {
            name: (values[self._positions[name]] if name in self._positions else own[name])[rows]
            for name in (own if names is None else names)
        }

    def _auxiliaries(self, values: Mapping[int, Floats]) -> Auxiliaries:
        rows = self.sample[:: len(self.sample) // _MAX_SCREENING_ROWS + 1]
        named = self._named(values, rows)
        outcome, terms = self.model.outcome(named), self.model.design(named)
        if outcome.ndim > 1:
            # Events less the cumulative hazard stand for a survival time (White and Royston, 2009).
            outcome = outcome[:, 1] - nelson_aalen(*outcome.T)
        features = {
            at: np.where(np.isnan(own)[:, None], np.nan, self.plan.columns[at].registers(own))
            for at in sorted(set(self.plan.predictors) - self.hidden - self.judged)
            for own in [values[at][rows]]
        }
        is_curved = np.array([bool(_CURVED.search(term)) for term in self.model.terms])
        return auxiliaries(features, outcome, terms[:, : len(is_curved)], is_curved)

    def design(
        self, values: Mapping[int, Floats], rows: Indices, proposals: Mapping[int, Floats]
    ) -> Floats:
        """The auxiliary features and then the formula's terms, with proposals in some columns."""
        named = {name: proposals[at] for name, at in self._positions.items() if at in proposals}
        # Without predictors, the outcome tells the design how many rows there are.
        others = set(self.model.formula.predictors or self.model.values).difference(named)
        terms = self.model.design(named | self._named(values, rows, others))
        features = [
            self.plan.columns[at].registers(proposals.get(at, values[at][rows]))[:, own]
            for at, own in self._features.items()
        ]
        return np.hstack([*features, terms]) if features else terms

    def drawn_model(
        self,
        values: Mapping[int, Floats],
        rows: Indices,
        earlier: "Judge | None",
        rng: np.random.Generator,
    ) -> "Judge":
        """Fit these rows as they now stand, and draw the parameters from their posterior."""
        every = np.arange(self.n_rows)
        outcome = self.model.outcome(self._named(values, every, self.model.formula.outcomes))
        has_outcome = np.isfinite(outcome if outcome.ndim == 1 else outcome[:, 0] + outcome[:, 1])
        rows = rows.compress(has_outcome[rows])
        design = self.design(values, rows, {})
        if not (is_usable := np.isfinite(design.sum(axis=1))).all():
            design, rows = design[is_usable], rows[is_usable]
        if not len(rows):
            raise QimputeError(
                f"No row has the outcome and finite terms of {self.model.formula.text!r}. Check "
                "its transforms, and that its columns can be filled."
            )
        own = outcome.take(rows, axis=0)
        start = earlier.fit if earlier else None
        fit = self.model.fit(design, own, weights=weights_at(self.weights, rows), start=start)
        likelihood = fit.draw(rng)
        fitness = float(likelihood.log_likelihood(design, own).mean())
        return Judge(self, fit, likelihood, fitness, outcome, has_outcome)


@dataclass(frozen=True)
class Judge:
    """The analysis under one draw of its parameters.

    Attributes:
        fitness: The mean log-likelihood of the rows, which rises until a chain has settled.
    """

    guide: Guide
    fit: ModelFit
    likelihood: Likelihood
    fitness: float
    outcome: Floats
    has_outcome: Bits

    @cached_property
    def _log_bounds(self) -> Floats:
        return self.likelihood.log_bound(self.outcome)

    def log_chance(
        self, values: Mapping[int, Floats], rows: Indices, proposals: Mapping[int, Floats]
    ) -> Floats:
        """Returns each proposal's log chance. A row with no outcome accepts any that is defined."""
        design = self.guide.design(values, rows, proposals)
        outcome = self.outcome.take(rows, axis=0)
        with np.errstate(all="ignore"):
            chances = self.likelihood.log_likelihood(design, outcome) - self._log_bounds[rows]
        if len(free := np.flatnonzero(~self.has_outcome[rows])):
            chances[free] = np.where(np.isfinite(design[free]).all(axis=1), 0, -np.inf)
        return chances

    def predictions(self, values: Mapping[int, Floats]) -> Floats:
        """Every row's linear predictor, standardised. Zero where it is undefined."""
        design = self.guide.design(values, np.arange(self.guide.n_rows), {})
        with np.errstate(all="ignore"):
            linear = design @ self.likelihood.coefficients
        finite = linear[is_finite := np.isfinite(linear)]
        return np.where(is_finite, (linear - finite.mean()) / (finite.std() or 1.0), 0.0)


def _tied_to(columns: set[int], plan: Plan) -> set[int]:
    """These columns, and those that share an equality or a lookup with one of them."""
    ties = [set(columns_of(it)) for it in plan.relations.kept if determines(it)]
    return columns.union(*(tie for tie in ties if tie & columns))


def auxiliaries(
    features: Mapping[int, Floats], outcome: Floats, terms: Floats, is_curved: Bits
) -> Auxiliaries:
    """Chooses among features with NaN at gaps. `is_curved` marks interactions and transforms."""
    # Features that were chosen for the outcome itself would take a share of every term's effect.
    residuals, known = outcome, np.isfinite(outcome + terms.sum(axis=1))
    if np.count_nonzero(known) > _ROWS_PER_TERM * terms.shape[1]:
        lines = np.column_stack([np.ones(len(terms)), terms])
        residuals = outcome - lines @ np.linalg.lstsq(lines[known], outcome[known])[0]
    strengths = {
        (at, k): abs(_correlation(own[:, k], residuals))
        for at, own in features.items()
        for k in range(own.shape[1])
    }
    n_kept = min(int(np.isfinite(outcome).sum()) // _ROWS_PER_FEATURE, _MAX_FEATURES)
    best = [it for it in sorted(strengths, key=lambda it: -strengths[it])[:n_kept] if strengths[it]]
    tried = best if is_curved.any() else []
    stand_ins = {at for at, k in tried if _stands_in(features[at][:, k], outcome, terms, is_curved)}
    chosen: dict[int, list[int]] = {}
    for at, k in best:
        if at not in stand_ins:
            chosen.setdefault(at, []).append(k)
    return Auxiliaries(chosen, stand_ins)


def _correlation(first: Floats, second: Floats) -> float:
    known = np.isfinite(first + second)
    if np.count_nonzero(known) < 3:
        return 0.0
    first, second = first[known] - first[known].mean(), second[known] - second[known].mean()
    return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second) or 1.0))


def _stands_in(feature: Floats, outcome: Floats, terms: Floats, is_curved: Bits) -> bool:
    known = np.isfinite(feature + outcome + terms.sum(axis=1))
    if np.count_nonzero(known) < terms.shape[1] + _ROWS_PER_FEATURE:
        return False
    straight = np.column_stack([np.ones(len(terms)), terms[:, ~is_curved]])[known]
    rest = np.column_stack([feature, outcome, terms[:, is_curved]])[known]
    rest -= straight @ np.linalg.lstsq(straight, rest)[0]
    feature, outcome, curves = rest[:, 0], rest[:, 1], rest[:, 2:]
    # On its own, this has a coefficient of one.
    curved = curves @ np.linalg.lstsq(curves, outcome)[0]
    left = np.linalg.lstsq(np.column_stack([curved, feature]), outcome)[0][0]
    is_clear = abs(_correlation(curved, feature)) * len(feature) ** 0.5 > _CLEAR
    return bool(is_clear and left < 1 - _TAKEN_OVER)
