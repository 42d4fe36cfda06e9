"""Pieces that error messages and notes share."""

from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any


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
