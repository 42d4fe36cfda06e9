"""Fits a family to a design matrix by Newton's method, and draws from its normal posterior."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import lapack
from scipy.special import expit

from qimpute.analysis.cox import Cox, CoxObjective, RiskSets
from qimpute.analysis.families import Binomial, Gaussian, GlmObjective, Likelihood, Poisson
from qimpute.arrays import Floats, Indices
from qimpute.errors import QimputeError, listed_names

# From coefficients to the log-likelihood, its gradient and the information matrix.
Objective: TypeAlias = Callable[[Floats], tuple[float, Floats, Floats]]

# A column is collinear if the earlier ones leave less than this share of its length.
_COLLINEAR = 1e-10
# The error after a Newton step is about the square of the step.
_LAST_STEP = 1e-7
# Under separation the information in some direction shrinks by a factor e each step. It passes
# this share of its size at the start before rounding hides the gradient.
_NO_INFORMATION = 1e-12
_MAX_STEPS = 60
_MAX_HALVINGS = 40
# Under separation, the prior standard deviations of an effect and of the mean linear predictor.
# Gelman and others (2008) chose these scales as wider than nearly all real effects on log odds.
_EFFECT_PRIOR, _MEAN_PRIOR = 2.5, 10.0
# A term runs away if it moves by this share of the fastest one. The others have long settled.
_RUNAWAY_SHARE = 0.01


class Basis(NamedTuple):
    """Orthogonal columns of mean square one that span a design: `columns = design @ to_terms`.

    Attributes:
        kept: The design's columns that are not combinations of earlier ones.
        from_terms: Takes the kept columns' coefficients to those of the basis.
    """

    columns: Floats
    kept: Indices
    to_terms: Floats
    from_terms: Floats


class Maximum(NamedTuple):
    """Where the search ended. If there is no maximum, `runaway` is the direction it was taking."""

    coefficients: Floats
    information: Floats
    runaway: Floats | None = None


def orthogonal_basis(design: Floats, *, centred: bool) -> Basis:
    """The design needs more rows than columns."""
    n_rows, n_terms = design.shape
    lengths = np.sqrt(np.einsum("ij,ij->j", design, design))
    if centred:
        design = design - design.mean(axis=0)
    kept = np.flatnonzero(lengths)
    triangle = np.zeros((0, 0))
    while len(kept):
        triangle = np.triu(lapack.dgeqrf(design[:, kept])[0][: len(kept)])
        is_collinear = np.abs(triangle.diagonal()) <= _COLLINEAR * lengths[kept]
        if not is_collinear.any():
            break
        # Only the first is certain: its rounding noise disturbs the columns after it.
        kept = np.delete(kept, np.argmax(is_collinear))
    from_terms = triangle[: len(kept), : len(kept)] / np.sqrt(n_rows)
    to_terms = np.zeros((n_terms, len(kept)))
    to_terms[kept] = np.linalg.inv(from_terms)
    return Basis((to_terms.T @ design.T).T, kept, to_terms, from_terms)


def maximise(objective: Objective, start: Floats, prior: Floats | None = None) -> Maximum:
    """Newton's method with step halving. `prior` is the precision of a normal prior at zero."""

    def penalised(point: Floats) -> tuple[float, Floats, Floats]:
        value, gradient, information = objective(point)
        if prior is None:
            return value, gradient, information
        pull = prior @ point
        return value - float(point @ pull) / 2, gradient - pull, information + prior

    point, step = start, np.ones_like(start)
    value, gradient, information = penalised(point)
    floor = _NO_INFORMATION * np.trace(information)
    for _ in range(_MAX_STEPS):
        if not np.isfinite(information).all():
            break
        sizes, directions = np.linalg.eigh(information)
        if (sizes <= floor).any():
            step = directions[:, 0] if point is start else step
            break
        step = directions @ (gradient @ directions / sizes)
        if (np.abs(step) < _LAST_STEP).all():
            return Maximum(point + step, information)
        for _ in range(_MAX_HALVINGS):
            trial = penalised(point + step)
            # Near the maximum, rounding can make a good step seem slightly downhill.
            if trial[0] >= value - 1e-10 * (1 + abs(value)) and np.isfinite(trial[2]).all():
                break
            step = step / 2
        else:
            break
        point = point + step
        value, gradient, information = trial
    return Maximum(point, information, runaway=step)


@dataclass(frozen=True, eq=False)
class ModelFit:
    """A fit to one design matrix.

    Attributes:
        estimates: One per term. A collinear term's is zero, with no variance.
        root: A square root of the estimates' covariance matrix, which is `root @ root.T`.
        df: The rows, or for Cox the events, less the estimated terms.
        sigma: A linear model's residual standard deviation. One for the other families.
        collinear: Terms left out, because earlier ones determine them.
        separated: Terms with no finite estimate. If there are any, a weak prior holds the fit.
    """

    family: str
    estimates: Floats
    root: Floats
    df: int
    sigma: float
    collinear: tuple[str, ...]
    separated: tuple[str, ...]
    _design: Floats
    _sets: RiskSets | None

    @property
    def covariance(self) -> Floats:
        return self.root @ self.root.T

    @property
    def problem(self) -> str | None:
        """What is wrong with the fit and what to do about it, if anything."""
        if self.collinear:
            return (
                f"The analysis cannot estimate {listed_names(self.collinear)}: constant, or "
                "determined by the other terms. Drop a term, or merge rare labels."
            )
        if self.separated:
            return (
                f"The analysis has no finite estimate of {listed_names(self.separated)}: some "
                "outcomes are predicted exactly (separation). Drop a term, or merge rare labels."
            )
        return None

    def draw(self, rng: np.random.Generator) -> Likelihood:
        """Normal coefficients, and for a linear model a scaled inverse chi-square variance."""
        stretch = np.sqrt(self.df / rng.chisquare(self.df)) if self.family == "gaussian" else 1.0
        noise = self.root @ rng.standard_normal(self.root.shape[1])
        return self.likelihood(self._centre() + stretch * noise, stretch * self.sigma)

    def _centre(self) -> Floats:
        """The estimates, a logistic model's less their bias (Cordeiro and McCullagh, 1991).

        Those run high in a small sample, and a chain would feed that back in every sweep.
        """
        if self.family != "binomial" or self.separated:
            return self.estimates
        chances = expit(self._design @ self.likelihood(self.estimates).coefficients)
        rows = self.root.T @ self._design[:, : len(self.estimates)].T
        leverages = chances * (1 - chances) * np.einsum("ij,ij->j", rows, rows)
        step = rows @ (leverages * (0.5 - chances))
        # Near separation the formula overshoots, so it may move by one standard error at most.
        return self.estimates + self.root @ step / max(float(np.linalg.norm(step)), 1)

    def likelihood(self, coefficients: Floats, sigma: float = 1.0) -> Likelihood:
        """The outcome's distribution under given parameters."""
        if self._design.shape[1] > len(coefficients):
            coefficients = np.append(coefficients, 1.0)  # The offset's.
        if self._sets is not None:
            return Cox.with_baseline(coefficients, self._design, self._sets)
        if self.family == "gaussian":
            return Gaussian(coefficients, sigma)
        return Binomial(coefficients) if self.family == "binomial" else Poisson(coefficients)


def fit_family(
    family: str,
    terms: list[str],
    design: Floats,
    outcome: Floats,
    weights: Floats | None,
    start: Floats | None,
) -> ModelFit:
    """Maximum likelihood. With weights, the covariance is the sandwich of a survey."""
    is_weighted = weights is not None
    design, outcome, weights = _usable_rows(family, terms, design, outcome, weights)
    n_rows, columns = len(design), design[:, : len(terms)]
    offset = design[:, len(terms) :].sum(axis=1)
    basis = orthogonal_basis(columns, centred=family == "cox")
    sets = RiskSets(outcome, weights) if family == "cox" else None
    objective: GlmObjective | CoxObjective
    if sets:
        objective = CoxObjective(basis.columns, sets, offset)
    else:
        objective = GlmObjective(family, basis.columns, outcome, weights, offset)
    df = (int(outcome[:, 1].sum()) if sets else n_rows) - len(basis.kept)
    sigma, separated = 1.0, np.array([], dtype=np.intp)
    if family == "gaussian":
        _, gradient, information = objective(np.zeros(len(basis.kept)))
        best = Maximum(np.linalg.solve(information, gradient).astype(float), information)
        residual = outcome - offset - basis.columns @ best.coefficients
        # A perfect fit keeps a spread of the size of rounding, so that it still has a density.
        least = max(1e-15 * np.abs(outcome).max(), 1e-100)
        sigma = max(float(np.sqrt(weights @ residual**2 / df)), least)
    else:
        best, separated = _search(objective, basis, columns, start)
    sizes, directions = np.linalg.eigh(best.information)
    root = sigma * directions / np.sqrt(sizes)
    if is_weighted and not len(separated):
        influence = objective.scores(best.coefficients) @ (directions / sizes) @ directions.T
        root = np.transpose(np.linalg.qr(influence, mode="r")) * np.sqrt(n_rows / (n_rows - 1))
    return ModelFit(
        family,
        estimates=basis.to_terms @ best.coefficients,
        root=basis.to_terms @ root,
        df=max(df, 1),
        sigma=sigma,
        collinear=tuple(term for at, term in enumerate(terms) if at not in basis.kept),
        separated=tuple(terms[at] for at in separated),
        _design=design,
        _sets=sets,
    )


def _usable_rows(
    family: str, terms: list[str], design: Floats, outcome: Floats, weights: Floats | None
) -> tuple[Floats, Floats, Floats]:
    """The rows that have a weight, and their weights scaled to a mean of one."""
    weights = np.ones(len(design)) if weights is None else weights
    if not weights.all():
        design, outcome, weights = (it[weights > 0] for it in (design, outcome, weights))
    if len(design) <= len(terms):
        raise QimputeError(
            f"The analysis has {len(terms):,} terms and only {len(design):,} rows. Use fewer "
            "terms; a column of labels gives one for each label."
        )
    if not (np.isfinite(design).all() and np.isfinite(outcome).all()):
        names = [*terms, "the offset"]
        undefined = [names[at] for at in np.flatnonzero(~np.isfinite(design).all(axis=0))]
        raise QimputeError(
            f"The analysis has no finite value of {listed_names(undefined) or 'the outcome'} in "
            "some rows. Fill every gap of its columns, within bounds where its terms are defined."
        )
    if family == "cox" and not outcome[:, 1].any():
        raise QimputeError("No row of the analysis has an event. Code events as 1, the rest as 0.")
    return design, outcome, weights / weights.mean()


def _search(
    objective: GlmObjective | CoxObjective, basis: Basis, columns: Floats, start: Floats | None
) -> tuple[Maximum, Indices]:
    """The maximum, under a weak prior if there is none without, and the terms that needed it."""
    none = np.array([], dtype=np.intp)
    with np.errstate(all="ignore"):
        if start is not None:
            best = maximise(objective, basis.from_terms @ start[basis.kept])
            if best.runaway is None:
                return best, none
        # A warm start can fail merely by being far off, so only this one shows separation.
        best = maximise(objective, objective.start())
        if best.runaway is None:
            return best, none
        # An effect is that of one standard deviation, or of the step between a column's two values.
        low, high = columns.min(axis=0), columns.max(axis=0)
        has_two_values = ((columns == low) | (columns == high)).all(axis=0)
        units = np.where(has_two_values, high - low, columns.std(axis=0))
        effects, mean = units[:, None] * basis.to_terms, basis.columns.mean(axis=0)
        prior = effects.T @ effects / _EFFECT_PRIOR**2 + np.outer(mean, mean) / _MEAN_PRIOR**2
        held = maximise(objective, objective.start(), prior)
    if held.runaway is not None:
        raise QimputeError(
            "The analysis model does not converge. Look for extreme values in its columns, or "
            "simplify the formula."
        )
    speeds = np.abs(effects @ best.runaway)
    # If no effect moves, it is the intercept that runs away: the outcome never varies.
    if speeds.max() < 1e-6:
        speeds = np.abs(basis.to_terms @ best.runaway)
    return held, np.flatnonzero(speeds >= _RUNAWAY_SHARE * speeds.max())
