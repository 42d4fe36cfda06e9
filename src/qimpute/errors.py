"""The errors and the warnings that qimpute raises, and late imports of optional packages."""

from importlib import import_module
from types import ModuleType


class QimputeError(ValueError):
    """Input that qimpute cannot use. The message names the cause and the way out."""


class MissingExtraError(QimputeError, ImportError):
    """An optional package is not installed."""


class QimputeWarning(UserWarning):
    """qimpute went on, but the result may not be what was expected."""


class InferenceWarning(QimputeWarning):
    """Estimates or intervals from these draws may be wrong."""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional module, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module.partition('.')[0]}, which could not be imported ({error}). "
            f'Install it with: pip install "qimpute[{extra}]"'
        ) from error
