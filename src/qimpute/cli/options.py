"""Options that several commands share. This module must stay light, for the sake of --help.

A command decorated with `@with_options` that has a parameter of type `ReadOptions` or
`Options` gets that group's flags, and receives them as one object.
"""

import functools
import inspect
import re
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

from typer import Argument, Option

from qimpute.errors import QimputeError
from qimpute.files.options import ReadOptions
from qimpute.options import Options, options_among
from qimpute.tables.kinds.names import KINDS

if TYPE_CHECKING:
    from qimpute.files.table_file import TableFile

Input = Annotated[
    str,
    Argument(
        metavar="FILE",
        help="A CSV, Parquet, Excel, ods, JSON Lines, ARFF, SPSS, Stata or SAS file, packed or "
        "not; - is standard input.",
    ),
]
Output = Annotated[
    str,
    Option(
        "--output",
        "-o",
        metavar="FILE",
        help="Where to write; its extension sets the format, and - is standard output.",
    ),
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="A Dask scheduler whose workers share the work.")
]
Device = Annotated[
    str | None, Option(metavar="NAME", help="Give the cost on this, such as fake_torino.")
]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Print no summary and no progress.")]
Scores = Annotated[
    bool, Option("--scores/--no-scores", help="Measure the error on hidden cells, by a second fit.")
]
Weights = Annotated[
    str | None,
    Option(metavar="COLUMN", help="Survey weights for the fit. That column is never filled."),
]
Ansatz = Annotated[
    str | None,
    Option(metavar="NAME", help="adaptive (the default), linear, quadratic or exponential."),
]


_Texts = list[str] | None  # the entries of a repeatable flag


def _repeated(flag: str, metavar: str, text: str) -> Any:
    return Option(flag, metavar=metavar, help=f"{text} Repeatable.")


def _read_options(
    missing: Annotated[
        _Texts, _repeated("--missing", "[COLUMN=]TEXT", "One more marker of a gap.")
    ] = None,
    not_missing: Annotated[
        _Texts,
        _repeated("--not-missing", "[COLUMN=]TEXT", "A usual marker, such as NA, that is a value."),
    ] = None,
    kind: Annotated[
        _Texts,
        _repeated("--kind", "COLUMN=KIND", f"{', '.join(KINDS)}, or an order: low<mid<high."),
    ] = None,
    bounds: Annotated[
        _Texts, _repeated("--bounds", "COLUMN=LOW:HIGH", "Limits on fills; either may be empty.")
    ] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="Such as cp1252.")] = None,
    separator: Annotated[
        str | None, Option(metavar="CHAR", help="The character between cells, or tab or space.")
    ] = None,
    decimal: Annotated[str | None, Option(metavar="MARK", help="The decimal mark: . or ,")] = None,
    day_first: Annotated[
        bool | None, Option("--day-first/--month-first", help="How to read 01/02/2024.")
    ] = None,
    header: Annotated[
        bool | None, Option("--header/--no-header", help="Whether a row names the columns.")
    ] = None,
    skip: Annotated[int | None, Option(min=0, metavar="N", help="Rows above the table.")] = None,
    sheet: Annotated[
        str | None,
        Option(metavar="NAME", help="The sheet of a workbook, or the file in a zip archive."),
    ] = None,
    exact_labels: Annotated[
        bool, Option("--exact-labels", help="Treat Male, male and male. as different labels.")
    ] = False,
) -> ReadOptions:
    if separator is not None:
        separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(separator, separator)
        if len(separator) != 1 or not separator.isascii() or separator in '"\r\n':
            raise QimputeError(f"--separator takes one ASCII character, not {separator!r}.")
    if decimal not in (None, ".", ","):
        raise QimputeError(f"--decimal takes . or , and not {decimal!r}.")
    return ReadOptions(
        missing=missing or (),
        not_missing=not_missing or (),
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        day_first=day_first,
        header=header,
        skip=skip,
        sheet=sheet,
        exact_labels=exact_labels,
        kinds=per_column("--kind", kind, _kind, "COLUMN=KIND, with one of " + ", ".join(KINDS)),
        bounds=per_column("--bounds", bounds, _bounds, "COLUMN=LOW:HIGH, such as age=0:120"),
    )


def per_column(
    flag: str, entries: _Texts, parse: Callable[[str], Any], form: str
) -> dict[str, Any]:
    """Parse the `COLUMN=VALUE` entries of a repeated flag."""
    parsed = {}
    for entry in entries or ():
        name, equals, value = entry.rpartition("=")
        try:
            if not equals:
                raise ValueError
            parsed[name] = parse(value)
        except ValueError:
            raise QimputeError(f"{flag} takes {form}; got {entry!r}.") from None
    return parsed


def _kind(text: str) -> str | list[str]:
    if "<" in text:
        return [level.strip() for level in text.split("<")]
    return KINDS[KINDS.index(text)]


def _bounds(text: str) -> tuple[Any, Any]:
    """Numbers or ISO dates; an empty end is None."""
    parse = date.fromisoformat if re.search(r"\d{4}-\d\d-\d\d", text) else float
    low, high = (parse(end) if end else None for end in text.split(":"))
    ends: list[Any] = [end for end in (low, high) if end is not None]
    if not ends or not ends[0] <= ends[-1]:
        raise ValueError
    return low, high


def _model_options(
    columns: Annotated[_Texts, _repeated("--columns", "A,B", "Fill only these columns.")] = None,
    predictors: Annotated[
        _Texts, _repeated("--predictors", "A,B", "Predict only from these columns.")
    ] = None,
    random_state: Annotated[
        int,
        Option(
            "--seed", min=0, max=2**32 - 1, metavar="N", help="The same seed gives the same result."
        ),
    ] = 0,
    n_jobs: Annotated[
        int | None, Option("--jobs", min=1, metavar="N", help="How many cores to use.")
    ] = None,
    max_gates: Annotated[int | None, Option(metavar="N", help="Most gates in a circuit.")] = None,
    max_qubits: Annotated[
        int | None, Option(metavar="N", help="Most qubits in a circuit, the target included.")
    ] = None,
    scales: Annotated[
        _Texts, _repeated("--scale", "COLUMN=SCALE", "Model a number on a linear or a log scale.")
    ] = None,
    relations: Annotated[
        _Texts, _repeated("--relation", "FORMULA", "What every row keeps, such as 'start <= end'.")
    ] = None,
    find_relations: Annotated[
        bool,
        Option(
            "--find-relations/--no-find-relations",
            help="Keep the sums, units, lookups and orders that hold in the observed rows.",
        ),
    ] = True,
    applies: Annotated[
        _Texts,
        _repeated(
            "--applies",
            "COLUMN=CONDITION",
            "Fill a follow-up only where this holds, such as \"cigs=smokes == 'yes'\".",
        ),
    ] = None,
    group: Annotated[
        _Texts, _repeated("--group", "A,B", "The id of rows that belong together.")
    ] = None,
    time: Annotated[
        str | None, Option(metavar="COLUMN", help="What puts the rows in order.")
    ] = None,
    past_only: Annotated[bool, Option("--past-only", help="Use no later row for a fill.")] = False,
) -> Options:
    return replace(
        options_among(locals()),
        scales=per_column("--scale", scales, str, "COLUMN=linear or COLUMN=log") or None,
        relations=relations or None,
        applies=dict(map(_follow_up, applies or ())) or None,
    )


def _follow_up(entry: str) -> tuple[str, str]:
    """Split COLUMN=CONDITION at the first lone `=`, as the condition may hold others."""
    if not (match := re.fullmatch(r"(.*?[^=!<>])=(?!=)(.+)", entry, re.DOTALL)):
        raise QimputeError(
            f"--applies takes COLUMN=CONDITION, such as \"cigs=smokes == 'yes'\"; got {entry!r}."
        )
    return match[1].strip(), match[2].strip()


def format_for(path: str) -> str:
    """Returns the format of a circuit that a file's extension stands for."""
    extension = Path(path).suffix[1:].lower()
    return {"": "qasm", "qasm3": "qasm", "txt": "rules"}.get(extension, extension)


def for_file(options: Options, file: "TableFile", ansatz: str | None = None) -> Options:
    """The options with their columns checked against a file, and with what it says of itself."""
    return replace(
        options,
        ansatz=ansatz or options.ansatz,
        columns=file.select(options.columns),
        predictors=file.select(cast(Any, options.predictors)),
        group=file.select(options.group),
        kinds=file.kinds or None,
        bounds=dict(file.options.bounds) or None,
    )


_GROUPS: dict[type, Callable[..., Any]] = {ReadOptions: _read_options, Options: _model_options}


def with_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace each parameter whose type is a group of options by that group's own parameters."""
    groups, parameters = {}, []
    for name, parameter in inspect.signature(command).parameters.items():
        if build := _GROUPS.get(parameter.annotation):
            groups[name] = (build, inspect.signature(build).parameters)
        else:
            parameters.append(parameter)
    parameters += [member for _, members in groups.values() for member in members.values()]

    @functools.wraps(command)
    def expanded(**given: Any) -> None:
        for name, (build, members) in groups.items():
            given[name] = build(**{member: given.pop(member) for member in members})
        command(**given)

    keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    expanded.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in keywords}
    return expanded
