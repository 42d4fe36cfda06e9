"""`missing`: values that stand for a gap."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from qimpute.errors import QimputeError
from qimpute.options import Options
from qimpute.tables.frames import Frame, as_frame
from qimpute.tables.labels import Label, label_key
from qimpute.tables.names import by_position, text_names

Markers: TypeAlias = dict[int, list[Label]]


def markers_by_position(missing: Any, names: list[str]) -> Markers:
    if missing is None:
        return {}
    if isinstance(missing, Mapping):
        return {at: _listed(own) for at, own in by_position(missing, names, "missing").items()}
    return dict.fromkeys(range(len(names)), _listed(missing))


def _listed(values: Any) -> list[Label]:
    is_single = isinstance(values, str | bytes) or not isinstance(values, Iterable)
    values = [values] if is_single else list(values)
    if any(isinstance(value, list | dict | set) for value in values):
        raise QimputeError(
            f"missing takes values such as [-999, 'n/a'], or a dict of such lists; got {values!r}."
        )
    return [label_key(value) for value in values if value is not None and value == value]


def marked_frame(table: Any, options: Options) -> Frame:
    """The table as a frame in which the values that `missing` names are gaps."""
    frame = table if isinstance(table, Frame) else as_frame(table)
    return frame.with_markers(markers_by_position(options.missing, text_names(frame)))
