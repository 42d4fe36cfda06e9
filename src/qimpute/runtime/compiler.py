"""Compiling the C kernels into libraries, which the installation does.

The build hook runs this file on its own, so it imports only the standard library.
"""

import os
import platform
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
# Without fused or reordered arithmetic, so that a saved model adds up alike on every machine.
_FLAGS = "-std=c11 -O3 -ffp-contract=off -fno-math-errno -fno-trapping-math -fvisibility=hidden"
_VARIANT_FLAGS = {"plain": [], "avx2": ["-mavx2"]}


def variants() -> list[str]:
    """The libraries to build. Which of them a processor can run is decided when they are loaded."""
    return ["plain", "avx2"] if platform.machine().lower() in ("x86_64", "amd64") else ["plain"]


def working_compiler() -> list[str] | None:
    """The command of a C compiler that can build a library here, if there is one."""
    with tempfile.TemporaryDirectory() as folder:
        trial = Path(folder, "trial.c")
        trial.write_text("#include <math.h>\ndouble trial(double x) { return log(x); }\n")
        for command in _compilers():
            try:
                _compile(command, [trial], Path(folder, "trial.so"))
            except (OSError, RuntimeError):
                continue
            return command
    return None


def build(libraries: dict[str, Path], sources: list[Path]) -> None:
    """Compile the sources once for each variant, to the path that `libraries` gives it."""
    if (command := working_compiler()) is None:
        raise RuntimeError(
            "qimpute's kernels are not built, and no C compiler works here. Install qimpute with "
            "pip, which fetches one, or run `pip install ziglang`."
        )
    for variant, library in libraries.items():
        library.parent.mkdir(parents=True, exist_ok=True)
        # Another process may be loading it, so it appears whole or not at all.
        with tempfile.TemporaryDirectory(dir=library.parent) as folder:
            draft = Path(folder, library.name)
            _compile([*command, *_VARIANT_FLAGS[variant]], sources, draft)
            draft.replace(library)


def _compilers() -> Iterator[list[str]]:
    yield os.environ.get("CC", "cc").split()
    if find_spec("ziglang"):
        # Zig would otherwise use every instruction of the processor that it runs on.
        yield [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline", "-s"]


def _compile(command: list[str], sources: list[Path], library: Path) -> None:
    shared = ["-shared"] if os.name == "nt" else ["-shared", "-fPIC"]
    arguments = [*_FLAGS.split(), *shared, f"-I{_PACKAGE}", *map(str, sources), "-lm"]
    done = subprocess.run(
        [*command, *arguments, "-o", str(library)], capture_output=True, text=True, errors="replace"
    )
    if done.returncode:
        raise RuntimeError(f"{command[0]} could not compile qimpute's kernels:\n{done.stderr}")
