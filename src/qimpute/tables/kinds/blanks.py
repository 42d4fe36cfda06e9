"""Blanks that are not gaps: an unticked box, no comment, nothing in a margin.

Filling them would invent content. docs/files.md states these rules.
"""

import re
from collections.abc import Sequence

import numpy as np

from qimpute.arrays import Indices
from qimpute.files.formats.layout import count_footer
from qimpute.options import Options
from qimpute.tables.cells import Cells
from qimpute.tables.decisions import Decision, warn_of
from qimpute.tables.kinds.identifiers import why_not_labels
from qimpute.tables.names import by_position

# As pandas, polars and R call a column with an empty header.
_NO_NAME = re.compile(r"|Unnamed: \d+|_duplicated_\d+|__UNNAMED__\d+|\.\.\.\d+")
_COMMENT_NAME = re.compile(
    r"(?i)(^|[\W_])((foot)?notes?|comments?|remarks?|feedback|specify|text|memo"
    r"|kommentare?|bemerkung(en)?|commentaires?|comentarios?|observaciones)($|[\W_\d])"
)
_SENTENCE_WORDS = 3
# With more blanks than this, a column is an extra that few rows have.
_NEARLY_EMPTY = 0.8
_LAST_ROWS, _FIRST_COLUMNS = 20, 20  # in which totals and notes are looked for


def why_blanks_stay(name: str, cells: Cells, *, is_unnamed: bool = False) -> str | None:
    """What a column is, if its blanks mean "nothing" and not "unknown"."""
    blank_share = cells.gaps.mean() if len(cells.gaps) else 0
    if not 0 < blank_share < 1 or cells.family == "other":
        return None
    if (is_unnamed or _NO_NAME.fullmatch(name)) and blank_share > 0.5:
        return "has no name and is mostly empty"
    if cells.family == "number":
        known = cells.known()
        # A 1 that was seen once in a short column may be any number.
        is_tick = (known == 1).all() and (len(known) > 1 or blank_share >= _NEARLY_EMPTY)
        return "holds only 1 and blanks, like a tick box" if is_tick and len(known) else None
    if cells.family != "label":
        return None
    counts = np.bincount(cells.known(), minlength=len(cells.levels))
    if why_not_labels(name, cells.levels, counts):
        return None  # it is passed through anyway
    present = np.flatnonzero(counts)
    levels = [cells.levels[code] for code in present.tolist()]
    if len({str(level).strip().casefold() for level in levels}) == 1:
        return "holds one label and blanks, like a tick box"
    is_text = all(isinstance(level, str) for level in levels) and not cells.ordered
    if is_text and _are_comments(name, levels, counts[present], blank_share):
        return "holds comments"
    return None


def warn_of_blanks(
    names: list[str], cells: Sequence[Cells], filled: Sequence[int], options: Options
) -> None:
    """Warn of such blanks. Python fills them, as a pipeline's next step may not bear a gap."""
    if options.columns is not None:
        return
    declared = by_position(options.kinds, names, "kinds")
    declared |= by_position(options.applies, names, "applies")
    reasons = {at: why_blanks_stay(names[at], cells[at]) for at in filled if at not in declared}
    headline = "Some blanks that are filled may not be gaps"
    warn_of(
        headline,
        (Decision(names[at], reason) for at, reason in reasons.items() if reason),
        "To leave them, give the column the kind 'ignore' in `kinds`. To fill them without this "
        "warning, give it another kind, or name it in `columns`.",
    )
    n_rows = _count_footer_rows(cells)
    if n_rows and any(cells[at].gaps[-n_rows:].any() for at in filled):
        footer = Decision(names[0], f"ends in {n_rows} row(s) that look like totals or notes")
        warn_of(headline, [footer], "Drop such rows first.")


def _count_footer_rows(cells: Sequence[Cells]) -> int:
    """Count the last rows that are totals or notes, as in a file. Any number or date reads as 0."""
    if not cells or cells[0].family != "label" or cells[0].gaps[-1:].any():
        return 0
    columns = [_last_texts(column) for column in cells[:_FIRST_COLUMNS]]
    return count_footer(list(zip(*columns, strict=True)), len(columns))


def _last_texts(cells: Cells) -> list[str]:
    last = zip(cells.gaps[-_LAST_ROWS:], cells.ticks[-_LAST_ROWS:], strict=True)
    if cells.family != "label":
        return ["" if gap else "0" for gap, _ in last]
    return ["" if gap else str(cells.levels[tick]).strip() for gap, tick in last]


def _are_comments(name: str, texts: list[str], counts: Indices, blank: float) -> bool:
    """Whether texts are free comments. Answers from a list recur, and seldom end in a full stop."""
    n_words = np.average([len(text.split()) for text in texts], weights=counts)
    stops = [text.rstrip().endswith((".", "!", "?", "。")) for text in texts]
    are_punctuated = np.average(stops, weights=counts) > 0.5
    seldom_recur = 2 * len(texts) > counts.sum()
    if _COMMENT_NAME.search(name) and (blank > 0.5 or n_words >= 2):
        return True
    if n_words >= _SENTENCE_WORDS:
        return sum([blank > 0.5, bool(are_punctuated), bool(seldom_recur)]) >= 2
    # Write-ins, as after "Other".
    return bool(blank >= _NEARLY_EMPTY and len(texts) >= max(3, 0.8 * counts.sum()))
