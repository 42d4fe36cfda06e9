"""Deciding what a column is, and describing it from its observed cells."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Indices
from qimpute.errors import QimputeError
from qimpute.tables.cells import Cells, is_number_type
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.describing_numbers import (
    Bounds,
    declared_ends,
    describe_numbers,
    fill_range,
)
from qimpute.tables.kinds.identifiers import are_serial_numbers, names_a_key, why_not_labels
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.kinds.names import NUMBER_KINDS
from qimpute.tables.kinds.number_column import parse_levels
from qimpute.tables.kinds.odd_values import NO_FENCES, fences_of
from qimpute.tables.labels import Label, LabelIndex, label_key, natural_order
from qimpute.tables.storage import TEMPORAL, Family, content_of, type_name
from qimpute.tables.times import time_family

MAX_LEVELS = 10_000
MAX_LABEL_LENGTH = 10_000
MAX_FEATURES_PER_LABEL = 64
# Python objects of which this share are numbers, or dates, are such a column with stray words.
_MOSTLY = 0.9
# Numbers that name things are labels up to this many levels, and identifiers beyond.
_MAX_KEY_LEVELS = 256


class Unusable(Exception):
    """A column that is passed through; the message says why."""


def describe(
    name: str,
    cells: Cells,
    kind: str | Sequence[Any] | None = None,
    bounds: Bounds | None = None,
    *,
    trusts_all: bool = False,
) -> Column:
    """Describe a column. `kind` is one of KINDS, the labels in their order, or None to infer it.

    With `trusts_all`, no value is left out for being far from the others.
    """
    if cells.gaps.all():
        raise Unusable("has no observed value")
    if cells.family == "other":
        raise Unusable("holds values that are neither numbers, dates nor labels")
    stored_as = type_name(cells.stored_as)
    if cells.family == "label" and (family := _parsed_family(cells, kind)):
        cells = _parsed(name, cells, family)
        kind = kind or ("date" if family in TEMPORAL else _whole_or_float(cells.known()))
    known = cells.known()
    if not len(known):
        raise Unusable("has no finite value")
    is_inferred, fences = kind is None, NO_FENCES
    if kind is None:
        kind = _infer(name, cells, known, is_bounded=bounds is not None)
    if kind in NUMBER_KINDS and not trusts_all:
        fences = _fences(name, cells, known, bounds)
    if fences != NO_FENCES:
        values = np.multiply(cells.ticks, float(cells.unit), dtype=float)
        cells = cells.hiding((values <= fences[0]) | (values >= fences[1]))
        known = cells.known()
        # Without its -999, a column may turn out to be yes/no.
        kind = _infer(name, cells, known, is_bounded=bounds is not None) if is_inferred else kind
    if kind in NUMBER_KINDS:
        column = describe_numbers(name, cells, known, str(kind), bounds, stored_as)
        return replace(column, fences=fences)
    if bounds is not None:
        raise QimputeError(
            f"Column {name!r} holds labels, which take no bounds. Drop its bounds, or declare "
            f"it a number with kinds={{{name!r}: 'float'}}."
        )
    return _describe_labels(name, cells, kind, stored_as)


def _fences(
    name: str, cells: Cells, known: NDArray[Any], bounds: Bounds | None
) -> tuple[float, float]:
    """The limits beyond which a value is odd. One within the user's bounds never is."""
    values = np.multiply(known, float(cells.unit), dtype=float)
    low, high = fences_of(values, may_hold_codes=cells.family == "number")
    if bounds is not None and (low, high) != NO_FENCES:
        floor, ceiling = fill_range(name, bounds, cells.family, values.min(), values.max(), 0)
        has_floor, has_ceiling = declared_ends(bounds)
        low = min(low, values[values < floor].max(initial=-np.inf)) if has_floor else low
        high = max(high, values[values > ceiling].min(initial=np.inf)) if has_ceiling else high
    return float(low), float(high)


def _parsed_family(cells: Cells, kind: Any) -> Family | None:
    """What labels are read as, if they are declared, or mostly are, numbers or dates."""
    if kind == "date":
        found = content_of(cells.stored_as) or time_family(cells.levels[cells.known()[0]])
        return cast(Family, found if found in TEMPORAL else "datetime")
    if kind is not None or not cells.boxed or cells.stored_as is not None:
        return "number" if kind in NUMBER_KINDS else None
    families: Counter[Any] = Counter()
    for level, count in zip(cells.levels, np.bincount(cells.known()).tolist(), strict=False):
        is_number = is_number_type(type(level)) or isinstance(level, Decimal | Fraction)
        families["number" if is_number else time_family(level)] += count
    family, count = families.most_common(1)[0]
    return cast(Family, family) if count >= _MOSTLY * families.total() else None


def _parsed(name: str, cells: Cells, family: Family) -> Cells:
    values = parse_levels(cells, family)[np.where(cells.gaps, -1, cells.ticks)]
    if np.isnan(values).all():
        raise QimputeError(
            f"Column {name!r} is declared to hold {'numbers' if family == 'number' else 'dates'}, "
            f"but no cell reads as one, such as {cells.levels[cells.known()[0]]!r}. Convert the "
            "column first (dates as text must be ISO 8601), or leave its kind to be inferred."
        )
    return Cells(family, np.isnan(values), values)


def _infer(name: str, cells: Cells, known: NDArray[Any], *, is_bounded: bool) -> str:
    if cells.family in TEMPORAL:
        return "date"
    if cells.family == "label":
        return _infer_labels(name, cells, np.bincount(known))
    kind = _whole_or_float(known)
    if is_bounded:
        return kind
    if kind == "integer" and are_serial_numbers(name, known):
        raise Unusable("is an identifier")
    low, high = known.min(), known.max()
    # Two observations of a measurement do not make it a yes/no column.
    is_repeated = len(known) > 2 or (low, high) == (0, 1)
    if low != high and is_repeated and ((known == low) | (known == high)).all():
        return "binary"
    if kind == "integer" and names_a_key(name):
        if len(np.unique(known)) > _MAX_KEY_LEVELS:
            raise Unusable("is an identifier")
        return "label"
    return kind


def _whole_or_float(known: NDArray[Any]) -> str:
    if known.dtype.kind != "f":
        return "integer"
    # The first value settles most columns. Beyond 2**53, every float is whole.
    is_whole = all((part == np.rint(part)).all() for part in (known[:1], known))
    return "integer" if is_whole and np.abs(known).max(initial=0) < 2**53 else "float"


def _infer_labels(name: str, cells: Cells, counts: Indices) -> str:
    if not cells.ordered and (reason := why_not_labels(name, cells.levels, counts)):
        raise Unusable(reason)
    present = np.flatnonzero(counts)
    if len(present) > MAX_LEVELS:
        raise Unusable(f"is taken as an identifier (it has more than {MAX_LEVELS:,} levels)")
    if any(_is_too_long(cells.levels[code]) for code in present.tolist()):
        raise Unusable(f"is free text (a cell has more than {MAX_LABEL_LENGTH:,} characters)")
    return "ordered" if cells.ordered else "binary" if len(present) == 2 else "label"


def _is_too_long(level: Any) -> bool:
    return isinstance(level, str | bytes) and len(level) > MAX_LABEL_LENGTH


def _describe_labels(
    name: str, cells: Cells, kind: str | Sequence[Any], stored_as: str | None
) -> LabelColumn:
    cells = cells.as_labels()
    tally = np.bincount(cells.known(), minlength=len(cells.levels))
    _check_levels(name, np.count_nonzero(tally), 2 if kind == "binary" else MAX_LEVELS)
    # A declared order keeps its unused levels, so that new rows can be placed in it.
    keeps_unused = cells.ordered and kind == "ordered" and len(tally) <= MAX_LEVELS
    counts: Counter[Label] = Counter()
    objects = {}
    for code in range(len(tally)) if keeps_unused else np.flatnonzero(tally).tolist():
        key = label_key(cells.levels[code])
        counts[key] += int(tally[code])
        objects[key] = cells.levels[code]
    if any(map(_is_too_long, counts)):
        raise QimputeError(
            f"Column {name!r} has a label of more than {MAX_LABEL_LENGTH:,} characters, which is "
            "the limit. Shorten it, or give the column the kind 'ignore'."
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
    own = [] if stored_as else [objects.get(level, level) for level in levels]
    return LabelColumn(name, kind, levels, min(n_features, MAX_FEATURES_PER_LABEL), stored_as, own)


def _check_levels(name: str, n_levels: Any, limit: int) -> None:
    if n_levels > limit:
        raise QimputeError(
            f"Column {name!r} has {n_levels:,} levels, but the limit for its kind is {limit:,}. "
            "Merge levels, or give it another kind."
        )


def _in_declared_order(name: str, present: list[Label], declared: Sequence[Any]) -> list[Label]:
    _check_levels(name, len(declared), MAX_LEVELS)
    index = LabelIndex(present)
    levels = dict.fromkeys(
        present[code] if (code := index.code(level)) >= 0 else label_key(level)
        for level in declared
    )
    if unlisted := [level for level in present if level not in levels]:
        raise QimputeError(
            f"Column {name!r} holds {unlisted[0]!r}, which its declared order does not list. "
            "List every label."
        )
    return list(levels)
