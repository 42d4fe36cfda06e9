"""The options of a model. Imports nothing heavy, as the commands build one before any work."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any


@dataclass
class Options:
    """As the user gave them; whatever uses one checks it. `QuantumImputer` describes each.

    A field here is an argument of `QuantumImputer` and `evaluate`, and is kept in the model file.
    """

    ansatz: str = "adaptive"
    max_gates: int | None = None
    max_qubits: int | None = None
    random_state: Any = 0
    n_jobs: int | None = None
    _: KW_ONLY
    columns: Sequence[Any] | None = None
    predictors: Sequence[Any] | Mapping[Any, Sequence[Any]] | None = None
    kinds: Mapping[Any, Any] | None = None
    bounds: Mapping[Any, tuple[Any, Any]] | None = None
    add_indicator: bool = False
    missing: Sequence[Any] | Mapping[Any, Any] | None = None
    scales: Mapping[Any, str] | None = None
    relations: Sequence[str] | None = None
    find_relations: bool = True
    applies: Mapping[Any, str] | None = None
    group: Any = None
    time: Any = None
    past_only: bool = False


OPTION_NAMES = tuple(option.name for option in fields(Options))


def options_among(values: Mapping[str, Any]) -> Options:
    """The entries that name an option; the other options keep their defaults."""
    return Options(**{name: values[name] for name in OPTION_NAMES if name in values})
