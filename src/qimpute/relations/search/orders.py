"""Pairs of columns of which one is never above the other."""

from collections.abc import Mapping, Sequence

import numpy as np

from qimpute.arrays import Bits, Floats
from qimpute.relations.declared import strictly
from qimpute.relations.linear import Linear
from qimpute.relations.search.candidates import evidence_of, needed_evidence
from qimpute.sampling.rows import sample_among
from qimpute.tables.kinds.column import Column
from qimpute.tables.linked import linked_sets

# Most pairs are ruled out by this many rows.
_FIRST_ROWS = 48
# Quantiles that stand for a column when asking how often chance would break an order.
_QUANTILES = 64
# Every order is checked for each gap of its columns, so a table keeps only its best-attested.
_MAX_ORDERS = 256
# More columns than this, with more orders than columns, are points on a smooth curve such as a
# spectrum. Their orders come from its usual shape, and new rows break them.
_LARGE_WEB = 24
# An order is a rule if chance would break it in this share of the rows, or this share is tied.
_MIN_OVERLAP, _MIN_TIED = 0.08, 0.01


def find_orders(
    columns: Mapping[int, Column],
    values: Mapping[int, Floats],
    positions: Sequence[int],
    *,
    broken_share: float,
) -> list[Linear]:
    """Find the pairs with a <= b, and omit those that two others imply."""
    if len(positions) < 2:
        return []
    lines = np.array([values[at] for at in positions])
    is_unbroken = _unbroken(lines, broken_share)
    evidence = _evidence(lines, is_unbroken)
    holds = _without_accidents(evidence > needed_evidence(len(lines)), is_unbroken)
    direct = holds & ~_chained(holds, holds)
    for linked in linked_sets(np.argwhere(direct).tolist()):
        if _LARGE_WEB < len(linked) < direct[linked].sum():
            direct[linked] = False
    pairs = np.argwhere(direct)[np.argsort(-evidence[direct], kind="stable")[:_MAX_ORDERS]]
    found = []
    for lower, upper in sorted(pairs.tolist()):
        members = positions[lower], positions[upper]
        order = Linear(members=members, weights=(1.0, -1.0), total=0.0, is_equality=False)
        has_steps = all(columns[at].kind != "float" for at in members)
        is_strict = has_steps and not (lines[lower] == lines[upper]).any()
        found.append(strictly(order, columns) if is_strict else order)
    return found


def _unbroken(lines: Floats, broken_share: float) -> Bits:
    """For each pair, whether the first is above the second in no more than this share of rows."""
    n_above = np.zeros((len(lines), len(lines)), dtype=np.uint8)
    for row in lines.T[sample_among(np.arange(lines.shape[1]), _FIRST_ROWS, seed=0)]:
        n_above += row[:, None] > row
    is_unbroken = n_above <= 2 * bool(broken_share)
    meet = np.fmax.reduce(lines, axis=1)[:, None] > np.fmin.reduce(lines, axis=1)
    np.fill_diagonal(meet, False)
    for lower, to_check in enumerate(is_unbroken & meet):
        if to_check.any():
            others = lines[to_check]
            n_broken = np.count_nonzero(lines[lower] > others, axis=1)
            n_kept = np.count_nonzero(lines[lower] <= others, axis=1)
            is_unbroken[lower, to_check] = n_broken <= broken_share * n_kept
    return is_unbroken


def _evidence(lines: Floats, is_unbroken: Bits) -> Floats:
    """Return each order's evidence: 0 if the two hardly overlap and never tie.

    Such columns are in order by their units alone.
    """
    ascending, counts = np.sort(lines, axis=1), np.count_nonzero(~np.isnan(lines), axis=1)
    places = (np.linspace(0, 1, _QUANTILES) * (counts[:, None] - 1)).astype(int)
    quantiles = np.take_along_axis(ascending, places, axis=1)
    evidence = np.zeros(is_unbroken.shape)
    candidates = is_unbroken & ~is_unbroken.T & (quantiles[:, -1:] > quantiles[:, 0])
    for lower in np.flatnonzero(candidates.any(axis=1)).tolist():
        uppers = np.flatnonzero(candidates[lower])
        ranks = np.searchsorted(quantiles[lower], quantiles[uppers], "right")
        chances = ranks.mean(axis=1) / _QUANTILES
        n_rows = np.count_nonzero(lines[lower] <= lines[uppers], axis=1)
        is_close = np.count_nonzero(lines[lower] == lines[uppers], axis=1) > _MIN_TIED * n_rows
        is_close |= chances < 1 - _MIN_OVERLAP
        uppers = uppers[is_close & (evidence_of(n_rows, chances) > needed_evidence(len(lines)))]
        if not len(uppers):
            continue
        # Only the rows that have both count, and they may be of a special sort.
        is_both = lines[lower] <= lines[uppers]
        n_up_to = np.pad(is_both[:, lines[lower].argsort()].cumsum(axis=1), [(0, 0), (1, 0)])
        reached = ascending[lower].searchsorted(lines[uppers], "right")
        n_pairs_in_order = (np.take_along_axis(n_up_to, reached, axis=1) * is_both).sum(axis=1)
        n_both = n_up_to[:, -1]
        evidence[lower, uppers] = evidence_of(n_both, n_pairs_in_order / n_both**2)
    return evidence


def _without_accidents(holds: Bits, is_unbroken: Bits) -> Bits:
    """Drop both a <= b and b <= c if some row without b has a > c."""
    if not holds.any():
        return holds
    reach = holds | np.eye(len(holds), dtype=bool)
    while (further := _chained(reach, reach)).sum() > reach.sum():
        reach = further
    return holds & ~_chained(_chained(reach.T, reach & ~is_unbroken), reach.T)


def _chained(first: Bits, second: Bits) -> Bits:
    return first.astype(np.float32) @ second.astype(np.float32) > 0
