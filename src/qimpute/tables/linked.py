"""Sets of columns that belong together."""

from collections.abc import Iterable


def linked_sets(links: Iterable[Iterable[int]]) -> list[list[int]]:
    """The sets of columns that links join, directly or by way of others."""
    sets: dict[int, set[int]] = {}
    for link in links:
        joined: set[int] = set()
        for at in link:
            joined |= set() if at in joined else sets.get(at, {at})
        sets |= dict.fromkeys(joined, joined)
    return sorted({id(own): sorted(own) for own in sets.values()}.values())
