"""The remarks of a summary: merged where they are alike, and sorted by whether they matter."""

import re
from collections.abc import Collection, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

from qimpute.messages import listed

# Remarks that differ in their details are merged only if there are more than this.
_MOST_APART = 2
_DETAIL = re.compile(r"""(?<!\w)'.*?'(?!\w)|".*?"|\d+|\band\b|\bmore\b""")


class Remark(NamedTuple):
    text: str
    column: str | None
    needs_attention: bool


def gathered(
    notes: Iterable[str], decisions: Iterable[Any], warned: Sequence[str], unfilled: Collection[str]
) -> list[Remark]:
    """The notes on a file, the library's decisions, and any warning that adds to those.

    A note or a decision needs attention if its `needs_attention` says so. So does a warning, a
    decision that a warning repeats, and a decision on a column whose gaps stay.
    """
    remarks = [
        Remark(note, getattr(note, "column", None), getattr(note, "needs_attention", False))
        for note in notes
    ]
    repeated: set[str] = set()
    for decision in decisions:
        warnings = {message for message in warned if str(decision) in message}
        repeated |= warnings
        matters = getattr(decision, "needs_attention", False) or decision.column in unfilled
        remarks.append(Remark(str(decision), decision.column, matters or bool(warnings)))
    remarks += [Remark(message, None, True) for message in warned if message not in repeated]
    return list(dict.fromkeys(remarks))


def merged(remarks: Iterable[Remark]) -> list[Remark]:
    """Remarks that have the same words, apart from names and numbers, become one."""
    groups: dict[Hashable, list[Remark]] = {}
    for remark in remarks:
        words = frozenset(re.findall(r"\w+", _DETAIL.sub("", _nameless(remark))))
        key = (remark.text if remark.column is None else words, remark.needs_attention)
        groups.setdefault(key, []).append(remark)
    result = []
    for group in groups.values():
        are_same = len(set(map(_nameless, group))) == 1
        if len(group) <= (1 if are_same else _MOST_APART):
            result += group
            continue
        first, *others = group
        names = listed([repr(remark.column) for remark in others], shown=3)
        result.append(first._replace(text=f"{first.text.removesuffix('.')}. Likewise {names}."))
    return result


def _nameless(remark: Remark) -> str:
    name = remark.column
    return remark.text.replace(repr(name), "").removeprefix(f"{name}:").replace(f"'{name}=", "'=")
