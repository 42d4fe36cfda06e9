"""A column's odd cells: far-off values that other columns bear out, and remarks on the rest."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qimpute.arrays import Bits, Floats
from qimpute.errors import listed
from qimpute.sampling.rows import sample_among
from qimpute.tables.cells import Cells
from qimpute.tables.decisions import Concern, Decision
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.names import LABEL_KINDS
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.kinds.odd_values import NO_FENCES, looks_like_code

# A column with fewer observed cells gets a remark.
_FEW_OBSERVED = 5
_MOST_SHOWN = 4
# The closeness in rank from which one column's extremes should be another's.
_CORRELATED = 0.5
# Rows that share a label vouch for each other if there are so many, and nearly all of that label.
_MIN_ALIKE, _NEARLY_ALL = 3, 0.8
# Limits on the time that each column with far-off values may take.
_MAX_ROWS, _MAX_WITNESSES = 2000, 100


def remarks_on(column: Column, cells: Cells, *, is_inferred: bool) -> list[Decision]:
    remarks = []
    if is_inferred and column.kind == "label" and cells.family == "number":
        remarks.append("is named like a key, so its numbers are taken as labels")
    if len(strays := column.stray_rows(cells)):
        remarks.append(stray_remark(column, strays))
    n_observed = len(cells.gaps) - np.count_nonzero(cells.gaps)
    if cells.ticks.dtype.kind == "f" and (n_odd := (np.isinf(cells.ticks) & ~cells.gaps).sum()):
        remarks.append(f"has {n_odd:,} value(s) that are not finite numbers; they are kept, unused")
    if n_observed < min(_FEW_OBSERVED, len(cells.gaps)):
        remarks.append(f"has only {n_observed} observed value(s), so its fills say little")
    concerns = [Concern(column.name, remark) for remark in _on_odd_values(column, cells)]
    return [*(Decision(column.name, remark) for remark in remarks), *concerns]


def stray_remark(column: Column, rows: Any) -> str:
    return (
        f"has {len(rows):,} value(s) that are not of its kind, {column.kind}, the first in row "
        f"{rows[0]}; they are kept, unused"
    )


def _on_odd_values(column: Column, cells: Cells) -> Iterator[str]:
    """The numbers that the column leaves out: codes, which repeat, and wild ones."""
    if isinstance(column, NumberColumn) and column.fences != NO_FENCES:
        values, spelled = replace(column, fences=NO_FENCES).values(cells), column.spelled
    elif column.kind == "binary" and cells.family == "number":
        values, spelled = np.where(cells.gaps, np.nan, cells.ticks), "{:.12g}".format
    else:
        return
    rows = np.flatnonzero(np.isfinite(values) & np.isnan(column.values(cells)))
    distinct, places, counts = np.unique(values[rows], return_inverse=True, return_counts=True)
    if (is_code := (counts > 1) | looks_like_code(distinct)).any():
        codes = [spelled(value) for value in distinct[is_code][:_MOST_SHOWN]]
        as_given = codes if column.kind != "date" else map(repr, codes)
        yield (
            f"has {listed(codes, int(is_code.sum()), _MOST_SHOWN)} in {counts[is_code].sum():,} "
            "cell(s), far from its other values, like a code for a gap; they are kept and not "
            f"learnt from. To fill them: missing={{{column.name!r}: [{', '.join(as_given)}]}}"
        )
    if len(wild := rows[~is_code[places]]):
        shown = [f"{spelled(values[row])} in row {row}" for row in wild[:_MOST_SHOWN]]
        yield (
            f"has {len(wild):,} wild value(s), far from its others, which are kept and not learnt "
            f"from: {listed(shown, len(wild), _MOST_SHOWN)}, counting from 0. If they are real, "
            "give bounds that hold them"
        )


def borne_out(columns: Mapping[int, Column], cells: Sequence[Cells]) -> Iterator[int]:
    """The columns whose far-off values are real: in a giant's row, or in a group apart."""
    numbers = {at: it for at, it in columns.items() if isinstance(it, NumberColumn)}
    fenced = {at: it for at, it in numbers.items() if it.fences != NO_FENCES}
    unfenced = {**columns, **{at: replace(it, fences=NO_FENCES) for at, it in fenced.items()}}
    for at, column in fenced.items():
        own = unfenced[at].values(cells[at])
        is_odd = (own <= column.fences[0]) | (own >= column.fences[1])
        odd = own[is_odd]
        if looks_like_code(odd).any() or 2 * len(np.unique(odd)) <= len(odd):
            continue
        usual = sample_among(np.flatnonzero(~np.isnan(own) & ~is_odd), _MAX_ROWS, seed=0)
        rows = np.concatenate([np.flatnonzero(is_odd), usual])
        nearest = sorted(set(columns) - {at}, key=lambda other: abs(other - at))[:_MAX_WITNESSES]
        for other in nearest:
            witness = unfenced[other].values(cells[other].take(rows))
            known = ~np.isnan(witness)
            vouches = _share_a_label if columns[other].kind in LABEL_KINDS else _are_its_extremes
            is_tested = is_odd[rows][known]
            if is_tested.any() and vouches(own[rows][known], witness[known], is_tested):
                yield at
                break


def _share_a_label(own: Floats, witness: Floats, is_odd: Bits) -> bool:
    is_alike = witness == witness[is_odd][0]
    all_share_it = is_odd.sum() >= _MIN_ALIKE and is_alike[is_odd].all()
    return bool(all_share_it and is_odd[is_alike].mean() >= _NEARLY_ALL)


def _are_its_extremes(own: Floats, witness: Floats, is_odd: Bits) -> bool:
    if is_odd.sum() + _MIN_ALIKE > len(own) or not np.ptp(witness[~is_odd]):
        return False
    ranks, witness_ranks = (it[~is_odd].argsort().argsort() for it in (own, witness))
    correlation = np.corrcoef(ranks, witness_ranks)[0, 1]
    witness = witness * np.sign(correlation)
    is_high = own[is_odd] > np.median(own[~is_odd])
    odd, usual = witness[is_odd], witness[~is_odd]
    is_beyond = np.where(is_high, odd > usual.max(), odd < usual.min())
    return bool(abs(correlation) > _CORRELATED and is_beyond.all())
