"""The search for all sorts of relation in one table."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cache

import numpy as np

from qimpute.arrays import Floats, complete_rows
from qimpute.relations.linear import Linear, is_indicator
from qimpute.relations.lookup import Lookup
from qimpute.relations.row_state import Relation
from qimpute.relations.search.candidates import BROKEN_SHARE, needed_evidence
from qimpute.relations.search.equalities import find_equalities, find_one_hot
from qimpute.relations.search.orders import find_orders
from qimpute.sampling.rows import sample_among
from qimpute.tables.cells import Cells
from qimpute.tables.decisions import Decision
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.names import LABEL_KINDS
from qimpute.tables.kinds.number_column import NumberColumn

# Pairs of rows with the same key that rule out most columns.
_FIRST_PAIRS = 64
# A number with more values is a measurement, not a code.
_MAX_NUMBER_KEYS = 256


def found_relations(
    columns: Mapping[int, Column],
    sample: Mapping[int, Floats],
    cells: Sequence[Cells],
    targets: Collection[int],
    known: Sequence[Relation],
) -> tuple[list[Relation], list[Decision]]:
    """Relations that involve a column to fill, and add something to the `known` ones.

    Candidates come from the sample. Each is then checked in every row.
    """
    kept, decisions, implied = list(known), [], _Implied(columns, known)
    every_row = cache(lambda at: columns[at].values(cells[at]))
    # Bounds that cut off observed values ask for fills that are unlike the observed rows.
    sample = {at: own for at, own in sample.items() if not _is_cut_by_bounds(columns[at])}
    for relation in _candidates(columns, sample):
        if set(relation.members).isdisjoint(targets):
            continue
        if relation in implied or _is_redundant(relation, kept):
            continue
        own = {at: every_row(at) for at in relation.members}
        relation = relation.completed(own) if isinstance(relation, Lookup) else relation
        n_rows = int(complete_rows(list(own.values())).sum())
        n_broken = int(relation.broken(columns, own).sum())
        if n_broken <= _bearable_share(relation, columns) * n_rows:
            kept.append(relation)
            implied.add(relation)
            decisions.append(_decision(relation, columns, n_rows, n_broken))
    return kept[len(known) :], decisions


def _is_cut_by_bounds(column: Column) -> bool:
    return isinstance(column, NumberColumn) and (
        column.floor > column.low or column.ceiling < column.high
    )


def _candidates(columns: Mapping[int, Column], values: Mapping[int, Floats]) -> Iterator[Relation]:
    one_hot = find_one_hot(columns, values, [at for at in values if is_indicator(columns[at])])
    yield from one_hot
    # All but one of a whole group still take part in other sums.
    spare = {group.members[0] for group in one_hot if group.is_equality}
    quantities = [at for at in values if columns[at].is_quantity and at not in spare]
    numbers = [at for at in quantities if columns[at].kind != "label"]
    yield from find_equalities(columns, values, numbers)
    yield from find_lookups(columns, values, list(values))
    families: dict[str, list[int]] = defaultdict(list)
    for at in values:
        if isinstance(column := columns[at], NumberColumn):
            families[column.family].append(at)
    for family, members in families.items():
        share = BROKEN_SHARE * (family == "datetime")
        yield from find_orders(columns, values, members, broken_share=share)


def _bearable_share(relation: Relation, columns: Mapping[int, Column]) -> float:
    """Return the share of rows that may break a relation, as typing errors.

    Between measurements, a rare exception to an order is no typing error but the tail.
    """
    if not isinstance(relation, Linear):
        return 0.0
    return BROKEN_SHARE * (relation.is_equality or columns[relation.members[0]].kind == "date")


class _Implied:
    """The linear equalities that follow from those added, by an orthonormal basis of them."""

    def __init__(self, columns: Mapping[int, Column], relations: Sequence[Relation]) -> None:
        self._columns, self._basis = columns, np.empty((0, max(columns, default=0) + 1))
        for relation in relations:
            self.add(relation)

    def _new_part(self, relation: Relation) -> Floats | None:
        if not (isinstance(relation, Linear) and relation.is_equality):
            return None
        members, line = list(relation.members), np.zeros(self._basis.shape[1])
        line[members] = [np.ptp(self._columns[at].usual_range) for at in members]
        line[members] *= relation.weights
        line /= np.linalg.norm(line) + 1e-300
        return line - (self._basis[:, members] @ line[members]) @ self._basis

    def __contains__(self, relation: Relation) -> bool:
        # Weights from rounded cells agree only roughly.
        return (new := self._new_part(relation)) is not None and bool(np.linalg.norm(new) < 2e-3)

    def add(self, relation: Relation) -> None:
        if (new := self._new_part(relation)) is not None and relation not in self:
            self._basis = np.vstack([self._basis, new / np.linalg.norm(new)])


def _is_redundant(relation: Relation, kept: Sequence[Relation]) -> bool:
    members = set(relation.members)
    # Two relations on the same columns could disagree, and the user's or the stronger one is first.
    for other in kept:
        if other.is_equality and members <= set(other.members):
            return True
        if _is_inequality(other) and _is_inequality(relation) and members == set(other.members):
            return True
    return False


def _is_inequality(relation: Relation) -> bool:
    return isinstance(relation, Linear) and not relation.is_equality


def _decision(
    relation: Relation, columns: Mapping[int, Column], n_rows: int, n_broken: int
) -> Decision:
    is_rounded = isinstance(relation, Linear) and relation.tolerance
    rows = f"all but {n_broken:,} of {n_rows:,}" if n_broken else f"all {n_rows:,}"
    words = relation.in_words(columns) + (", within rounding," if is_rounded else "")
    message = f"keeps the relation {words} in its fills: it holds in {rows} observed rows"
    return Decision(columns[relation.members[0]].name, message)


def find_lookups(
    columns: Mapping[int, Column], values: Mapping[int, Floats], positions: Sequence[int]
) -> list[Lookup]:
    """Finds the columns whose value tells another's. At least one of the two holds labels."""
    is_label = np.array([columns[at].kind in LABEL_KINDS for at in positions])
    if not is_label.any():
        return []
    lines = np.array([values[at] for at in positions])
    first_rows = sample_among(np.arange(lines.shape[1]), 16 * _MAX_NUMBER_KEYS, seed=0)
    found = []
    for k, source in enumerate(positions):
        if not is_label[k] and columns[source].kind != "integer":
            continue
        rows = first_rows[np.argsort(lines[k, first_rows], kind="stable")]
        repeats = np.flatnonzero(lines[k, rows[1:]] == lines[k, rows[:-1]])
        repeats = repeats[:: len(repeats) // _FIRST_PAIRS + 1]
        one, other = lines[:, rows[repeats]], lines[:, rows[repeats + 1]]
        is_possible = ~((one < other) | (one > other)).any(axis=1) & (is_label | is_label[k])
        is_possible[k] = False
        if not len(repeats) or not is_possible.any():
            continue
        keys = np.unique(lines[k][~np.isnan(lines[k])])
        if not is_label[k] and len(keys) > _MAX_NUMBER_KEYS:
            continue
        told = {
            positions[j]: entries
            for j in np.flatnonzero(is_possible).tolist()
            if (entries := _entries(keys, lines[k], lines[j], len(positions))) is not None
        }
        if told:
            found.append(Lookup((source, *told), keys, np.array(list(told.values()))))
    return found


def _entries(keys: Floats, source: Floats, target: Floats, n_columns: int) -> Floats | None:
    """The target's value for each key, if it has only one and that is beyond chance."""
    both = ~np.isnan(source) & ~np.isnan(target)
    places, target = np.searchsorted(keys, source[both]), target[both]
    entries = np.full(len(keys), np.nan)
    entries[places] = target
    if not len(target) or (entries[places] != target).any():
        return None
    # By chance all n rows of a key agree with probability sum(share ** n) over the values.
    shares = np.unique(target, return_counts=True)[1] / len(target)
    sizes, n_keys = np.unique(np.bincount(places), return_counts=True)
    chances = np.logaddexp.reduce(sizes[:, None] * np.log(shares), axis=1)
    evidence = -(n_keys * chances)[sizes > 1].sum()
    return entries if evidence > needed_evidence(n_columns) else None
