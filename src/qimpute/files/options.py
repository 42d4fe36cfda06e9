"""What the user can settle about how a file is read, and the limits on any file."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

MAX_COLUMNS = 20_000
MAX_ROW_BYTES = 16 * 2**20
MAX_UNPACKED_BYTES = 2**30  # of the formats that are read whole
MAX_SHEET_CELLS = 50_000_000

USUAL_MARKERS = frozenset(
    {"", "NA", "na", "N/A", "n/a", "N/a", "NaN", "nan", "NAN", "NULL", "null", "Null"}
    | {"?", ".", "#N/A", "<NA>", "NaT", "\\N"}
)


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


def markers_for(name: str, markers: Iterable[str]) -> set[str]:
    """The markers that apply to one column."""
    own = {marker.removeprefix(f"{name}=") for marker in markers if marker.startswith(f"{name}=")}
    return {marker.strip() for marker in own | {m for m in markers if "=" not in m}}
