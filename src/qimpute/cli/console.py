"""What a command says on standard error: progress while it works, and a summary at the end."""

import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from qimpute.errors import QimputeWarning

_MAX_LINES = 40
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_KINDS_ARGUMENT = re.compile(r"kinds=\{'(.*?)': '(\w+)'\}")


def say(text: str) -> None:
    text = _KINDS_ARGUMENT.sub(r"--kind '\1=\2'", text)  # the library's advice, as a flag
    # Cells and names come from the file, and must not be able to steer the terminal.
    print(_CONTROL.sub(lambda code: repr(code[0])[1:-1], text), file=sys.stderr)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


@contextmanager
def progress(quiet: bool) -> Iterator[Callable[[str, int, int | None], None]]:
    """Show the library's progress on a terminal, and yield the callback for other work."""
    from qimpute.runtime.progress import reporting

    if quiet or not sys.stderr.isatty():
        yield lambda activity, done, total: None
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    from qimpute.runtime.jit import announcing_compilation

    text = TextColumn("{task.description}", markup=False)
    parts = (text, BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(
        *parts, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as display:
        task = display.add_task("Starting", total=None)

        def report(activity: str, done: int, total: int | None) -> None:
            if total is None:
                activity = f"{activity}: {counted(done, 'row')}"
            display.update(task, description=activity, completed=done, total=total)

        notice = "Compiling for this machine, which only the first run does."
        with reporting(report), announcing_compilation(lambda: display.print(notice)):
            yield report


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Hold back the library's warnings for the summary. The list is complete after the block."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", QimputeWarning)
        yield messages
    messages += dict.fromkeys(str(warning.message) for warning in caught)


def print_columns(
    kinds: Mapping[str, str], counts: Mapping[str, int], heading: str, scores: Iterable[Any] = ()
) -> None:
    """A line for each column in `counts`, with its error on hidden cells if that was measured."""
    by_column = {score.column: score for score in scores if score.column in counts}
    rows = [["column", "kind", heading, *(["error", "mean/mode"] if by_column else [])]]
    for name, count in list(counts.items())[:_MAX_LINES]:
        rows.append([" ".join(name.split()), kinds.get(name, ""), f"{count:,}"])
        if by_column:
            score = by_column.get(name)
            rows[-1] += [f"{score.error:.2f}", f"{score.baseline_error:.2f}"] if score else ["", ""]
    if len(rows) == 1:
        return
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    for row in rows:
        cells = [cell.ljust(w) for cell, w in zip(row[:2], widths, strict=False)]
        cells += [cell.rjust(w) for cell, w in zip(row[2:], widths[2:], strict=True)]
        say("  " + "  ".join(cells).rstrip())
    if len(counts) > _MAX_LINES:
        say(f"  and {counted(len(counts) - _MAX_LINES, 'more column')}")
    if by_column:
        say("Error on hidden cells: share of wrong labels, or RMSE over the standard deviation.")


def print_notes(notes: Sequence[str], decisions: Iterable[Any], warned: Sequence[str] = ()) -> None:
    """How the file was read, what the imputer decided, and any warning that adds to those."""
    decided = [str(decision) for decision in decisions]
    news = [message for message in warned if not any(line in message for line in decided)]
    for lines in (notes, [*decided, *news]):
        for line in lines[:_MAX_LINES]:
            say(f"- {line}")
        if len(lines) > _MAX_LINES:
            say(f"- and {counted(len(lines) - _MAX_LINES, 'more note')}")
