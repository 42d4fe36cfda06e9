"""What every experiment is given, and what it returns."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from qimpute.arrays import Floats
from qimpute.paper.distributions import gaussian, majority, random
from qimpute.paper.measurements import SHOTS_PER_INPUT
from qimpute.quantum.backend import Backend

ResultRow: TypeAlias = dict[str, Any]
# Rows by the name of their CSV file.
Tables: TypeAlias = dict[str, list[ResultRow]]

TWO_ANSATZES = ("linear", "quadratic")
DISTRIBUTIONS = ("gaussian", "majority", "random")


@dataclass(frozen=True)
class Settings:
    """`track` wraps an experiment's list of cases, to show progress."""

    quick: bool = False
    seed: int = 0
    # These four are for training alone.
    max_steps: int | None = None
    max_inputs: int | None = None
    shots: int = SHOTS_PER_INPUT
    backend: Backend | None = None
    track: Callable[[Sequence[Any]], Iterable[Any]] = iter

    def size(self, full: int, quick: int) -> int:
        return quick if self.quick else full

    def rng(self, *case: object) -> np.random.Generator:
        """A case's own random stream, so that its result does not depend on what else is run."""
        return np.random.default_rng([self.seed, *repr(case).encode()])

    def target(self, distribution: str, n_inputs: int) -> Floats:
        """p(1|n) of a distribution by name; of the random ones, one for each seed and N."""
        if distribution == "random":
            return random(n_inputs, random_state=self.rng(distribution, n_inputs))
        return {"gaussian": gaussian, "majority": majority}[distribution](n_inputs)
