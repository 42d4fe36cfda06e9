"""Deciding what a column is, and describing it from its observed cells."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qimpute.circuit.closed_form import Floats
from qimpute.errors import QimputeError
from qimpute.tables.bounds import Bounds, fill_range
from qimpute.tables.cells import NANOSECONDS, TEMPORAL, Cells, Family
from qimpute.tables.columns import (
    Column,
    Label,
    LabelColumn,
    NumberColumn,
    label_key,
    loose_key,
    parse_levels,
)

LABEL_KINDS = ("binary", "label", "ordered")
NUMBER_KINDS = ("integer", "float", "date")
KINDS = (*LABEL_KINDS, *NUMBER_KINDS, "ignore")
MAX_LEVELS = 10_000
MAX_FEATURES_PER_LABEL = 64

_MAX_BINS = 64
_MAX_ROWS_FOR_BINS = 50_000
_STEPS_PER_DEVIATION = 256
MAX_WIDTH = 16
_TIME_STEPS = (NANOSECONDS["D"], 3600 * 10**9, 60 * 10**9, 10**9, 10**6, 10**3, 1)
_IDENTIFIER_NAME = re.compile(
    r"(?i:(^|[\W_])(id|uuid|guid|key)$|^id[\W_]|^(rownames|row_?id|index|unnamed: \d+)$)|[a-z]I[Dd]$"
)


class Unusable(Exception):
    """A column that is passed through; the message says why."""


def describe(
    name: str, cells: Cells, kind: str | Sequence[Any] | None = None, bounds: Bounds | None = None
) -> Column:
    """`kind` is one of KINDS, the labels in their order, or None to infer it."""
    if cells.gaps.all():
        raise Unusable("has no observed value")
    if cells.family == "other":
        raise Unusable("holds values that are neither numbers, dates nor labels")
    known = cells.known()
    if not len(known):
        raise Unusable("has no finite value")
    if kind is None:
        kind = _infer(name, cells, known, bounds is not None)
    if kind in NUMBER_KINDS:
        return _describe_numbers(name, cells, known, str(kind), bounds)
    if bounds is not None:
        raise QimputeError(
            f"Column {name!r} holds labels, which take no bounds. Drop its bounds, or declare "
            f"it a number with kinds={{{name!r}: 'float'}}."
        )
    return _describe_labels(name, cells, kind)


def _infer(name: str, cells: Cells, known: NDArray[Any], is_bounded: bool) -> str:
    if cells.family in TEMPORAL:
        return "date"
    if cells.family == "label":
        present = np.flatnonzero(np.bincount(known))
        if not cells.ordered or len(present) > MAX_LEVELS:
            _reject_identifiers(name, [cells.levels[code] for code in present], len(known))
        return "binary" if len(present) == 2 else "ordered" if cells.ordered else "label"
    low, high = known.min(), known.max()
    is_whole = known.dtype.kind != "f" or bool((known == np.rint(known)).all())
    if is_whole and _IDENTIFIER_NAME.search(name) and 2 < len(known) == len(np.unique(known)):
        raise Unusable("is an identifier")
    # Two observations of a measurement do not make it a yes/no column.
    is_repeated = len(known) > 2 or (low, high) == (0, 1)
    if low != high and is_repeated and not is_bounded and ((known == low) | (known == high)).all():
        return "binary"
    is_exact = known.dtype.kind != "f" or max(-low, high) < 2**53
    return "integer" if is_whole and is_exact else "float"


def _reject_identifiers(name: str, levels: list[Any], n_cells: int) -> None:
    distinct_share = len(levels) / n_cells
    words = np.mean([len(str(level).split()) for level in levels[:1000]])
    if n_cells >= 10 and distinct_share > 0.5 and words >= 5:
        raise Unusable("is free text")
    if distinct_share > 0.9 and n_cells >= (3 if _IDENTIFIER_NAME.search(name) else 10):
        raise Unusable("is an identifier: nearly every value is different")
    if len(levels) > MAX_LEVELS:
        raise Unusable(f"is taken as an identifier: it has more than {MAX_LEVELS:,} levels")


def _describe_labels(name: str, cells: Cells, kind: str | Sequence[Any]) -> LabelColumn:
    cells = cells.as_labels()
    counts: dict[Label, int] = {}
    for level, count in zip(
        cells.levels, np.bincount(cells.known(), minlength=len(cells.levels)), strict=True
    ):
        if count or (cells.ordered and kind == "ordered"):
            counts[label_key(level)] = counts.get(label_key(level), 0) + int(count)
    if len(counts) > MAX_LEVELS or (kind == "binary" and len(counts) > 2):
        raise QimputeError(
            f"Column {name!r} has {len(counts):,} levels, but the limit for its kind is "
            f"{2 if kind == 'binary' else MAX_LEVELS:,}. Merge levels, or give it another kind."
        )
    if not isinstance(kind, str):
        levels, kind = _in_declared_order(name, list(counts), kind), "ordered"
    elif kind == "ordered":
        levels = list(counts) if cells.ordered else sorted(counts, key=natural_order)
    elif len(counts) <= 2:
        levels = sorted(counts, key=natural_order)
    else:
        levels = sorted(counts, key=lambda level: (-counts[level], natural_order(level)))
    if kind == "ordered" or len(levels) <= 2:
        n_features = len(levels) - 1
    else:
        n_features = sum(count > 1 for count in counts.values())
    return LabelColumn(name, kind, levels, min(n_features, MAX_FEATURES_PER_LABEL))


def natural_order(level: Label) -> tuple[bool, Any, str]:
    """Numbers by size, also when they are spelled as text, then texts."""
    key = loose_key(level)
    is_text = isinstance(key, str) or key != key
    return is_text, 0 if is_text else key, str(level)


def _in_declared_order(name: str, present: list[Label], declared: Sequence[Any]) -> list[Label]:
    own = {loose_key(level): level for level in present}
    keys = [label_key(level) for level in declared]
    levels = list(dict.fromkeys(k if k in present else own.get(loose_key(k), k) for k in keys))
    if unlisted := [level for level in present if level not in levels]:
        raise QimputeError(
            f"Column {name!r} holds {unlisted[0]!r}, which its declared order does not list. "
            "List every label."
        )
    return levels


def _describe_numbers(
    name: str, cells: Cells, known: NDArray[Any], kind: str, bounds: Bounds | None
) -> NumberColumn:
    family: Family = cells.family
    if family == "label":
        family = "datetime" if kind == "date" else "number"
        known = parse_levels(name, cells, family)[known]
        known = known[np.isfinite(known)]
        if not len(known):
            raise Unusable("has no finite value")
    if (kind == "date") != (family in TEMPORAL):
        raise QimputeError(
            f"Column {name!r} holds {cells.stored_as}, which cannot be of kind {kind!r}. "
            "Convert the column first, or leave its kind to be inferred."
        )
    low, high = known.min().item() * cells.unit, known.max().item() * cells.unit
    if kind == "float":
        low, high, step = float(low), float(high), 0
    else:
        low, high, step = math.floor(low), math.ceil(high), 1
    if kind == "date":
        offsets = known - known.min()
        steps = (size // cells.unit for size in _TIME_STEPS if size >= cells.unit)
        step = cells.unit * next(size for size in steps if not (offsets % size).any())
    sample = np.sort(known[:: -(-len(known) // _MAX_ROWS_FOR_BINS)] * float(cells.unit))
    floor, ceiling = fill_range(name, bounds, family, low, high, step)
    column = NumberColumn(name, kind, family, low, high, floor, ceiling, step, _edges(sample), 1)
    deviation = column.positions(sample).std() or 1.0
    width = min(math.ceil(math.log2(_STEPS_PER_DEVIATION / max(deviation, 1e-9))), MAX_WIDTH)
    return replace(column, width=width)


def _edges(ascending: Floats) -> Floats:
    """Round numbers that part the values into bins of about equal counts."""
    changes = np.flatnonzero(ascending[1:] > ascending[:-1])
    if len(changes) >= _MAX_BINS:
        quantiles = np.arange(1, _MAX_BINS) * (len(ascending) / _MAX_BINS)
        changes = changes[np.unique(np.searchsorted(changes, quantiles).clip(max=len(changes) - 1))]
    below, above = ascending[changes] / 2, ascending[changes + 1] / 2
    with np.errstate(all="ignore"):
        grain = 10 ** np.floor(np.log10(above - below))
        rounded = np.rint((below + above) / grain) * grain
    return np.unique(np.where(np.isfinite(rounded), rounded, below + above))
