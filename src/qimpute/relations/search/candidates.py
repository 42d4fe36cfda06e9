"""Sets of columns that may add up exactly. Each search works on all columns at once.

A matrix here has a line per column and NaN at the gaps. A candidate is judged only on the rows
that have all its columns, so these searches need no complete row.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from qimpute.arrays import Bits, Floats, Indices
from qimpute.ties import best_first, tied_for_best

# Chance passes a test about once in e to this power, on top of the allowance for how many are made.
_DOUBT = 12.0
# The share of rows that may break an equality: real totals have a few typing errors.
BROKEN_SHARE = 0.005
# Least squares follows each column for so many steps, each among this many likely partners.
_MAX_TERMS, _SHORTLIST = 6, 10
# The best of m missing terms removes about 1/m of what is left, so less than this is a dead end.
_MIN_GAIN = 0.15
_MAX_SUMMED = 64
_MIN_SPARE_ROWS = 6
# Columns per batch of least squares, which bounds memory.
_BATCH = 64
# A residual this many deviations out is a typing error, which must not hide the relation.
_STRAY = 6.0


def needed_evidence(n_columns: int, n_members: int = 2) -> float:
    """Return the least evidence to accept: -log P(independent columns would do as well)."""
    return _DOUBT + n_members * math.log(max(n_columns, 2))


def evidence_of(n_rows: Any, chance_per_row: Any) -> Any:
    return -n_rows * np.log(np.maximum(chance_per_row, 1 / np.maximum(n_rows, 1)))


class SparseFit(NamedTuple):
    """The first member, fitted by the others."""

    members: tuple[int, ...]
    # The share of its variance that is left.
    unexplained: float
    is_within_rounding: bool


def sparse_fits(lines: Floats, grains: Floats, targets: Indices) -> list[SparseFit]:
    """Forward selection by least squares. The members are lines of the matrix."""
    known = ~np.isnan(lines)
    deviations = np.nanstd(lines, axis=1, keepdims=True)
    standard = np.where(known, (lines - np.nanmean(lines, axis=1, keepdims=True)) / deviations, 0)
    noise = (grains / deviations[:, 0]) ** 2 / 12
    return [
        fit
        for start in range(0, len(targets), _BATCH)
        for fit in _select(standard, known, noise, targets[start : start + _BATCH])
    ]


def _select(standard: Floats, known: Bits, noise: Floats, targets: Indices) -> Iterator[SparseFit]:
    chosen, used = targets[:, None], known[targets].astype(float)
    residuals, present = standard[targets], known.astype(float)
    likeness = _squared_correlations(residuals, used, standard, present)
    for step in range(min(_MAX_TERMS, len(standard) - 1)):
        # A column that is much like one already chosen hardly correlates with what is left.
        promise = _squared_correlations(residuals, used, standard, present) if step else likeness
        shortlist = _shortlist([promise, likeness], chosen)
        basis = np.concatenate([standard[chosen], np.ones_like(used)[:, None]], axis=1)
        gains, weights = _gains(basis, used, standard[shortlist], present[shortlist])
        # Ties are judged by what is left, so that a close fit does not tie with an exact one.
        each, best = np.arange(len(chosen)), tied_for_best(gains - 1).argmax(axis=1)
        added, weights = shortlist[each, best], weights[each, best]
        goes_on = gains.max(axis=1) > _MIN_GAIN
        if step:
            yield from _ended(chosen[~goes_on], residuals[~goes_on], used[~goes_on], exact=False)
        chosen, used = np.column_stack([chosen, added]), used * present[added]
        terms = np.concatenate([basis[:, 1:], standard[added, None]], axis=1)
        residuals = (basis[:, 0] - (weights[:, None] @ terms)[:, 0]) * used
        left = _mean_squares(residuals, used)
        is_stray = residuals**2 > _STRAY**2 * left[:, None]
        slopes = np.delete(weights, -2, axis=1)
        rounding = noise[chosen[:, 0]] + (slopes**2 * noise[chosen[:, 1:]]).sum(axis=1)
        if is_stray.any():
            used = used * ~is_stray
            residuals = _refitted(basis[:, 0], terms, used)
            left = _mean_squares(residuals, used)
        is_exact = goes_on & (left < 2 * rounding + 1e-10)
        yield from _ended(chosen[is_exact], residuals[is_exact], used[is_exact], exact=True)
        goes_on &= ~is_exact
        chosen, used = chosen[goes_on], used[goes_on]
        residuals, likeness = residuals[goes_on], likeness[goes_on]
        if not len(chosen):
            return
    if chosen.shape[1] > 1:
        yield from _ended(chosen, residuals, used, exact=False)


def _ended(chosen: Indices, residuals: Floats, used: Floats, *, exact: bool) -> Iterator[SparseFit]:
    for members, left in zip(chosen.tolist(), _mean_squares(residuals, used).tolist(), strict=True):
        yield SparseFit(tuple(members), left, exact)


def _mean_squares(residuals: Floats, used: Floats) -> Floats:
    return (residuals**2).sum(axis=1) / np.maximum(used.sum(axis=1), 1)


def _squared_correlations(own: Floats, used: Floats, standard: Floats, present: Floats) -> Floats:
    return (own @ standard.T) ** 2 / ((own**2 @ present.T) * (used @ (standard**2).T) + 1e-300)


def _shortlist(scores: list[Floats], chosen: Indices) -> Indices:
    """Pick the best columns by each score in turn, but none that is chosen already."""
    taken = chosen
    for score in scores:
        size = min(_SHORTLIST // len(scores), score.shape[1] - taken.shape[1])
        score = score.copy()
        np.put_along_axis(score, taken, -1, axis=1)
        taken = np.hstack([taken, [best_first(own, size) for own in score]])
    return taken[:, chosen.shape[1] :]


def _gains(basis: Floats, used: Floats, tried: Floats, present: Floats) -> tuple[Floats, Floats]:
    """Per target and tried column: the share of the residual that it removes, and the weights.

    `basis` holds each target, its chosen columns and a line of ones.
    """
    (n_targets, size, n_rows), rows = basis.shape, present * used[:, None]
    products = (basis[:, :, None] * basis[:, None]).reshape(n_targets, size * size, n_rows)
    gram = np.empty((*tried.shape[:2], size + 1, size + 1))
    gram[..., :-1, :-1] = (rows @ products.swapaxes(1, 2)).reshape(n_targets, -1, size, size)
    tried = tried * rows
    gram[..., -1, :-1] = gram[..., :-1, -1] = tried @ basis.swapaxes(1, 2)
    gram[..., -1, -1] = np.einsum("tcr,tcr->tc", tried, tried)
    inverse = np.linalg.inv(gram[..., 1:, 1:] + 1e-10 * np.eye(size))
    weights = (inverse @ gram[..., 1:, :1])[..., 0]
    after = np.abs(gram[..., 0, 0] - (weights * gram[..., 1:, 0]).sum(axis=-1))
    removed = weights[..., -1] ** 2 / np.abs(inverse[..., -1, -1])
    spare = rows.sum(axis=2) - size
    # Any column removes about one part in `spare` by chance, and the best of many a few.
    gains = removed / (removed + after + 1e-9) - 3 / np.maximum(spare, 1)
    return np.where(spare >= _MIN_SPARE_ROWS, gains, 0), weights


def _refitted(targets: Floats, terms: Floats, used: Floats) -> Floats:
    terms = terms * used[:, None]
    gram = terms @ terms.swapaxes(1, 2) + 1e-10 * np.eye(terms.shape[1])
    weights = np.linalg.solve(gram, terms @ targets[..., None])
    return targets * used - (weights.swapaxes(1, 2) @ terms)[:, 0]


def long_sums(lines: Floats, grains: Floats) -> Iterator[tuple[int, ...]]:
    """From each column subtract, one at a time, whichever other leaves the least variance."""
    present = (~np.isnan(lines)).astype(float)
    centred = np.nan_to_num(lines - np.nanmean(lines, axis=1, keepdims=True))
    chosen, rest, used = np.arange(len(lines))[:, None], centred, present
    floor = 1e-10 * (centred**2).mean(axis=1)
    for _ in range(min(_MAX_SUMMED, len(lines) - 1)):
        counts = np.maximum(used @ present.T, 1)
        own, other = rest @ present.T, used @ centred.T
        before = rest**2 @ present.T - own**2 / counts
        covariance = rest @ centred.T - own * other / counts
        change = used @ (centred**2).T - other**2 / counts - 2 * covariance
        # A rise in variance is of no interest, however large.
        shares = np.minimum(change, 0) / (np.abs(before) + np.abs(change) * 1e-9 + 1e-300)
        shares *= counts > _MIN_SPARE_ROWS
        np.put_along_axis(shares, chosen, 0, axis=1)
        each, best = np.arange(len(chosen)), shares.argmin(axis=1)
        goes_on = shares[each, best] < -0.5 / _MAX_SUMMED
        chosen, used = np.column_stack([chosen, best]), used * present[best]
        rest = (rest - centred[best]) * used
        left = (before + change)[each, best] / counts[each, best]
        is_exact = goes_on & (left <= (grains[chosen] ** 2).sum(axis=1) / 6 + floor[chosen[:, 0]])
        # A sum of whole numbers that lacks one yes/no is within rounding too, so go on.
        yield from map(tuple, chosen[is_exact].tolist())
        goes_on &= left > floor[chosen[:, 0]]
        chosen, rest, used = chosen[goes_on], rest[goes_on], used[goes_on]
        if not len(chosen):
            return


def constant_runs(lines: Floats, grains: Floats) -> Iterator[tuple[int, ...]]:
    """Neighbouring columns with the same sum in every row, as the shares of a whole have."""
    sums, rounding = lines, grains
    for length in range(2, min(_MAX_SUMMED, len(lines)) + 1):
        sums, rounding = sums[:-1] + lines[length - 1 :], rounding[:-1] + grains[length - 1 :]
        is_tested = np.count_nonzero(~np.isnan(sums), axis=1) > _MIN_SPARE_ROWS
        if not is_tested.any():
            return
        most, least = np.fmax.reduce(sums, axis=1), np.fmin.reduce(sums, axis=1)
        for start in np.flatnonzero(is_tested & (most - least <= rounding + 1e-5 * np.abs(most))):
            yield tuple(range(start, start + length))
