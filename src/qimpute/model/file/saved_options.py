"""The user's options as JSON values, and back."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qimpute.options import OPTION_NAMES, Options
from qimpute.tables.labels import label_key

# Options whose entries are columns' names, which are saved as text whatever their type.
_LISTS_OF_NAMES = ("columns", "predictors", "group", "time")


def dump_options(options: Options) -> dict[str, Any]:
    if isinstance(options.random_state, np.random.RandomState | np.random.Generator):
        options = replace(options, random_state=None)
    return {
        name: _plain(getattr(options, name), is_name=name in _LISTS_OF_NAMES)
        for name in OPTION_NAMES
    }


def parse_options(saved: dict[str, Any]) -> Options:
    return Options(**{name: _restored(saved[name]) for name in OPTION_NAMES})


def _plain(value: Any, *, is_name: bool = False) -> Any:
    """A parameter as JSON. Mappings become pairs, as their keys need not be text."""
    if value is None or type(value) in (str, int, float, bool):
        return value
    if isinstance(value, Mapping):
        return {"pairs": [[_plain(key, is_name=True), _plain(item)] for key, item in value.items()]}
    if isinstance(value, tuple):
        return {"tuple": [_plain(item, is_name=is_name) for item in value]}
    if np.iterable(value) and not isinstance(value, str | bytes):
        return [_plain(item, is_name=is_name) for item in value]
    return str(value) if is_name and not isinstance(value, np.integer) else label_key(value)


def _restored(value: Any) -> Any:
    if isinstance(value, dict):
        if "tuple" in value:
            return tuple(map(_restored, value["tuple"]))
        return {_restored(key): _restored(item) for key, item in value["pairs"]}
    return [_restored(item) for item in value] if isinstance(value, list) else value
