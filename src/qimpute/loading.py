"""Opening what `save` wrote."""

from os import PathLike
from typing import Any

from qimpute.draws.archive import holds_draws, read_draws
from qimpute.draws.result import Draws


def load(path: str | PathLike[str]) -> Any:
    """The `QuantumImputer` or the `Draws` in a file. The file is data; no code in it is run.

    Examples:
        >>> from qimpute import QuantumImputer, load
        >>> QuantumImputer(max_qubits=8).fit([[1, 2], [3, 5], [4, 7]]).save("model.qic")
        >>> load("model.qic")
        QuantumImputer(max_qubits=8)
    """
    if holds_draws(path):
        return Draws(read_draws(path))
    from qimpute.fills.estimator import load_imputer  # Late, as it brings in scikit-learn.

    return load_imputer(path)
