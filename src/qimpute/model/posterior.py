"""How uncertain a saved model's parameters are, which draws for new rows must carry.

A chain draws its circuits' angles anew. A saved model has only the best ones, so each table adds
one draw of their error to what the circuits read. That is classical.
"""

from typing import NamedTuple

import numpy as np

from qimpute.arrays import Floats
from qimpute.bits.signals import Signals
from qimpute.model.qubit import QubitModel
from qimpute.model.spread import SCORES

_NORMAL_WEIGHTS = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()


class Posterior(NamedTuple):
    """The error of a column's main effects, in units of one residual's standard deviation.

    Attributes:
        directions: Sums over the inputs. The error is their sum with standard normal weights, so
            their squares add up to a row's leverage.
        n_rows: The effective number of rows that the column was fitted on.
        seed: Picks one draw. All rows of a table share it.
    """

    directions: list[QubitModel]
    n_rows: float
    seed: int = 0

    def _errors(self, signals: Signals, n_errors: int, stream: int) -> tuple[Floats, Floats]:
        """Rows by independent errors, and each row's leverage."""
        lines = np.array([direction.angles(signals) for direction in self.directions])
        weights = np.random.default_rng([self.seed, stream]).standard_normal((len(lines), n_errors))
        return lines.T @ weights, (lines**2).sum(axis=0)[:, None] + 1e-12

    def varied_knots(self, knots: Floats, signals: Signals) -> Floats:
        """A number's curves under this draw of their mean and their variance."""
        means = (knots @ _NORMAL_WEIGHTS)[..., None]
        deviations = np.sqrt((knots - means) ** 2 @ _NORMAL_WEIGHTS)[..., None]
        freedom = max(self.n_rows, 3)
        stretch = (freedom / np.random.default_rng(self.seed).chisquare(freedom)) ** 0.5
        return means + stretch * (knots - means + deviations * self._errors(signals, 1, 1)[0])

    def varied_chances(self, chances: Floats, signals: Signals) -> Floats:
        """Each row's chances, drawn from a Dirichlet distribution with these as its mean.

        It has as many counts as the fit has rows like that one, which is 1 / leverage.
        """
        from scipy.special import gammaincinv, ndtr

        errors, leverages = self._errors(signals, chances.shape[1], 2)
        counts = (chances + 1e-12) / np.minimum(leverages, 1)
        drawn = gammaincinv(counts, ndtr((errors / np.sqrt(leverages)).clip(-6, 6)))
        drawn += 1e-200 * chances
        return np.asarray(drawn / drawn.sum(axis=1, keepdims=True))
