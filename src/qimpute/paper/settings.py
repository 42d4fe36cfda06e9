"""What every experiment is given, and what it returns."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

ResultRow: TypeAlias = dict[str, Any]
# Rows by the name of their CSV file.
Tables: TypeAlias = dict[str, list[ResultRow]]

TWO_ANSATZES = ("linear", "quadratic")


@dataclass(frozen=True)
class Settings:
    """`track` wraps an experiment's list of cases, to show progress."""

    quick: bool = False
    seed: int = 0
    max_steps: int | None = None
    track: Callable[[Sequence[Any]], Iterable[Any]] = iter

    def size(self, full: int, quick: int) -> int:
        return quick if self.quick else full

    def rng(self, *case: object) -> np.random.Generator:
        """A case's own random stream, so that its result does not depend on what else is run."""
        return np.random.default_rng([self.seed, *repr(case).encode()])
