"""Real gaps in rows unlike any where their column was observed, which no hidden cell can test."""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from qimpute.arrays import Bits, Floats, centred_ranks
from qimpute.errors import listed
from qimpute.planning.plan import Plan
from qimpute.relations.expressions import value_of
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.rows import Arrangement

# From this share on, errors outside that are 2.5 times as large double the mean squared error.
_LARGE = 0.2
# The share of tables with gaps completely at random that may get a share above 0 in any column.
_FALSE_ALARMS = 0.01
# A region may hold one observed cell per this many gaps, so that a stray one does not hide it.
_GAPS_PER_STRAY = 50
# A column is unrelated if it explains less of the variance than this: a correlation of 0.2.
_RELATED = 0.04
# Enough bins of a number to show a curve, and enough labels to cover most rows.
_BINS, _COMMONEST = 5, 8


class Outside(NamedTuple):
    """A column's share of real gaps outside its observed rows, and the commonest reason."""

    share: float = 0.0
    reason: str = ""

    @property
    def is_large(self) -> bool:
        return self.share >= _LARGE

    def verdict(self, on_hidden_cells: str) -> str:
        """The verdict to show: that of the hidden cells, unless many gaps are unlike those."""
        return f"unknown for {self.share:.0%} of gaps" if self.is_large else on_hidden_cells

    def in_words(self, name: str) -> str:
        return (
            f"{self.share:.0%} of the gaps in {name!r} lie outside the rows where it was observed: "
            f"{self.reason}. How well those are filled is unknown."
        )


def outside_shares(
    plan: Plan,
    missing: Mapping[int, Bits],
    values: Mapping[int, Floats],
    order: Arrangement | None = None,
    related: Collection[int] = (),
) -> dict[str, Outside]:
    """Judge each target's gaps by every other column, one at a time.

    Group ids take no part: whole groups are hidden like the real gaps, so scores cover new groups.
    The columns `related` count even if they seem to tell nothing.
    """
    found = {plan.names[at]: Outside() for at in plan.targets}
    real = {at: own for at, own in missing.items() if own.any()}
    not_asked: dict[int, Bits] = {}
    for at, condition in plan.relations.follow_ups.items():
        not_asked[at] = value_of(condition.tree, plan.columns, values) == 0
        for parent in not_asked.keys() & condition.members:
            not_asked[at] |= not_asked[parent]
        if at in real:  # A question that was not asked leaves no gap.
            real[at] = real[at] & ~not_asked[at]
    if not real:
        return found
    targets = list(real)
    # A value that is copied within its group is as good as observed.
    copied = {at: order.copied(values[at]) for at in plan.structure.constants if order}
    seen = ~np.isnan([copied.get(at, values[at]) for at in targets])
    gaps = np.array([*real.values()]) & ~seen
    # Bonferroni's allowance for both ends of every column, for every target.
    needed = math.log(2 * len(values) * len(targets) / _FALSE_ALARMS)
    is_outside = np.zeros_like(gaps)
    commonest: dict[int, tuple[int, str]] = {}
    # Beyond the last or first time a gap has neighbours on one side, and hidden cells on both.
    time = None if plan.structure.past_only else plan.structure.time
    for other, own in values.items():
        column = plan.columns[other]
        for k, region, reason in _regions(column, own, gaps, seen, needed):
            at, rows = targets[k], region & gaps[k]
            counts = other in (time, *related)
            if counts or _may_matter(plan.columns[at], values[at], column, own, region):
                is_outside[k] |= rows
                commonest[k] = max(commonest.get(k, (0, "")), (int(rows.sum()), reason))
    for k, (n_rows, reason) in commonest.items():
        n_outside = int(is_outside[k].sum())
        where = "there" if n_rows > 0.99 * n_outside else f"in {n_rows / n_outside:.0%} of them"
        share = n_outside / int(real[targets[k]].sum())
        found[plan.names[targets[k]]] = Outside(share, f"{reason} {where}")
    return found


def _regions(
    column: Any, values: Floats, gaps: Bits, seen: Bits, needed: float
) -> Iterator[tuple[int, Bits, str]]:
    """Yield a line of `gaps`, rows where it is hardly ever `seen`, and what those have in common.

    Such rows are an end of the column's range, or some of its labels. `needed` is the evidence
    against chance that they must give.
    """
    rows = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    distinct, starts, sizes = np.unique(values[rows], return_index=True, return_counts=True)
    if len(distinct) < 2:
        return
    is_label = isinstance(column, LabelColumn)
    # Wide tables stay quick, as a line is searched only if three in four rows at some end are gaps.
    steps = np.minimum(np.arange(4), sizes[:, None] - 1 if is_label else len(rows) - 1)
    probes = rows[starts[:, None] + steps if is_label else np.array([steps, -1 - steps])]
    lines = np.flatnonzero((gaps[:, probes].sum(axis=2) >= 3).any(axis=1))
    log_factorials = np.append(0, np.log(np.arange(1, len(rows) + 1)).cumsum())

    def log_choose(n: Any, k: Any) -> Any:
        return log_factorials[n] - log_factorials[k] - log_factorials[n - k]

    counts = [np.add.reduceat(it[lines][:, rows], starts, 1, np.intp) for it in (gaps, seen)]
    n_gaps, n_seen = (it.sum(axis=1) for it in counts)
    stray_cost = _GAPS_PER_STRAY * np.maximum(n_gaps / np.maximum(n_seen, 1), 1)
    surplus = counts[0] - stray_cost[:, None] * counts[1]
    for side in (0,) if is_label else (1, -1):
        if side:
            n_taken = np.pad(surplus[:, ::side].cumsum(axis=1), ((0, 0), (1, 0))).argmax(axis=1)
            taken, allowance = np.arange(len(distinct))[::side] < n_taken[:, None], 0.0
        else:
            taken = surplus > 0
            allowance = log_choose(len(distinct), taken.sum(axis=1))  # for picking the labels
        # Minus the log of the hypergeometric chance that random gaps would fall like this.
        with_gap, with_value = ((it * taken).sum(axis=1) for it in counts)
        evidence = log_choose(n_gaps + n_seen, with_gap + with_value) - allowance
        evidence -= log_choose(n_gaps, with_gap) + log_choose(n_seen, with_value)
        for k in np.flatnonzero(evidence > needed):
            if side:
                limit = column.spelled(distinct[~taken[k]][::side][0])
                what = f"{'below' if side > 0 else 'above'} {limit}"
            else:
                what = listed([repr(column.levels[int(it)]) for it in distinct[taken[k]]], shown=3)
            yield lines[k], np.isin(values, distinct[taken[k]]), f"{column.name} is {what}"


def _may_matter(target: Column, own: Floats, other: Column, values: Floats, region: Bits) -> bool:
    """Whether the target could differ in `region`, given how it varies with `other` elsewhere.

    A row counter or a batch that tells nothing about the target takes no gap outside.
    """
    both = ~np.isnan(own) & ~np.isnan(values) & ~region
    coarse = values[both]
    if not isinstance(other, LabelColumn):
        coarse = (centred_ranks(coarse) + 1) * _BINS // 2
    _, bins, sizes = np.unique(coarse, return_inverse=True, return_counts=True)
    if target.kind == "label":
        lines = 1.0 * (own[both] == np.arange(_COMMONEST)[:, None])
    else:
        lines = centred_ranks(own[both])[None]
    if not 1 < len(sizes) < len(bins) or not np.ptp(lines, axis=1).any():
        return True
    lines = lines - lines.mean(axis=1, keepdims=True)
    between = sum((np.bincount(bins, line) ** 2 / sizes).sum() for line in lines)
    adjusted = 1 - (1 - between / (lines**2).sum()) * (len(bins) - 1) / (len(bins) - len(sizes))
    # R squared cannot be told from 0 below about 1 / n, and grows with the square of the range.
    covered = 1 - region.sum() / np.count_nonzero(~np.isnan(values))
    return bool((max(adjusted, 0) + 1 / len(bins)) / covered**2 > _RELATED)
