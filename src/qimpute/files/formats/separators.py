"""Find what parts the cells of a text, from its first rows."""

import csv
import io
import re
from collections import Counter
from itertools import islice

from qimpute.files.formats.layout import HEAD_ROWS

_SEPARATORS = "\t;|,"  # on a tie the comma loses, since it may be a decimal mark


def row_widths(text: str, separator: str, skip: int) -> list[int]:
    """How many cells each of the first rows has."""
    if separator == " ":
        text = re.sub(r"(?m)[ \t]+(?=\r|$)", "", text).replace("\t", " ")
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    widths = []
    try:
        for row in islice(reader, skip, skip + HEAD_ROWS):
            if any(map(str.strip, row)):
                widths.append(len(row))
    except csv.Error:  # a cell longer than the csv module takes; the rows before it will do
        pass
    return widths


def find_separator(text: str, skip: int) -> str:
    """The separator that gives the most rows the same number of cells."""
    if declared := re.match(r'"?sep=([\t -~])"?\s*?[\r\n]', text):
        return declared[1]
    lines = [line.strip() for line in text.splitlines()[skip:][:HEAD_ROWS] if line.strip()]
    with_commas = [line for line in lines if re.search(r"[,;|\t]", line)]
    if (
        with_commas
        and lines[0] not in with_commas
        and all(re.fullmatch(r"-?[\d.]+,\d+", line) for line in with_commas)
    ):
        return ";"  # one column, with decimal commas
    scores = {}
    for separator in _SEPARATORS:
        widths = row_widths(text, separator, skip)
        split = [width for width in widths if width > 1]
        if split and (2 * len(split) >= len(widths) or widths[0] > 1 or min(widths[-3:]) > 1):
            scores[separator] = len(split) + Counter(split).most_common(1)[0][1]
    best = max(scores, key=scores.__getitem__, default=None)
    return " " if best in (None, "\t") and _is_spaced(lines, best) else best or ","


def _is_spaced(lines: list[str], rival: str | None) -> bool:
    """Whether runs of spaces and tabs part the cells, of which some are numbers."""
    widths = row_widths("\n".join(lines), " ", 0)
    if len(widths) < 2 or len(set(widths[1:])) > 1 or widths[1] - widths[0] not in (0, 1):
        return False
    if rival is None:
        return widths[0] > 1 and any(re.search(r"(^| )-?[\d.]+( |$)", line) for line in lines[1:])
    # Between tabs, a space is part of a cell unless it stands between two numbers or is doubled.
    apart = re.compile(r"(^|\s)-?[\d.]+ +-?[\d.]+(\s|$)|\S {2,}\S")
    tabbed = row_widths("\n".join(lines), rival, 0)
    return widths[0] > max(tabbed) and 2 * sum(map(bool, map(apart.search, lines))) > len(lines)
