"""The likelihoods of the linear, logistic and Poisson models."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from qimpute.arrays import Floats


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    """The outcome's distribution under one set of parameters.

    Attributes:
        coefficients: One per column of the design matrix. An offset's is one.
    """

    coefficients: Floats

    def log_likelihood(self, design: Floats, outcome: Floats) -> Floats:
        """Per row. Minus infinity where a term is undefined, so that such a proposal is refused."""
        with np.errstate(all="ignore"):
            linear = design @ self.coefficients
            values = self._log_likelihood(linear, outcome)
        return np.where(np.isfinite(linear) & ~np.isnan(values), values, -np.inf)

    @abstractmethod
    def _log_likelihood(self, linear: Floats, outcome: Floats) -> Floats: ...

    @abstractmethod
    def log_bound(self, outcome: Floats) -> Floats:
        """Per row, the most that `log_likelihood` can be for any predictors."""


@dataclass(frozen=True, eq=False)
class Gaussian(Likelihood):
    sigma: float

    def _log_likelihood(self, linear: Floats, outcome: Floats) -> Floats:
        return self.log_bound(outcome) - ((outcome - linear) / self.sigma) ** 2 / 2

    def log_bound(self, outcome: Floats) -> Floats:
        return np.full(len(outcome), -np.log(self.sigma * np.sqrt(2 * np.pi)))


class Binomial(Likelihood):
    def _log_likelihood(self, linear: Floats, outcome: Floats) -> Floats:
        return outcome * linear - _log_1_plus_exp(linear)

    def log_bound(self, outcome: Floats) -> Floats:
        return np.zeros(len(outcome))


class Poisson(Likelihood):
    def _log_likelihood(self, linear: Floats, outcome: Floats) -> Floats:
        return outcome * linear - np.exp(linear) - special.gammaln(outcome + 1)

    def log_bound(self, outcome: Floats) -> Floats:
        # The likeliest mean is the count itself.
        return special.xlogy(outcome, outcome) - outcome - special.gammaln(outcome + 1)


def _log_1_plus_exp(linear: Floats) -> Floats:
    """Several times as fast as `np.logaddexp(0, linear)`."""
    return np.maximum(linear, 0) + np.log1p(np.exp(-np.abs(linear)))


@dataclass(frozen=True, eq=False)
class GlmObjective:
    """A family's weighted log-likelihood, up to a constant. A linear model's has variance one."""

    family: str
    columns: Floats
    outcome: Floats
    weights: Floats
    offset: Floats

    def __call__(self, coefficients: Floats) -> tuple[float, Floats, Floats]:
        value, residual, variance = self._rows(coefficients)
        gradient = (self.weights * residual) @ self.columns
        information = (self.columns.T * (self.weights * variance)) @ self.columns
        return float(self.weights @ value), gradient, information

    def start(self) -> Floats:
        """Coefficients from which Newton's method converges, whatever the offset or the counts."""
        guess = np.log(self.outcome + 0.5) if self.family == "poisson" else 0
        return (guess - self.offset) @ self.columns / len(self.columns)

    def scores(self, coefficients: Floats) -> Floats:
        """Each row's part of the gradient."""
        return self.columns * (self.weights * self._rows(coefficients)[1])[:, None]

    def _rows(self, coefficients: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's log-likelihood, residual and variance."""
        linear = self.columns @ coefficients + self.offset
        if self.family == "gaussian":
            residual = self.outcome - linear
            return -(residual**2) / 2, residual, np.ones_like(linear)
        if self.family == "poisson":
            mean = np.exp(linear)
            return self.outcome * linear - mean, self.outcome - mean, mean
        normaliser = _log_1_plus_exp(linear)
        mean = np.exp(linear - normaliser)
        return self.outcome * linear - normaliser, self.outcome - mean, mean * (1 - mean)
