"""Cox's model: the partial likelihood with Efron's ties, and Breslow's baseline hazard."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qimpute.analysis.families import Likelihood
from qimpute.arrays import Floats
from qimpute.runtime.lookups import n_below

# Relative risks are kept within e^+-300, so that their squares and products stay finite.
_MAX_LOG_RISK = 300


class RiskSets:
    """The rows grouped by their time. A row is at risk up to and including its own."""

    def __init__(self, outcome: Floats, weights: Floats) -> None:
        self.times, self.step = np.unique(outcome[:, 0], return_inverse=True)
        self.event, self.weights = outcome[:, 1], weights
        self.events = self.at_each(weights * self.event)

    def at_each(self, amounts: Floats) -> Floats:
        """Per time, the sum over the rows that end then."""
        return np.bincount(self.step, amounts, len(self.times)).astype(float, copy=False)

    def at_risk(self, amounts: Floats) -> Floats:
        """Per time, the sum over the rows at risk."""
        return np.cumsum(self.at_each(amounts)[::-1])[::-1]

    def hazard(self, risk: Floats | float) -> Floats:
        """Breslow's hazard at each time, given the rows' relative risks."""
        return _ratio(self.events, self.at_risk(self.weights * risk))


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.divide(above, below, out=np.zeros_like(above), where=below > 0)


def _risk(linear: Floats) -> Floats:
    return np.exp(np.clip(linear, -_MAX_LOG_RISK, _MAX_LOG_RISK))


def nelson_aalen(time: Floats, event: Floats, weights: Floats | None = None) -> Floats:
    """The cumulative hazard at each row's time, from the rows that have both a time and an event.

    It is NaN where the time is.
    """
    known = ~np.isnan(time + event)
    weights = np.ones(len(time)) if weights is None else weights
    sets = RiskSets(np.column_stack([time, event])[known], weights[known])
    cumulative = np.append(0, np.cumsum(sets.hazard(1.0)))
    return np.where(np.isnan(time), np.nan, cumulative[np.searchsorted(sets.times, time, "right")])


class CoxObjective:
    """The weighted partial log-likelihood.

    Efron's rule takes the j-th of d tied events to happen when j/d of each of them has left the
    risk set, and gives each the mean of their weights.
    """

    def __init__(self, columns: Floats, sets: RiskSets, offset: Floats) -> None:
        self._columns, self._sets, self._offset = columns, sets, offset
        self._steps = np.sort(sets.step[sets.event > 0])  # One entry per event.
        self._n_tied = np.bincount(self._steps)[self._steps]
        earlier = np.arange(len(self._steps)) - np.searchsorted(self._steps, self._steps)
        self._gone = earlier / self._n_tied
        self._latest_first = np.argsort(-sets.step)
        self._n_at_risk = np.bincount(sets.step)[::-1].cumsum()[::-1][self._steps]
        self._has_ties = bool(earlier.any())
        self._event_weights = sets.events[self._steps] / self._n_tied

    def __call__(self, coefficients: Floats) -> tuple[float, Floats, Floats]:
        linear, risk, totals, means = self._risk_sets(coefficients)
        observed = self._sets.weights * self._sets.event
        expected = risk * self._while_at_risk(self._event_weights / totals)
        value = observed @ linear - self._event_weights @ np.log(totals)
        information = (self._columns.T * expected) @ self._columns
        information -= (means * self._event_weights) @ means.T
        return float(value), (observed - expected) @ self._columns, information

    def start(self) -> Floats:
        return np.zeros(self._columns.shape[1])

    def scores(self, coefficients: Floats) -> Floats:
        """Each row's part of the gradient: Lin and Wei's (1989) score residuals, weighted."""
        _, risk, totals, means = self._risk_sets(coefficients)
        sets, hazard = self._sets, self._event_weights / totals
        exposure, scores = self._while_at_risk(hazard), np.empty_like(self._columns)
        observed = sets.weights * sets.event
        for at, (column, mean) in enumerate(zip(self._columns.T, means, strict=True)):
            at_event = column - self._per_time(mean / self._n_tied)[sets.step]
            at_risk = column * exposure - self._while_at_risk(hazard * mean)
            scores[:, at] = observed * at_event - risk * at_risk
        return scores

    def _risk_sets(self, coefficients: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Per row, the linear predictor and weighted risk. Per event, the risk set's total risk
        and its mean of each column."""
        linear = self._columns @ coefficients + self._offset
        linear -= linear.max()
        risk = self._sets.weights * np.exp(linear)
        totals = self._over_risk_set(risk)
        return linear, risk, totals, self._over_risk_set(risk * self._columns.T) / totals

    def _over_risk_set(self, amounts: Floats) -> Floats:
        """Returns each line of `amounts` summed over the risk set of each event."""
        running = amounts.take(self._latest_first, axis=-1).cumsum(axis=-1)
        sums = running.take(self._n_at_risk - 1, axis=-1)
        if self._has_ties:
            for own, line in zip(np.atleast_2d(sums), np.atleast_2d(amounts), strict=True):
                own -= self._gone * self._sets.at_each(line * self._sets.event)[self._steps]
        return sums

    def _while_at_risk(self, amounts: Floats) -> Floats:
        """Per row, the sum over the events for which it is at risk."""
        sums = np.cumsum(self._per_time(amounts))[self._sets.step]
        if self._has_ties:
            sums -= self._sets.event * self._per_time(amounts * self._gone)[self._sets.step]
        return sums

    def _per_time(self, amounts: Floats) -> Floats:
        return np.bincount(self._steps, amounts, len(self._sets.times)).astype(float, copy=False)


@dataclass(frozen=True, eq=False)
class Cox(Likelihood):
    """The outcome has two columns, the time and the event.

    Attributes:
        centre: The linear predictor at which the hazard is the baseline's.
        hazard: The baseline hazard at each of the fitted rows' times.
    """

    centre: float
    sets: RiskSets
    hazard: Floats

    @classmethod
    def with_baseline(cls, coefficients: Floats, design: Floats, sets: RiskSets) -> "Cox":
        linear = design @ coefficients
        centre = float(linear.mean())
        return cls(coefficients, centre, sets, sets.hazard(_risk(linear - centre)))

    @cached_property
    def _at_events(self) -> tuple[Floats, Floats, Floats]:
        """The times of events, the hazard at each, and the cumulative hazard."""
        has_events = self.hazard > 0
        hazard = self.hazard[has_events]
        return self.sets.times[has_events], hazard, hazard.cumsum()

    def _baseline_at(self, outcome: Floats) -> tuple[Floats, Floats]:
        """The hazard at the last event up to each row's time, and the cumulative hazard."""
        times, steps, cumulative = self._at_events
        last = n_below(times, outcome[:, 0], or_equal=True) - 1
        # An event before any that was fitted counts as the first one.
        has_begun, last = (last >= 0) | (outcome[:, 1] > 0), np.maximum(last, 0, dtype=np.intp)
        return steps[last], cumulative[last] * has_begun

    def _log_likelihood(self, linear: Floats, outcome: Floats) -> Floats:
        hazard, cumulative = self._baseline_at(outcome)
        linear = np.minimum(linear - self.centre, _MAX_LOG_RISK)
        return outcome[:, 1] * (np.log(hazard) + linear) - cumulative * np.exp(linear)

    def log_bound(self, outcome: Floats) -> Floats:
        # An event is likeliest when the row's own cumulative hazard is one.
        hazard, cumulative = self._baseline_at(outcome)
        return outcome[:, 1] * (np.log(hazard / np.maximum(cumulative, hazard)) - 1)
