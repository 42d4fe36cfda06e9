"""How the few hot loops are compiled."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba.core import event


def _known(options: dict[str, Any]) -> dict[str, Any]:
    """Those of Numba's undocumented options that this release of it has. They only save time."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


def _compiler(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    def compile_on_first_call(function: Callable[..., Any]) -> Any:
        settings = {"nogil": True, "error_model": "numpy", **_known(options)}
        try:
            return numba.njit(cache=True, **settings)(function)
        except RuntimeError:  # No folder to cache in; compile in every process instead.
            return numba.njit(**settings)(function)

    return compile_on_first_call


# Without fastmath, so that a saved model adds up in the same order on every machine.
# Kernels allocate nothing, so they need no reference counts (`_nrt`).
kernel = _compiler(_nrt=False, no_cfunc_wrapper=True)
# Called from kernels only; leaving out the Python wrapper shortens the compilation.
# Numba renews a cached kernel only when its own file changes, so touch that after editing a helper.
helper = _compiler(_nrt=False, no_cfunc_wrapper=True, no_cpython_wrapper=True)


class _Once(event.Listener):
    def __init__(self, notify: Callable[[], None]) -> None:
        self._notify = cache(notify)

    def on_start(self, event: Any) -> None:
        self._notify()

    def on_end(self, event: Any) -> None:
        pass


def announcing_compilation(notify: Callable[[], None]) -> Any:
    """A context in which `notify` is called, once, if a kernel turns out not to be cached."""
    return event.install_listener("numba:compile", _Once(notify))
