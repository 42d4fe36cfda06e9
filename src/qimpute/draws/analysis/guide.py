"""An analysis as the guide of a chain: which columns it judges, and its likelihood per sweep."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from qimpute.arrays import Floats, Indices
from qimpute.draws.analysis.cox import nelson_aalen
from qimpute.draws.analysis.estimation import ModelFit
from qimpute.draws.analysis.families import Likelihood
from qimpute.draws.analysis.formula import Formula
from qimpute.draws.analysis.model import AnalysisModel
from qimpute.errors import QimputeError
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.plan import Plan
from qimpute.tables.relations.lookup import Lookup
from qimpute.tables.relations.system import columns_of

# An auxiliary column's features cost the outcome's model precision, so each needs so many rows.
_ROWS_PER_FEATURE, _MAX_FEATURES = 25, 24
# The prediction is standardised, and its register reaches so many standard deviations.
_REACH = 12.0
# What the outcome's circuits read of the analysis: its linear predictor.
PREDICTION = NumberColumn(
    "the analysis's prediction",
    "float",
    "number",
    *(-_REACH, _REACH) * 2,
    step=0,
    edges=ndtri(np.arange(1, 32) / 32).round(2),
    width=14,
)


class Guide:
    """What every chain shares about an analysis. Columns go by their position.

    The outcome's model has the formula's terms, and also a term for each of the other columns that
    go with the outcome most. Without those, a proposal that reads a stand-in for the outcome would
    count the outcome twice.

    Attributes:
        outcomes: The outcome's columns.
        hidden: Those, and the columns that relations tie to them. No proposal may read them.
        judged: The columns whose draws the likelihood accepts or refuses.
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
        predictors = {positions[name] for name in formula.predictors}
        self.hidden = _tied_to(set(self.outcomes), plan) - predictors
        self.judged = _tied_to(predictors, plan) - self.hidden
        self.outcome = self.model.outcome(self._named(values, np.arange(len(frame))))
        self.has_outcome = np.isfinite(self.outcome.reshape(len(frame), -1).sum(axis=1))
        self._auxiliary = self._strongest(
            [at for at in plan.predictors if at not in self.hidden | self.judged], values
        )

    def _named(self, values: Mapping[int, Floats], rows: Indices) -> dict[str, Floats]:
        """A column that is passed through, such as an id, has no values in a chain."""
        return {
            name: (values[self._positions[name]] if name in self._positions else own)[rows]
            for name, own in self.model.values.items()
        }

    def _strongest(self, others: list[int], values: Mapping[int, Floats]) -> dict[int, list[int]]:
        """Per column, those of its features that are among the outcome's best correlates."""
        rows = self.sample[self.has_outcome[self.sample]]
        outcome = self.outcome[rows]
        if outcome.ndim > 1:
            outcome = outcome[:, 1] - nelson_aalen(*outcome.T)
        strengths: dict[tuple[int, int], float] = {}
        for at in others:
            known = ~np.isnan(values[at][rows])
            if np.count_nonzero(known) > 2:
                features = self.plan.columns[at].registers(values[at][rows[known]]).astype(float)
                features -= features.mean(axis=0)
                scores = np.abs(outcome[known] @ features) / (features.std(axis=0) + 1e-9)
                strengths |= {(at, k): it / known.sum() for k, it in enumerate(scores) if it}
        n_kept = min(len(rows) // _ROWS_PER_FEATURE, _MAX_FEATURES)
        chosen: dict[int, list[int]] = {}
        for at, feature in sorted(strengths, key=lambda it: -strengths[it])[:n_kept]:
            chosen.setdefault(at, []).append(feature)
        return chosen

    def design(
        self, values: Mapping[int, Floats], rows: Indices, proposals: Mapping[int, Floats]
    ) -> Floats:
        """The auxiliary features and then the formula's terms, with proposals in some columns."""
        named = self._named(values, rows)
        named |= {name: proposals[at] for name, at in self._positions.items() if at in proposals}
        terms = self.model.design(named)
        features = [
            self.plan.columns[at].registers(proposals.get(at, values[at][rows]))[:, own]
            for at, own in self._auxiliary.items()
        ]
        return np.hstack([*features, terms]) if features else terms

    def drawn_model(
        self, values: Mapping[int, Floats], earlier: "Judge | None", rng: np.random.Generator
    ) -> "Judge":
        """Fit the rows whose outcome is observed, and draw the parameters from their posterior."""
        rows = self.sample[self.has_outcome[self.sample]]
        design = self.design(values, rows, {})
        if not (is_usable := np.isfinite(design).all(axis=1)).all():
            design, rows = design[is_usable], rows[is_usable]
        if not len(rows):
            raise QimputeError(
                f"No row has the outcome and finite terms of {self.model.formula.text!r}. Check "
                "its transforms, and that its columns can be filled."
            )
        fit = self.model.fit(
            design,
            self.outcome[rows],
            weights=None if self.weights is None else self.weights[rows],
            start=earlier.fit if earlier else None,
        )
        return Judge(self, fit, fit.draw(rng))


@dataclass(frozen=True)
class Judge:
    """The analysis under one draw of its parameters."""

    guide: Guide
    fit: ModelFit
    likelihood: Likelihood

    def log_chance(
        self, values: Mapping[int, Floats], rows: Indices, proposals: Mapping[int, Floats]
    ) -> Floats:
        """Of accepting each proposal. A row without an outcome accepts any that is defined."""
        design, outcome = self.guide.design(values, rows, proposals), self.guide.outcome[rows]
        with np.errstate(all="ignore"):
            chances = self.likelihood.log_likelihood(design, outcome)
            chances -= self.likelihood.log_bound(outcome)
        if len(free := np.flatnonzero(~self.guide.has_outcome[rows])):
            chances[free] = np.where(np.isfinite(design[free]).all(axis=1), 0, -np.inf)
        return chances

    def predictions(self, values: Mapping[int, Floats]) -> Floats:
        """Every row's linear predictor, standardised. Zero where it is undefined."""
        design = self.guide.design(values, np.arange(len(self.guide.outcome)), {})
        with np.errstate(all="ignore"):
            linear = design @ self.likelihood.coefficients
        finite = linear[is_finite := np.isfinite(linear)]
        return np.where(is_finite, (linear - finite.mean()) / (finite.std() or 1.0), 0.0)


def _tied_to(columns: set[int], plan: Plan) -> set[int]:
    """These columns, and those that share an equality or a lookup with one of them."""
    ties = [
        set(columns_of(it))
        for it in plan.relations.kept
        if it.is_equality or isinstance(it, Lookup)
    ]
    return columns.union(*(tie for tie in ties if tie & columns))
