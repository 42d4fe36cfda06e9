"""What the user should know about a column's own cells."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from qimpute.errors import listed
from qimpute.tables.cells import Cells
from qimpute.tables.decisions import Concern, Decision
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.kinds.odd_values import NO_FENCES, looks_like_code

# A column with fewer observed cells gets a remark.
_FEW_OBSERVED = 5
_MOST_SHOWN = 4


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
