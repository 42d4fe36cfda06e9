"""The entry point: finds the command, and turns failures into one message and an exit code."""

import gc
import pkgutil
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any

import typer

from qimpute import __version__
from qimpute.cli import commands
from qimpute.cli.console import say
from qimpute.cli.help import HelpByTopic
from qimpute.errors import QimputeError

# Imports make many objects and little garbage, so the collector may look far less often.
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


def run() -> None:
    # As an exception, a request to stop lets a half-written file be removed.
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    arguments = sys.argv[1:]
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    # Only for text input: other formats may hold nanoseconds, for which pyarrow uses pandas.
    if arguments[:1] == ["fill"] and any(it.endswith((".csv", ".tsv")) for it in arguments[1:2]):
        _keep_arrow_from_loading_pandas()
    try:
        sys.exit(main())
    finally:
        gc.freeze()  # Spares a last collection on the way out.


def _keep_arrow_from_loading_pandas() -> None:
    """Make pyarrow's first array while pandas cannot be imported.

    pyarrow imports it just to see whether it was given a Series, which takes as long as filling a
    small file. After one failure, it tries again only when it is asked for something of pandas'.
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
