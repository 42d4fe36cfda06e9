"""Calling the hot loops, which are in C. They release the interpreter's lock.

A kernel is called with the names of its C parameters, whose types are read from its declaration.
A pointer takes an array in C order, or None. Its length is the caller's to get right.
"""

import ctypes
import re
from collections.abc import Callable
from functools import cache
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qimpute.errors import QimputeError
from qimpute.runtime.sources import SOURCES, library_path, source_text

_TYPES: dict[str, Any] = {
    "bool": ctypes.c_bool,
    "uint8_t": ctypes.c_uint8,
    "int32_t": ctypes.c_int32,
    "int64_t": ctypes.c_int64,
    "float": ctypes.c_float,
    "double": ctypes.c_double,
}
_PARAMETER = re.compile(r"(const )?(\w+) (\*?)(?:restrict )?(\w+)")
# What a kernel returns in place of a count; see kernel.h.
_FAILURES = {-1: MemoryError, -2: IndexError}
# The quickest way to an array's address.
_at: Callable[[Any], Any] = (ctypes.c_char * 0).from_buffer
_building = Lock()


class _Parameter(NamedTuple):
    name: str
    # None for a single value.
    items: np.dtype[Any] | None
    is_read_only: bool


def kernel(name: str) -> Callable[..., int]:
    """The C function that is declared as `KERNEL name(...)`. It is loaded when first called."""

    def call(**arguments: Any) -> int:
        function, parameters = _declared(name)
        values = []
        for key, items, is_read_only in parameters:
            value = arguments[key]
            if items is not None and value is not None:
                try:
                    is_right = value.dtype is items
                    value = _at(value) if is_right else _converted(value, items, is_read_only)
                except (TypeError, ValueError, BufferError):  # Not in C order, or not writable.
                    value = _converted(value, items, is_read_only)
            values.append(value)
        if (result := function(*values)) < 0:
            raise _FAILURES[result](f"in the kernel {name}")
        return int(result)

    return call


def _converted(array: NDArray[Any], items: np.dtype[Any], is_read_only: bool) -> Any:
    if array.dtype == items and array.flags.carray:
        return _at(array)
    if not is_read_only:
        raise TypeError(f"A kernel writes only to an array of {items} in C order.")
    usable = np.require(array.astype(items, casting="safe", copy=False), requirements=["C", "A"])
    return usable.ctypes.data_as(ctypes.c_void_p)


@cache
def _declared(name: str) -> tuple[Any, list[_Parameter]]:
    declaration = source_text().partition(f"KERNEL {name}(")[2].partition(")")[0]
    found = _PARAMETER.findall(declaration)
    function = _library()[name]
    function.restype = ctypes.c_int64
    function.argtypes = [ctypes.c_void_p if star else _TYPES[kind] for _, kind, star, _ in found]
    return function, [
        _Parameter(key, np.dtype(_TYPES[kind]) if star else None, bool(const))
        for const, kind, star, key in found
    ]


@cache
def _library() -> ctypes.CDLL:
    plain = _loaded("plain")
    return _loaded("avx2") if plain.has_avx2() else plain


def _loaded(variant: str) -> ctypes.CDLL:
    library = library_path(variant)
    with _building:
        if not library.exists():  # In a checkout whose C files have changed.
            from qimpute.runtime.compiler import build

            try:
                build({variant: library}, SOURCES)
            except (OSError, RuntimeError) as error:
                raise QimputeError(f"{error}\nInstalling qimpute again builds them.") from None
    return ctypes.CDLL(str(library))
