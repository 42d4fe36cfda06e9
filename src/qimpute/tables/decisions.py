"""What qimpute decided without being told, and the warnings that report it."""

import inspect
import warnings
from collections.abc import Iterable
from typing import NamedTuple

from qimpute.errors import QimputeWarning

_MOST_NAMED = 5


class Decision(NamedTuple):
    """Something that qimpute decided about a column without being told."""

    column: str
    message: str

    def __str__(self) -> str:
        return f"{self.column!r} {self.message}"


class Concern(Decision):
    """A decision that the user should look at, and that a command's summary puts first."""

    needs_attention = True


def warn_of_gaps_left(decisions: Iterable[Decision]) -> None:
    way_out = "To fill a column that has values all the same, name its kind in `kinds`."
    warn_of("Some gaps stay", decisions, way_out)


def warn_of(
    headline: str,
    decisions: Iterable[Decision],
    way_out: str,
    category: type[QimputeWarning] = QimputeWarning,
) -> None:
    """One warning for all the columns concerned, if there are any."""
    lines = [str(decision) for decision in decisions]
    if lines:
        more = f"; and {len(lines) - _MOST_NAMED:,} more" if len(lines) > _MOST_NAMED else ""
        message = f"{headline}: column {'; '.join(lines[:_MOST_NAMED])}{more}. {way_out}"
        warnings.warn(message, category, stacklevel=_callers_level())


def _callers_level() -> int:
    """The stack level of the user's own line, past our frames and scikit-learn's wrappers."""
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith(("qimpute.", "sklearn.")):
        frame, level = frame.f_back, level + 1
    return level
