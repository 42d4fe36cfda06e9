"""The entry point: finds the command, and turns failures into one message and an exit code."""

import gc
import pkgutil
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from qimpute import __version__
from qimpute.cli import commands
from qimpute.cli.console import say
from qimpute.cli.help import HelpByTopic
from qimpute.errors import QimputeError

_OBJECTS_PER_COLLECTION = 50_000


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"qimpute {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Fill the gaps in tables with Quantum Imputation Circuits."""


def build_app() -> typer.Typer:
    # Plain help, because importing Rich would double the time that --help takes.
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_root)
    for module in pkgutil.iter_modules(commands.__path__):
        command = import_module(f"{commands.__name__}.{module.name}").command
        app.command(module.name, cls=HelpByTopic)(command)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    try:
        build_app()(args=arguments, prog_name="qimpute")
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else 1
    except (QimputeError, OSError) as error:
        say(f"qimpute: {error}")
        return 1
    except MemoryError:
        say("qimpute: Out of memory. Nothing was written. CSV and Parquet files need the least.")
        return 1
    return 0


def _keep_arrow_from_loading_pandas() -> None:
    """For its first array, pyarrow imports pandas just to see whether it was given a Series.

    That takes as long as filling a small file. Once it has failed, pyarrow tries again only when
    it is asked for something of pandas'.
    """
    import pyarrow as pa

    sys.modules["pandas"] = None  # type: ignore[assignment]
    try:
        pa.array([])
    finally:
        del sys.modules["pandas"]


def _fills_text(arguments: Sequence[str]) -> bool:
    return len(arguments) > 1 and arguments[0] == "fill" and arguments[1].endswith((".csv", ".tsv"))


def run() -> None:
    # As an exception, a request to stop lets a half-written file be removed.
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    # Imports make many objects and little garbage, so looking for it less often saves a tenth.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    if _fills_text(sys.argv[1:]) and "pandas" not in sys.modules:
        _keep_arrow_from_loading_pandas()
    status = main()
    gc.freeze()  # Spares a last search on the way out.
    sys.exit(status)
