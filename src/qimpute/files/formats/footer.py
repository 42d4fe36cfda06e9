"""Tell the totals, statistics and notes under a table from its last rows."""

import re
from collections.abc import Sequence

from qimpute.files.formats.layout import Row, is_value, n_filled
from qimpute.files.options import may_mark_a_gap

TAIL_ROWS = 60
_ENDINGS = ("```", "\x1a")  # a code fence, and the end-of-file mark of DOS
_TOTALS = "(sub)?totals?|sum|summe|gesamt|insgesamt|totale|totaal|totalt|итого|всего|合计|合計"
_STATISTICS = (
    r"averages?|avg|means?|median|minimum|maximum|variance"
    r"|st(d|andard)?\.? ?(dev(iation)?|err(or)?)"
    r"|mittelwert|durchschnitt|moyenne|promedio|média|gemiddelde|среднее|平均"
)
_BEFORE = "((grand|overall|weighted|column) )?"
_TOTAL = re.compile(rf"{_BEFORE}({_TOTALS})( ?:)?", re.IGNORECASE)
_SUMMARY = re.compile(
    rf"{_BEFORE}({_TOTALS}|{_STATISTICS})\.?( ?\(.*\))?(?P<more> .{{1,30}})?( ?:)?", re.IGNORECASE
)
# These are also names and codes, so they count only beside another statistic or below a space.
_SHORT = re.compile(r"(min|max|n|count|sd|se|sem|std|var|cv|range|mode|media)[.:]?", re.IGNORECASE)
_NOTE_START = re.compile(r"[^\W\d][\w .]{0,30}:(\s|$)|[*†‡#©]|\(?\w\)\s|\[\w\]\s")


def _first_cell(row: Row) -> tuple[int, str]:
    return next((j, cell) for j, cell in enumerate(row) if cell)


def _is_summary(row: Row, above: list[str], *, short_names: bool = False) -> bool:
    """`above` holds the cells over the row's first, among which its word must be new."""
    j, word = _first_cell(row)
    if word in above:
        return False
    if _TOTAL.fullmatch(word):
        return True
    if not all(may_mark_a_gap(cell) or is_value(cell) for cell in row[j + 1 :]):
        return False
    if found := _SUMMARY.fullmatch(word):
        # "Total sales" is likelier a row's name if others start alike, or if it has every cell.
        start = word.split()[0] + " "
        return not found["more"] or not (all(row) or any(c.startswith(start) for c in above))
    return short_names and bool(_SHORT.fullmatch(word))


def _is_note(row: Row, above: list[str], width: int, *, has_values: bool) -> bool:
    """Whether a row's first cell is unlike those above it, and stands more or less alone."""
    word = _first_cell(row)[1]
    if word.startswith(_ENDINGS):
        return True
    if above and _NOTE_START.match(word) and not any(map(_NOTE_START.match, above)):
        # With values, it is data unless it stands nearly alone. Commas may cut a note into cells.
        is_nearly_alone = n_filled(row) <= 2 and (width > 2 or word.endswith(":") or not all(row))
        return is_nearly_alone or (has_values and not any(map(is_value, row)))
    if n_filled(row) > 1 or may_mark_a_gap(word):
        return False
    if len(row) == 1 and width > 2:  # not even the separators are there
        return True
    if above and 10 * sum(map(is_value, above)) > 9 * len(above):
        return True
    return bool(above) and len(word.split()) > max(len(cell.split()) for cell in above) + 1


def count_footer(rows: Sequence[Row], width: int) -> int:
    """How many of the last rows are totals or notes. `rows` end the file and follow the header."""
    used = [i for i, row in enumerate(rows) if any(row)]
    # Rows that are surely data show what a column's cells are like.
    full = [i for i in used if n_filled(rows[i]) > 1]
    has_values = any(is_value(cell) for i in full[:10] for cell in rows[i][:20])
    footer, below_is_statistic = 0, False
    for i in reversed([i for i in used if i > 0]):
        row, after_space = rows[i], not any(rows[i - 1])
        j, word = _first_cell(row)
        above = [rows[k][j] for k in full if k < i and j < len(rows[k]) and rows[k][j]]
        # The rows just above may be notes or totals themselves.
        data_above = [c for c in above[:-2] or above if not _SUMMARY.fullmatch(c)]
        is_wordy = not any(map(is_value, row))
        if _is_summary(row, above, short_names=after_space or below_is_statistic):
            footer, below_is_statistic = len(rows) - i, not _TOTAL.fullmatch(word)
        elif _is_summary(row, above, short_names=True):
            below_is_statistic = True  # it counts if the row above is one too
        elif width == 1 or is_value(word) or re.fullmatch(r"[-\d.,\s]+\d", word):
            break
        elif _is_note(row, data_above, width, has_values=has_values):
            footer = len(rows) - i
        elif not is_wordy or n_filled(row) > (2 if has_values and width > 3 else 1):
            break
        elif after_space:
            footer = len(rows) - i
    return footer
