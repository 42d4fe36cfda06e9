"""Markers that are gaps among numbers and dates only: a lone `-`, `:` or `..`, `nA`, `NULL`."""

from collections.abc import Mapping, Sequence

from qimpute.files.options import ReadOptions, markers_for, may_mark_a_gap
from qimpute.files.spelling.column import TextColumn
from qimpute.files.spelling.dates import match_date
from qimpute.files.spelling.numbers import match_number
from qimpute.files.spelling.survey import Survey


def adopt_markers(
    columns: Sequence[TextColumn],
    surveys: Sequence[Survey],
    options: ReadOptions,
    kinds: Mapping[str, str | list[str]],
) -> None:
    """Make such cells gaps of their columns, and take them out of the surveys."""
    adopted: set[str] = set()
    bare = []  # columns that hold nothing else
    for column, survey in zip(columns, surveys, strict=True):
        kind = kinds.get(column.name)
        own = {marker.casefold() for marker in column.markers}
        found = {text for text in survey.shapes if may_mark_a_gap(text) or text.casefold() in own}
        # A shape with digits stands for many cells.
        found = {text for text in found if not any(map(str.isdigit, text))}
        found -= markers_for(column.name, options.not_missing)
        if not found or kind in ("label", "ordered", "binary", "ignore") or isinstance(kind, list):
            continue
        rest = survey.count - sum(survey.shapes[text].count for text in found)
        if kind is not None or 2 * _count_values(survey) > rest:
            adopted |= found
            column.add_markers(found)
            survey.forget(found)
        elif not rest:
            bare.append((column, survey, found))
    for column, survey, found in bare:
        if found <= adopted:
            column.add_markers(found)
            survey.forget(found)


def _count_values(survey: Survey) -> int:
    return sum(
        shape.count
        for shape in survey.shapes.values()
        if any(match_number(shape.example, mark) for mark in ".,") or match_date(shape.example)
    )
