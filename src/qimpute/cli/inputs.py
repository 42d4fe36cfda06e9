"""What the commands read: a file, or a folder of Parquet files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qimpute.cli import console
from qimpute.errors import QimputeError
from qimpute.files.options import ReadOptions

if TYPE_CHECKING:
    from qimpute.files.table_file import TableFile


@contextmanager
def open_input(
    path: str, reading: ReadOptions, scheduler: str | None, **for_a_file: Any
) -> Iterator["TableFile"]:
    if Path(path).is_dir():
        from qimpute.files.cluster import connected
        from qimpute.files.folder import TableFolder

        with connected(scheduler):
            yield TableFolder(path, reading)
        return
    if scheduler is not None:
        raise QimputeError(
            "--scheduler shares out the files of a Parquet folder. Name a folder, or leave it "
            "out: a single file of any size is streamed on this machine."
        )
    from qimpute.files.table_file import open_table

    with open_table(path, reading, **for_a_file) as file:
        yield file


def announce_losses(file: "TableFile", output: str, *, quiet: bool, long: bool = False) -> None:
    """Say what the output will not keep, or refuse it, before the work starts."""
    from qimpute.files.writing import losses

    if (message := losses(file, output, long=long)) and not quiet:
        console.say(message)
