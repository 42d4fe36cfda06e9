"""Finding linear equalities: sums, differences, one quantity in two units, and one-hot groups."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from qimpute.arrays import Bits, Floats
from qimpute.relations.linear import Linear, tolerant_forms
from qimpute.relations.search import candidates
from qimpute.relations.search.candidates import BROKEN_SHARE, evidence_of, needed_evidence
from qimpute.sampling.rows import tickets
from qimpute.tables.kinds.column import Column

# Rows that candidates are searched in, the most complete first, and that their weights come from.
_SEARCHED_ROWS, _FITTED_ROWS = 400, 4000
# With rounded cells, the largest term must vary this many tolerances, or too much would pass.
_MIN_SIGNAL = 4.0
# A unit's factor that is estimated from rounded cells is a little off itself.
_SLACK = 1.25
# Fewer rows, such as a few years of two steady trends, can agree without any rule behind them.
_MIN_ROWS = 18
_DIGITS = (1, 2, 3, 4, 6, 9, 15)


def most_complete(lines: Floats) -> Floats:
    """A sample of a matrix's rows that favours those with few gaps."""
    shuffled = np.argsort(tickets(np.arange(lines.shape[1]), seed=0))
    n_gaps = np.isnan(lines).sum(axis=0)[shuffled]
    # Some are taken as they come, since the complete rows may all be of one sort.
    n_gaps[: _SEARCHED_ROWS // 4] = 0
    return lines[:, shuffled[np.argsort(n_gaps, kind="stable")[:_SEARCHED_ROWS]]]


def varying(lines: Floats) -> Bits:
    """The lines that differ between rows, and whose squares stay finite."""
    spread = np.fmax.reduce(lines, axis=1) / 2 - np.fmin.reduce(lines, axis=1) / 2
    return (spread > 1e-100) & (np.fmax.reduce(np.abs(lines), axis=1) < 1e100)


def find_equalities(
    columns: Mapping[int, Column], values: Mapping[int, Floats], positions: Sequence[int]
) -> list[Linear]:
    """Find the equalities, those with the fewest members first. Some may follow from others."""
    if len(positions) < 2 or len(values[positions[0]]) < _MIN_ROWS:
        return []
    lines = np.array([columns[at].quantities(values[at]) for at in positions])
    sample = most_complete(lines)
    usable = np.flatnonzero(varying(sample))
    if len(usable) < 2:
        return []
    sample = sample[usable]
    grains = np.array([columns[positions[k]].grain for k in usable.tolist()])
    fits = candidates.sparse_fits(sample, grains, np.arange(len(usable)))
    sets = [fit.members for fit in fits if fit.is_within_rounding]
    sets += [*candidates.long_sums(sample, grains), *candidates.constant_runs(sample, grains)]
    found: list[Linear] = []
    for own in sorted({tuple(sorted(it)) for it in sets}, key=lambda it: (len(it), it)):
        members = [positions[k] for k in usable[list(own)]]
        if not any(set(known.members) <= set(members) for known in found):
            found += _confirmed(members, lines[usable[list(own)]], columns, len(usable))
    return found


def _confirmed(
    members: list[int], lines: Floats, columns: Mapping[int, Column], n_columns: int
) -> list[Linear]:
    """The simplest equality among some of these columns that holds in the rows, if there is one."""
    complete = lines[:, ~np.isnan(lines).any(axis=0)]
    sample = complete[:, :: len(complete[0]) // _FITTED_ROWS + 1]
    if sample.shape[1] < max(_MIN_ROWS, len(members) + 1) or not varying(sample).all():
        return []
    weights, errors = _null_direction(sample)
    # The search may have picked up a column on the way that the equality does not need.
    needed = np.abs(weights) > 4 * errors
    if not needed.all():
        kept = [at for at, is_needed in zip(members, needed, strict=True) if is_needed]
        return _confirmed(kept, lines[needed], columns, n_columns) if len(kept) > 1 else []
    for relation in _spellings(members, weights, sample, columns):
        if _holds(relation, sample) and _holds(relation, complete):
            if _is_whole_part(relation) or not _is_beyond_chance(relation, sample, n_columns):
                return []
            return [relation]
    return []


def _null_direction(lines: Floats) -> tuple[Floats, Floats]:
    """The weights under which the lines vary least, and about how far off each may be."""
    for _ in range(2):
        deviations = lines.std(axis=1) + 1e-300
        standard = (lines - lines.mean(axis=1, keepdims=True)) / deviations[:, None]
        axes, sizes, _ = np.linalg.svd(standard, full_matrices=False)
        off = np.abs(axes[:, -1] @ standard)
        lines = lines[:, off <= np.quantile(off, 1 - 2 * BROKEN_SHARE, method="higher")]
    spreads = np.sqrt((axes[:, :-1] ** 2 / (sizes[:-1] ** 2 + 1e-300)).sum(axis=1))
    errors = sizes[-1] / np.sqrt(standard.shape[1]) * spreads + 1e-12
    return axes[:, -1] / deviations, errors / deviations


def _spellings(
    members: list[int], weights: Floats, lines: Floats, columns: Mapping[int, Column]
) -> Iterator[Linear]:
    """The equality with ever more digits in its weights, and then with ever more tolerance."""
    # The subject of a sum is the one column on its side, and otherwise the last.
    signs = np.sign(weights)
    subjects = sorted(range(len(members)), key=lambda k: (np.count_nonzero(signs == signs[k]), -k))
    ladders = []
    for digits, subject in product(_DIGITS, subjects[:2]):
        own = np.array([float(f"{weight:.{digits}g}") for weight in weights / weights[subject]])
        totals = np.sort(own @ lines)
        middle = (totals[len(totals) // 100] + totals[-1 - len(totals) // 100]) / 2
        order = [subject, *(k for k in range(len(members)) if k != subject)]
        ordered = tuple(members[k] for k in order)
        for total in dict.fromkeys([0.0, *(float(f"{middle:.{n}g}") for n in (digits + 2, 15))]):
            exact = Linear(ordered, tuple(own[order].tolist()), total, is_equality=True)
            ladders.append(list(dict.fromkeys(tolerant_forms(exact, columns))))
    for ladder in ladders:
        yield from (form for form in ladder[:2] if not form.tolerance)
    # Among smooth curves some weights always fit within rounding, so there only plain ones count.
    plain = [it for ladder in ladders for it in ladder[2:] if len(set(np.abs(it.weights[1:]))) == 1]
    yield from plain
    if len(members) == 2:
        yield from (replace(form, tolerance=_SLACK * form.tolerance) for form in plain)


def _is_whole_part(relation: Linear) -> bool:
    """Whether one column is another's whole part, as a year of a decimal date.

    Deducing the date would always give the year's middle.
    """
    is_difference = sorted(relation.weights) == [-1, 1]
    return is_difference and relation.tolerance / 2 < abs(relation.total) <= relation.tolerance


def _in_own_order(relation: Linear, lines: Floats) -> Floats:
    return lines[np.argsort(np.argsort(relation.members))]


def _holds(relation: Linear, lines: Floats) -> bool:
    n_broken = np.count_nonzero(relation.excess(_in_own_order(relation, lines)) > 0)
    return n_broken <= BROKEN_SHARE * lines.shape[1]


def _is_beyond_chance(relation: Linear, lines: Floats, n_columns: int) -> bool:
    """Whether each member matters: taken from other rows, it must break the equality often."""
    lines, n_rows = _in_own_order(relation, lines), lines.shape[1]
    terms = np.array(relation.weights)[:, None] * lines
    room = relation.tolerance + relation.relative_tolerance * np.abs(terms).sum(axis=0).mean()
    if terms.std(axis=1).max() < _MIN_SIGNAL * room:
        return False
    shuffled = np.argsort(tickets(np.arange(n_rows), seed=1))
    chance = np.mean(np.abs(terms - terms[:, shuffled]) <= room, axis=1).max()
    n_broken = np.count_nonzero(relation.excess(lines) > 0)
    # Weights that were fitted can make as many rows agree.
    n_telling = n_rows - (1 if set(np.abs(relation.weights)) == {1} else len(lines))
    is_reliable = n_broken <= 4 * BROKEN_SHARE * (1 - chance) * n_rows
    needed = needed_evidence(n_columns, min(len(lines), 4))
    return is_reliable and evidence_of(n_telling, chance) > needed


def find_one_hot(
    columns: Mapping[int, Column], values: Mapping[int, Floats], positions: Sequence[int]
) -> list[Linear]:
    """Groups of 0/1 columns of which exactly one is 1, or at most one if the first was dropped."""
    if len(positions) < 2:
        return []
    lines = np.array([columns[at].quantities(values[at]) for at in positions], dtype=np.float32)
    ones, present = (lines == 1).astype(np.float32), (~np.isnan(lines)).astype(np.float32)
    exclusive, alone = ones @ ones.T == 0, ones @ present.T
    # How often two would both be 1 if they were independent.
    expected = alone * alone.T / np.maximum(present @ present.T, 1)
    exclusive &= expected > 0
    found, free = [], np.ones(len(positions), dtype=bool)
    for first in range(len(positions)):
        group, fitting = [first], exclusive[first] & free & free[first]
        fitting[:first] = False
        while fitting.any():
            group.append(int(fitting.argmax()))
            fitting &= exclusive[group[-1]]
        sums = lines[group].sum(axis=0)
        sums, shares = sums[~np.isnan(sums)], ones[group].sum(axis=1) / present[group].sum(axis=1)
        evidence = np.triu(expected[np.ix_(group, group)], 1).sum()
        is_whole = len(group) > 1 and sums.all() and len(sums) >= 5 and shares.sum() > 0.9
        if evidence * (1 + is_whole) > needed_evidence(len(positions), min(len(group), 4)):
            free[group] = False
            members = tuple(positions[k] for k in group)
            found.append(Linear(members, (1.0,) * len(group), 1.0, is_equality=bool(is_whole)))
    return found
