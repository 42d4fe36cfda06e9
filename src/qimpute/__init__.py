"""Fill the gaps in tables with Quantum Imputation Circuits.

The names in ``__all__``, and those of ``qimpute.paper``, are the whole public interface.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from qimpute.errors import QimputeError, QimputeWarning
from qimpute.old_pickles import GoneModules

if TYPE_CHECKING:
    from qimpute.diagnostics.evaluation import Evaluation, evaluate
    from qimpute.diagnostics.scoring import Score
    from qimpute.distribution.fit import DistributionFit, fit_distribution
    from qimpute.distribution.joint.circuit import JointCircuit
    from qimpute.distribution.joint.fit import fit_joint
    from qimpute.draws.multiple import multiple_impute
    from qimpute.draws.result import Draws
    from qimpute.fills.estimator import QuantumImputer
    from qimpute.loading import load
    from qimpute.pooling.joint_tests import JointTest
    from qimpute.pooling.r_squared import RSquared
    from qimpute.pooling.rubin import Pooled, pool
    from qimpute.quantum.backend import Backend
    from qimpute.quantum.circuit import Circuit
    from qimpute.tables.decisions import Decision

__version__ = "0.1.0"

sys.meta_path.append(GoneModules())

__all__ = [
    "Backend",
    "Circuit",
    "Decision",
    "DistributionFit",
    "Draws",
    "Evaluation",
    "JointCircuit",
    "JointTest",
    "Pooled",
    "QimputeError",
    "QimputeWarning",
    "QuantumImputer",
    "RSquared",
    "Score",
    "evaluate",
    "fit_distribution",
    "fit_joint",
    "load",
    "multiple_impute",
    "pool",
]

# Imported on first use, so that `qimpute --help` does not wait for NumPy or scikit-learn.
_HOMES = {
    "Draws": "draws.result",
    "Pooled": "pooling.rubin",
    "JointTest": "pooling.joint_tests",
    "RSquared": "pooling.r_squared",
    "Evaluation": "diagnostics.evaluation",
    "Score": "diagnostics.scoring",
    "Decision": "tables.decisions",
    "DistributionFit": "distribution.fit",
    "Backend": "quantum.backend",
    "Circuit": "quantum.circuit",
    "QuantumImputer": "fills.estimator",
    "load": "loading",
    "multiple_impute": "draws.multiple",
    "pool": "pooling.rubin",
    "evaluate": "diagnostics.evaluation",
    "fit_distribution": "distribution.fit",
    "fit_joint": "distribution.joint.fit",
    "JointCircuit": "distribution.joint.circuit",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'qimpute' has no attribute {name!r}")
    return getattr(import_module(f"qimpute.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
