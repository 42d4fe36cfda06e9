"""Gate lists: their normal form, and the paper's three ansatzes."""

import operator
from collections.abc import Iterable, Mapping
from itertools import combinations
from math import comb
from typing import Any, TypeAlias

from qimpute.errors import QimputeError

# The controls of one NOT: (input, the value it must hold), sorted by input.
Gate: TypeAlias = tuple[tuple[int, int], ...]
GateLike: TypeAlias = Mapping[int, int] | Iterable[int | tuple[int, int]]

PAPER_ANSATZES = ("linear", "quadratic", "exponential")
ANSATZES = ("adaptive", *PAPER_ANSATZES)
MAX_ANSATZ_GATES = 2**20


def normal_gate(controls: GateLike, n_inputs: int) -> Gate:
    """Read `[0, 2]`, `{0: 1, 2: 0}` or `[(0, 1), (2, 0)]` as a gate."""
    try:
        items: Iterable[Any] = controls.items() if isinstance(controls, Mapping) else controls
        pairs = [item if isinstance(item, tuple | list) else (item, 1) for item in items]
        gate = sorted((operator.index(index), value) for index, value in pairs)
    except (TypeError, ValueError):
        raise QimputeError(
            f"{controls!r} is not a gate. Give its controls as input numbers, like [0, 2], "
            "or with the value each must hold, like {0: 1, 2: 0}."
        ) from None
    if any(not 0 <= index < n_inputs or value not in (0, 1) for index, value in gate):
        raise QimputeError(
            f"Gate {controls!r} is out of range: controls are inputs 0 to {n_inputs - 1}, "
            "and each must hold 0 or 1."
        )
    if len({index for index, _ in gate}) < len(gate):
        raise QimputeError(f"Gate {controls!r} names an input twice. Give each control once.")
    return tuple((index, int(value)) for index, value in gate)


def _control_counts(ansatz: str, n_inputs: int) -> range:
    return range(1, {"linear": 1, "quadratic": 2, "exponential": n_inputs}[ansatz] + 1)


def ansatz_size(ansatz: str, n_inputs: int) -> int:
    """The number of controlled NOTs in one of the paper's ansatzes."""
    if ansatz == "exponential":
        return 2**n_inputs - 1
    return sum(comb(n_inputs, size) for size in _control_counts(ansatz, n_inputs))


def ansatz_gates(ansatz: str, n_inputs: int) -> tuple[Gate, ...]:
    """One NOT per subset of the inputs, by size and then in lexicographic order."""
    if ansatz_size(ansatz, n_inputs) > MAX_ANSATZ_GATES:
        raise QimputeError(
            f"The {ansatz} ansatz on {n_inputs} inputs exceeds the limit of "
            f"{MAX_ANSATZ_GATES:,} gates. Use fewer inputs or a smaller ansatz."
        )
    controls = [(index, 1) for index in range(n_inputs)]
    return tuple(
        gate for size in _control_counts(ansatz, n_inputs) for gate in combinations(controls, size)
    )
