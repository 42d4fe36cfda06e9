"""Output that appears whole or not at all."""

import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from qimpute.errors import QimputeError

STANDARD_STREAM = "-"


def check_output(
    output: str | Path, *inputs: str | Path | None, binary: bool = False, flag: str = "-o"
) -> None:
    """Refuse, before any long work, an output that cannot be written or that is an input."""
    if str(output) == STANDARD_STREAM:
        if binary and sys.stdout.isatty():
            raise QimputeError(f"The output is not text. Name a file for it with {flag}.")
        return
    path = Path(output)
    if path.is_dir():
        raise QimputeError(f"The output {path} is a folder. Give {flag} the name of a file.")
    if not path.parent.is_dir():
        raise QimputeError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    if not path.is_file():
        return
    if any(source and Path(source).is_file() and path.samefile(source) for source in inputs):
        raise QimputeError(
            f"The output {path} is also an input, which would be lost. Give {flag} another name."
        )
    if not os.access(path, os.W_OK):
        raise QimputeError(f"The output {path} is read-only. Give {flag} another name.")


@contextmanager
def atomic_path(output: str | Path) -> Iterator[Path]:
    """Yield a scratch path, whose content becomes `output` if the block ends without error.

    `-` is standard output.
    """
    path = Path(output)
    # /dev/stdout is a stream even when the shell has pointed it at a file.
    is_stream = str(output).startswith(("/dev/std", "/dev/fd/")) or str(output) == STANDARD_STREAM
    if is_stream or (path.exists() and not path.is_file()):
        with tempfile.TemporaryDirectory(prefix="qimpute-") as folder:
            yield Path(folder, "output")
            _pour(Path(folder, "output"), output)
        return

    target = path.resolve()  # write through a symbolic link, not over it
    scratch = target.with_name(f".{secrets.token_hex(4)}-{target.name[-50:]}")
    try:
        scratch.touch(exist_ok=False)
        if target.exists():
            shutil.copymode(target, scratch)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    except OSError as error:
        reason = error.strerror or error
        raise QimputeError(f"Cannot write {path}: {reason}. Nothing was changed.") from error
    finally:
        scratch.unlink(missing_ok=True)


def _pour(scratch: Path, output: str | Path) -> None:
    """Copy a finished file into a pipe or device, which cannot be renamed into place."""
    with scratch.open("rb") as finished:
        if str(output) == STANDARD_STREAM:
            shutil.copyfileobj(finished, sys.stdout.buffer)
            sys.stdout.buffer.flush()
        else:
            with open(output, "ab") as device:
                shutil.copyfileobj(finished, device)
