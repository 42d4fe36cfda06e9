"""Errors and warnings, the pieces that their messages share, and late imports of extras."""

from collections.abc import Sequence
from difflib import get_close_matches
from importlib import import_module
from types import ModuleType
from typing import Any


class QimputeError(ValueError):
    """Input that qimpute cannot use. The message names the cause and the way out."""


class MissingExtraError(QimputeError, ImportError):
    """An optional package is not installed."""


class QimputeWarning(UserWarning):
    """qimpute went on, but the result may not be what was expected."""


class InferenceWarning(QimputeWarning):
    """Estimates or intervals from these draws may be wrong."""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional module, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module.partition('.')[0]}, which could not be imported ({error}). "
            f'Install it with: pip install "qimpute[{extra}]"'
        ) from error


def listed(items: Sequence[Any], total: int | None = None, shown: int = 5) -> str:
    """The first few items, and how many more there are."""
    rest = (len(items) if total is None else total) - min(shown, len(items))
    return ", ".join(map(str, items[:shown])) + (f" and {rest:,} more" if rest else "")


def listed_names(names: Sequence[str]) -> str:
    return listed([repr(name) for name in names], shown=8)


def column_hint(wanted: str, names: Sequence[str]) -> str:
    """The way out when there is no such column."""
    close = get_close_matches(wanted, names, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"The columns are {listed_names(names)}."


def printable(name: str) -> str:
    """A name on one line, with control characters spelled out."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in name)
