"""What a command prints: its result, and on standard error its progress and its summary."""

import re
import sys
import warnings
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Annotated, Any, NamedTuple

from typer import Option

from qimpute.cli.flags import as_flags
from qimpute.errors import InferenceWarning, QimputeWarning, listed

Verbose = Annotated[
    bool, Option("--verbose", "-v", help="List every column and every remark in the summary.")
]
# So that a summary fits a screen: the most columns, and the most remarks of either weight.
_MAX_COLUMNS, _MAX_REMARKS = 12, 8
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
# Remarks that differ in their details are merged only if there are more than this.
_MOST_APART = 2
_DETAIL = re.compile(r"""(?<!\w)'.*?'(?!\w)|".*?"|\d+|\band\b|\bmore\b""")


class Doubt(str):
    """The text of an `InferenceWarning`."""


def say(text: str) -> None:
    # Cells and names come from the file, and must not be able to steer the terminal.
    print(_CONTROL.sub(lambda code: repr(code[0])[1:-1], as_flags(text)), file=sys.stderr)


def print_result(text: str) -> None:
    """Print to standard output, escaping any character that its encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    text = _CONTROL.sub(lambda code: repr(code[0])[1:-1], text)
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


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

    text = TextColumn("{task.description}", markup=False)
    parts = (text, BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    terminal = Console(stderr=True)
    with Progress(*parts, console=terminal, transient=True, redirect_stdout=False) as display:
        task = display.add_task("Starting", total=None)

        def report(activity: str, done: int, total: int | None) -> None:
            if total is None:
                activity = f"{activity}: {counted(done, 'row')}"
            display.update(task, description=activity, completed=done, total=total)

        with reporting(report):
            yield report


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Hold back the library's warnings for the summary. The list is complete after the block."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", QimputeWarning)
        yield messages
    messages += dict.fromkeys(
        Doubt(it.message) if it.category is InferenceWarning else str(it.message) for it in caught
    )


def column_lines(
    kinds: Mapping[str, str],
    counts: Mapping[str, int],
    heading: str,
    scores: Iterable[Any] = (),
    *,
    verbose: bool = False,
) -> list[str]:
    """A line for each column in `counts`, with its error on hidden cells if that was measured.

    An error is withheld where many gaps lie outside the rows that it was measured on. Of many
    columns, those with the highest counts are shown.
    """
    by_column = {score.column: score for score in scores if score.column in counts}
    shown = set(sorted(counts, key=lambda name: -counts[name])[: None if verbose else _MAX_COLUMNS])
    has_time = any(score.interpolation_error is not None for score in by_column.values())
    measures = ["error", "mean/mode", "interpolation"][: 2 + has_time] if by_column else []
    has_outside = any(score.outside.share for score in by_column.values())
    rows = [["column", "kind", heading, *measures, *["outside"] * has_outside]]
    for name in filter(shown.__contains__, counts):
        rows.append([" ".join(name.split()), kinds.get(name, ""), f"{counts[name]:,}"])
        if score := by_column.get(name):
            form = "?" if score.outside.is_large else "{:.2f}"
            errors = score[1 : 1 + len(measures)]
            rows[-1] += ["" if error is None else form.format(error) for error in errors]
            rows[-1] += [f"{score.outside.share:.0%}"] * has_outside
        rows[-1] += [""] * (len(rows[0]) - len(rows[-1]))
    if not counts:
        return []
    widths, lines = [max(map(len, cells)) for cells in zip(*rows, strict=True)], []
    for row in rows:
        cells = [cell.ljust(w) for cell, w in zip(row[:2], widths, strict=False)]
        cells += [cell.rjust(w) for cell, w in zip(row[2:], widths[2:], strict=True)]
        lines.append("  " + "  ".join(cells).rstrip())
    if len(counts) > len(shown):
        lines.append(f"  and {counted(len(counts) - len(shown), 'more column')} (--verbose)")
    if by_column:
        lines.append(
            "Error on hidden cells: share of wrong labels, or RMSE over the standard deviation "
            "(of logs, if skewed)."
        )
    if has_outside:
        lines.append("Outside: the share of gaps in rows unlike any where the column was observed.")
    return lines


def print_notes(
    notes: Sequence[str],
    decisions: Iterable[Any],
    warned: Sequence[str] = (),
    *,
    table: Sequence[str] = (),
    unfilled: Collection[str] = (),
    verbose: bool = False,
) -> None:
    """Print what needs attention, the lines of `table`, and how the file was read and modelled.

    `unfilled` names the columns whose gaps stay.
    """
    remarks = gathered(notes, decisions, warned, unfilled)
    remarks = remarks if verbose else merged(remarks)

    def listing(heading: str, *, needs_attention: bool) -> list[str]:
        lines = [f"- {r.text}" for r in remarks if r.needs_attention == needs_attention]
        if not verbose and len(lines) > _MAX_REMARKS + 1:
            more = counted(len(lines) - _MAX_REMARKS, "more remark")
            lines[_MAX_REMARKS:] = [f"- and {more} (--verbose)"]
        return [heading, *lines] if lines else []

    urgent = listing("To check:", needs_attention=True)
    for line in *urgent, *table, *listing("Notes:", needs_attention=False):
        say(line)


class Remark(NamedTuple):
    text: str
    column: str | None
    needs_attention: bool


def gathered(
    notes: Iterable[str], decisions: Iterable[Any], warned: Sequence[str], unfilled: Collection[str]
) -> list[Remark]:
    """The notes on a file, the library's decisions, and any warning that adds to those.

    A note or a decision needs attention if its `needs_attention` says so. So does a warning, a
    decision that a warning repeats, and a decision on a column whose gaps stay.
    """
    remarks = [
        Remark(note, getattr(note, "column", None), getattr(note, "needs_attention", False))
        for note in notes
    ]
    repeated: set[str] = set()
    for decision in decisions:
        warnings = {message for message in warned if str(decision) in message}
        repeated |= warnings
        matters = getattr(decision, "needs_attention", False) or decision.column in unfilled
        remarks.append(Remark(str(decision), decision.column, matters or bool(warnings)))
    remarks += [Remark(message, None, True) for message in warned if message not in repeated]
    return list(dict.fromkeys(remarks))


def merged(remarks: Iterable[Remark]) -> list[Remark]:
    """Merge the remarks that have the same words, apart from names and numbers."""
    groups: dict[Hashable, list[Remark]] = {}
    for remark in remarks:
        words = frozenset(re.findall(r"\w+", _DETAIL.sub("", _nameless(remark))))
        key = (remark.text if remark.column is None else words, remark.needs_attention)
        groups.setdefault(key, []).append(remark)
    result = []
    for group in groups.values():
        are_same = len(set(map(_nameless, group))) == 1
        if len(group) <= (1 if are_same else _MOST_APART):
            result += group
            continue
        first, *others = group
        names = listed([repr(remark.column) for remark in others], shown=3)
        result.append(first._replace(text=f"{first.text.removesuffix('.')}. Likewise {names}."))
    return result


def _nameless(remark: Remark) -> str:
    name = remark.column
    return remark.text.replace(repr(name), "").removeprefix(f"{name}:").replace(f"'{name}=", "'=")
