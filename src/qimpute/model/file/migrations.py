"""Models saved in earlier format versions, brought to the current one a version at a time."""

from typing import Any, TypeAlias

Document: TypeAlias = dict[str, Any]


def _from_version_1(document: Document) -> None:
    document["model"]["refined"] = []


_STEPS = (_from_version_1,)
VERSION = len(_STEPS) + 1


def migrated(document: Document) -> Document:
    for step in _STEPS[document["version"] - 1 :]:
        step(document)
    return document
