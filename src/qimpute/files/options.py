"""How a file is to be read, the limits on any file, and a reader's notes. Light, for --help."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

MAX_COLUMNS = 20_000
MAX_ROW_BYTES = 16 * 2**20
MAX_UNPACKED_BYTES = 2**30  # of the formats that are read whole
MAX_SHEET_CELLS = 50_000_000

USUAL_MARKERS = frozenset(
    {"", "NA", "na", "N/A", "n/a", "N/a", "NaN", "nan", "NAN", "NULL", "null", "Null"}
    | {"?", ".", "#N/A", "<NA>", "NaT", "\\N"}
)
_FOLDED_MARKERS = {marker.casefold() for marker in USUAL_MARKERS} | {"n.a.", "n.a", "#na", "#null!"}
_LONE_SIGNS = re.compile(r"[-\u2010-\u2015\u2212]+|[.\u2026]+|\?+|:")


@dataclass(frozen=True)
class ReadOptions:
    """None means "find out from the file". A marker is `TEXT` or `COLUMN=TEXT`."""

    missing: Sequence[str] = ()
    not_missing: Sequence[str] = ()
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    header: bool | None = None
    skip: int | None = None
    sheet: str | None = None
    exact_labels: bool = False
    kinds: Mapping[str, str | list[str]] = field(default_factory=dict)
    bounds: Mapping[str, tuple[Any, Any]] = field(default_factory=dict)


def may_mark_a_gap(cell: str) -> bool:
    """Whether a cell is a gap among numbers or dates, though among labels it could be one: Na."""
    return cell.casefold() in _FOLDED_MARKERS or bool(_LONE_SIGNS.fullmatch(cell))


def markers_for(name: str, markers: Iterable[str]) -> set[str]:
    """The markers that apply to one column."""
    own = {marker.removeprefix(f"{name}=") for marker in markers if marker.startswith(f"{name}=")}
    return {marker.strip() for marker in own | {m for m in markers if "=" not in m}}


class Note(str):
    """Text that also knows its column, so that like notes can be merged, and how much it matters.

    A note needs attention if the result may be wrong, or if gaps stay that the user may expect to
    be filled.
    """

    column: str | None
    needs_attention: bool

    def __new__(
        cls, text: str, *, column: str | None = None, needs_attention: bool = False
    ) -> Self:
        note = super().__new__(cls, text)
        note.column, note.needs_attention = column, needs_attention
        return note
