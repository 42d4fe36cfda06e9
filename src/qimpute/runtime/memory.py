"""What glibc does with memory that is freed. Elsewhere, these functions do nothing."""

import ctypes
import sys
from functools import cache

import numpy as np


@cache
def keep_freed_memory() -> None:
    """Reuse the fits' temporary arrays, and do not return each one to the system.

    Faulting those pages in again makes threads wait for one another. glibc raises its thresholds
    to the largest block freed so far, up to 32 MiB; this one is never touched, so it costs nothing.
    """
    np.empty(30 * 2**20, dtype=np.uint8)


def return_freed_memory() -> None:
    """Hand back what was kept, which a large new array could not reuse."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
