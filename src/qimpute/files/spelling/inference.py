"""Settle each text column's markers, type and spelling from the surveys of a whole file."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from qimpute.errors import QimputeError, listed
from qimpute.files.options import ReadOptions, markers_for, may_mark_a_gap
from qimpute.files.source import Source
from qimpute.files.spelling.column import Style, TextColumn
from qimpute.files.spelling.dates import DateStyle, match_date
from qimpute.files.spelling.labels import LabelStyle
from qimpute.files.spelling.numbers import NumberStyle, match_number
from qimpute.files.spelling.survey import FEW_VALUES, Shape, Survey

_STRAY_SHARE = 0.1
_FEW_WORDS = 5
_ISO_EXAMPLES = {"date": "2000-01-01", "timestamp": "2000-01-01 00:00:00", "time": "00:00:00"}


class Inference:
    """Chooses the columns' styles. One that is ambiguous by itself follows the file's others."""

    def __init__(self, source: Source, options: ReadOptions, surveys: list[Survey]) -> None:
        self._source, self._options, self._surveys = source, options, surveys
        self._numbers = [{m: NumberStyle.of(it.shapes.values(), m) for m in ".,"} for it in surveys]
        self._dates = [DateStyle(survey.shapes.values()) for survey in surveys]
        positions = [i for i in range(len(surveys)) if i not in source.native]
        self._marks = {self._own_mark(i) for i in positions} - {None}
        self._orders = {self._own_order(i) for i in positions} - {None}

    def style(self, column: TextColumn, kind: str | list[str] | None) -> Style:
        """Choose a column's style. `kind` is what the user, a model or the file says it is."""
        i, survey = column.position, self._surveys[column.position]
        temporal = isinstance(kind, str) and kind in _ISO_EXAMPLES
        if not survey.count and temporal:
            return DateStyle([Shape("", _ISO_EXAMPLES[str(kind)])])
        if not survey.count and kind in ("integer", "float"):
            return NumberStyle(self._file_mark() or ".", whole=kind == "integer")
        if kind == "ignore":
            return LabelStyle(Counter(), exact=True)
        if kind == "label" or isinstance(kind, list):
            return self._labels(column, kind if isinstance(kind, list) else [])

        dates, numbers = self._dates[i], max(self._numbers[i].values(), key=lambda s: s.count)
        if dates.count and (temporal or self._are_dates(i)):
            if dates.needs_order:
                dates.day_first = self._day_first(column)
            return dates
        if numbers.count and (kind in ("integer", "float") or self._are_numbers(numbers, survey)):
            style = self._numbers[i][self._decimal_mark(column)]
            style.reads_all = style.count == survey.count and not style.codes
            fractional = kind == "float" and style.whole
            return replace(style, whole=False, decimals=None) if fractional else style
        if 2 * numbers.count > survey.count and not numbers.codes:
            way_out = f"--kind '{column.name}=float' reads the numbers"
            self._note(column, f"mixes numbers and words, and is read as labels ({way_out}).")
        return self._labels(column, [])

    def _note(self, column: TextColumn, text: str, needs_attention: bool = True) -> None:
        name = column.name
        self._source.note(f"{name}: {text}", column=name, needs_attention=needs_attention)

    def _labels(self, column: TextColumn, levels: list[str]) -> LabelStyle:
        spellings = self._surveys[column.position].spellings
        exact = self._options.exact_labels or self._source.has_exact_labels
        style = LabelStyle(spellings, exact, levels)
        if style.renamed:
            pairs = [f"{rare!r} as {usual!r}" for rare, usual in sorted(style.renamed.items())]
            text = f"read {listed(pairs, shown=3)} (--exact-labels keeps them apart)."
            self._note(column, text, needs_attention=False)
        return style

    def _are_numbers(self, style: NumberStyle, survey: Survey) -> bool:
        strays = survey.count - style.count
        if style.codes or strays > style.count:
            return False
        if style.suffix.strip().isalpha() and strays > _STRAY_SHARE * survey.count:
            return False  # 1st, 2nd, 3rd; 4A, 4B
        if len(survey.first_values) <= FEW_VALUES and strays >= max(5, 0.03 * survey.count):
            return False  # 0, 1, 2, 3+
        words = sum(not match_number(s.example, style.decimal) for s in survey.shapes.values())
        return strays <= _STRAY_SHARE * survey.count or words <= _FEW_WORDS

    def _are_dates(self, i: int) -> bool:
        dates, survey = self._dates[i], self._surveys[i]
        pairs = survey.leading_fields
        if dates.clock_only:
            possible = all(hour < 24 and minute < 60 for hour, minute in pairs)
        else:
            valid = sum(0 < min(pair) <= 12 and max(pair) <= 31 for pair in pairs)
            possible = not dates.needs_order or 2 * valid > len(pairs)
        return possible and 2 * dates.count > survey.count

    def _own_mark(self, i: int) -> str | None:
        best, other = sorted(self._numbers[i].values(), key=lambda style: -style.count)
        decisive = best.count > other.count and 2 * best.count > self._surveys[i].count
        return best.decimal if decisive else None

    def _file_mark(self) -> str | None:
        return self._options.decimal or (next(iter(self._marks)) if len(self._marks) == 1 else None)

    def _decimal_mark(self, column: TextColumn) -> str:
        i = column.position
        if i in self._source.native:
            return "."
        if mark := self._options.decimal or self._own_mark(i):
            return mark
        examples = [shape.example for shape in self._surveys[i].shapes.values()]
        numbers = [text for text in examples if match_number(text, ".")]
        unclear = [text for text in numbers if re.search(r"\d[.,]\d", text)]
        if not unclear:
            return self._file_mark() or "."

        # Every number here is like 1,234 or 1.234, or has no mark at all.
        mark = self._file_mark()
        if mark is None and self._source.separator == ";":
            if len(unclear) < len(numbers):
                raise QimputeError(
                    f"In column {column.name!r}, {unclear[0]} could have a decimal mark or a "
                    "thousands separator. Settle it with --decimal . or --decimal ,"
                )
            mark = "," if "," in unclear[0] else "."
        mark = mark or "."
        if mark == "," or "," in unclear[0]:
            role = "a decimal mark" if mark in unclear[0] else "a thousands separator"
            self._note(column, f"{unclear[0]} is read as having {role} (--decimal settles it).")
        return mark

    def _own_order(self, i: int) -> bool | None:
        if not (self._dates[i].needs_order and self._are_dates(i)):
            return None
        pairs = self._surveys[i].leading_fields
        votes = sum(a > 12 >= b for a, b in pairs) - sum(b > 12 >= a for a, b in pairs)
        return votes > 0 if votes else None

    def _day_first(self, column: TextColumn) -> bool:
        example = self._dates[column.position].needs_order or ""
        neighbours = next(iter(self._orders)) if len(self._orders) == 1 else None
        dotted = True if re.match(r"\d+\.", example) else None  # no country writes month.day.year
        for order in self._options.day_first, self._own_order(column.position), dotted, neighbours:
            if order is not None:
                return order
        raise QimputeError(
            f"In column {column.name!r}, dates such as {example} could have the day or the month "
            "first. Settle it with --day-first or --month-first."
        )


def adopt_markers(
    columns: Sequence[TextColumn],
    surveys: Sequence[Survey],
    options: ReadOptions,
    kinds: Mapping[str, str | list[str]],
) -> None:
    """Make a lone `-`, `:` or `nA` a gap among numbers and dates, and take it out of the survey."""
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
