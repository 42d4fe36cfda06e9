"""The kernels' C files, and where their libraries are kept.

The build hook runs this file on its own, so it imports only the standard library.
"""

import os
import zlib
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
_NAMES = (
    "files/formats/tokens.c",
    "fitting/linear/features.c",
    "fitting/linear/products.c",
    "fitting/linear/ridge.c",
    "fitting/trees/boosting.c",
    "model/angle_sum.c",
    "model/first_pass.c",
    "runtime/lookups.c",
    "runtime/processor.c",
)
SOURCES = [_PACKAGE / name for name in _NAMES]


@cache
def source_text() -> str:
    """The text of the C files and of the headers beside them."""
    folders = {source.parent for source in SOURCES}
    headers = sorted(header for folder in folders for header in folder.glob("*.h"))
    return "".join(path.read_text(encoding="utf-8") for path in [*headers, *SOURCES])


def library_path(variant: str) -> Path:
    """The library's path, named after the sources so that a stale one is never loaded."""
    name = f"{zlib.crc32(source_text().encode()):08x}-{variant}"
    return _PACKAGE / "runtime" / "built" / (name + (".dll" if os.name == "nt" else ".so"))
