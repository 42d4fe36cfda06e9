"""Settings that shorten a command, and that only the owner of a process may make."""

import gc
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

# Imports make many objects and little garbage, so the collector may look far less often.
_OBJECTS_PER_COLLECTION = 50_000


@contextmanager
def quick_process(arguments: Sequence[str]) -> Iterator[None]:
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    # Only for text input: other formats may hold nanoseconds, for which pyarrow uses pandas.
    if arguments[:1] == ["fill"] and any(it.endswith((".csv", ".tsv")) for it in arguments[1:2]):
        _keep_arrow_from_loading_pandas()
    try:
        yield
    finally:
        gc.freeze()  # Spares a last collection on the way out.


def _keep_arrow_from_loading_pandas() -> None:
    """For its first array, pyarrow imports pandas just to see whether it was given a Series.

    That takes as long as filling a small file. Once it has failed, pyarrow tries again only when
    it is asked for something of pandas'.
    """
    import pyarrow as pa

    sys.meta_path.insert(0, finder := _WithoutPandas())
    try:
        pa.array([])
    finally:
        sys.meta_path.remove(finder)


class _WithoutPandas:
    def find_spec(self, name: str, path: Any, target: Any = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name)
