"""Fill the gaps in tables with Quantum Imputation Circuits.

The names in ``__all__``, and those of ``qimpute.paper``, are the whole public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qimpute.errors import QimputeError, QimputeWarning

if TYPE_CHECKING:
    from qimpute.circuit import Circuit
    from qimpute.diagnostics.evaluation import evaluate
    from qimpute.fitting.distribution import fit_distribution
    from qimpute.imputation.estimator import QuantumImputer, load
    from qimpute.imputation.multiple import multiple_impute
    from qimpute.imputation.pooling import pool
    from qimpute.quantum.backend import Backend

__version__ = "0.1.0"

__all__ = [
    "Backend",
    "Circuit",
    "QimputeError",
    "QimputeWarning",
    "QuantumImputer",
    "evaluate",
    "fit_distribution",
    "load",
    "multiple_impute",
    "pool",
]

# Imported on first use, so that `qimpute --help` does not wait for NumPy or scikit-learn.
_HOMES = {
    "Backend": "quantum.backend",
    "Circuit": "circuit",
    "QuantumImputer": "imputation.estimator",
    "load": "imputation.estimator",
    "multiple_impute": "imputation.multiple",
    "pool": "imputation.pooling",
    "evaluate": "diagnostics.evaluation",
    "fit_distribution": "fitting.distribution",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'qimpute' has no attribute {name!r}")
    return getattr(import_module(f"qimpute.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
