"""`qimpute export`: write a column's circuits in a form that needs no qimpute."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from qimpute.cli import console
from qimpute.cli.fitting import known_columns, with_saved_markers
from qimpute.cli.neighbours import check_sorted_file, is_held_whole
from qimpute.cli.options import Device, Output, format_for, with_options
from qimpute.errors import QimputeError
from qimpute.files.options import ReadOptions

if TYPE_CHECKING:
    import pyarrow as pa

    from qimpute.arrays import Bits
    from qimpute.export.circuits import Export
    from qimpute.files.table_file import TableFile
    from qimpute.model.table_model import Fitted

_IMAGES = ("png", "svg", "pdf")
# Each format, and the options that it takes.
_FORMATS = {
    "qasm": ("lowered", "bits", "hadamard", "measure", "row"),
    "rules": ("all_rules",),
    "json": ("row",),
    **dict.fromkeys(("diagram", *_IMAGES), ("lowered", "row")),
    "cost": ("device",),
}


@with_options
def command(
    model: Annotated[str, Argument(metavar="MODEL", help="A model from `qimpute fit`.")],
    column: Annotated[str, Option(metavar="NAME", help="The column whose circuits to write.")],
    reading: ReadOptions,
    output: Output = "-",
    form: Annotated[
        str | None,
        Option(
            "--format",
            metavar="NAME",
            help=f"{', '.join(_FORMATS)}. By default the extension; .txt is rules, none is qasm.",
        ),
    ] = None,
    circuit: Annotated[
        int | None, Option(metavar="K", help="Only this circuit, counted from 0.")
    ] = None,
    first_pass: Annotated[
        bool, Option("--first-pass", help="The circuits that estimate a row's other gaps instead.")
    ] = False,
    spread: Annotated[
        bool, Option("--spread", help="The circuits that tell a number's spread instead.")
    ] = False,
    lowered: Annotated[bool, Option("--lowered", help="Use fewer two-qubit gates.")] = False,
    bits: Annotated[
        str | None, Option(metavar="0110", help="Prepare these input bits, q[0] first.")
    ] = None,
    data: Annotated[
        str | None, Option(metavar="FILE", help="The table that --row is in, as `fill` reads it.")
    ] = None,
    row: Annotated[
        int | None,
        Option(min=1, metavar="N", help="Prepare the inputs of this row of --data, from 1."),
    ] = None,
    hadamard: Annotated[bool, Option("--hadamard", help="Put a Hadamard on every input.")] = False,
    measure: Annotated[bool, Option("--measure", help="Measure qubit i into bit i.")] = False,
    device: Device = None,
    all_rules: Annotated[
        bool, Option("--all-rules", help="In the rules, also list the many small ones.")
    ] = False,
) -> None:
    """Write a column's circuits as OpenQASM 3, rules in words, JSON or a drawing.

    Text formats include the map from cells to input bits, and from targets back to a value.
    """
    from qimpute.files.atomic import atomic_path, check_output

    if (form := form or format_for(output)) not in _FORMATS:
        raise QimputeError(
            f"Cannot export as {form!r}. Give --format one of {', '.join(_FORMATS)}."
        )
    flags = {"lowered": lowered, "hadamard": hadamard, "measure": measure, "all_rules": all_rules}
    options: dict[str, Any] = {name: True for name, given in flags.items() if given}
    if bits is not None:
        options["bits"] = ["01".find(digit) for digit in bits]
    if device is not None:
        options["device"] = device
    _check_options(form, [*options, *(["row"] if row else [])])
    rivals = {"--bits": bits is not None, "--hadamard": hadamard, "--first-pass": first_pass}
    _check_row(data, row, reading, [flag for flag, given in rivals.items() if given])
    check_output(output, model, data, binary=form in ("png", "pdf"))

    from qimpute.export import circuits, formats
    from qimpute.model.file.container import read_model

    fitted = read_model(model)[1]
    at = fitted.model.plan.target(column)
    build = circuits.first_pass_export if first_pass else circuits.column_export
    export = build(fitted, at, circuit, spread)
    if data is not None and row is not None:
        export = circuits.with_row(export, row, _row_bits(fitted, export, data, row, reading))
    if form in _IMAGES:
        content = formats.as_image(export, form, **options)
    else:
        content = getattr(formats, f"as_{form}")(export, **options)
    with atomic_path(output) as scratch:
        scratch.write_bytes(content)


def _check_options(form: str, given: list[str]) -> None:
    for name in given:
        if name not in _FORMATS[form]:
            fitting = [other for other, taken in _FORMATS.items() if name in taken]
            flag = name.replace("_", "-")
            raise QimputeError(f"--{flag} does not apply to {form}, only to {', '.join(fitting)}.")


def _check_row(data: str | None, row: int | None, reading: ReadOptions, rivals: list[str]) -> None:
    if (data is None) != (row is None):
        raise QimputeError("A row takes both its file and its number: --data FILE --row N.")
    if row and rivals:
        raise QimputeError(f"--row cannot be combined with {rivals[0]}. Leave one of them out.")
    if reading.kinds or reading.bounds:
        flag = "--kind" if reading.kinds else "--bounds"
        raise QimputeError(f"{flag} cannot change a saved model. Give it to `qimpute fit`.")
    if data is None and reading != ReadOptions():
        raise QimputeError("The flags on how to read a table need one. Add --data FILE --row N.")


def _row_bits(
    fitted: "Fitted", export: "Export", path: str, number: int, reading: ReadOptions
) -> list["Bits"]:
    """Its input bits for each of the column's circuits. Rows are numbered from 1."""
    import numpy as np

    from qimpute.files.table_file import open_table
    from qimpute.fills.bits_and_shares import input_bits
    from qimpute.fills.filler import Filler
    from qimpute.fills.in_order import MARGIN

    filler, plan = Filler(fitted), fitted.model.plan
    with (
        console.collected_warnings() as warned,
        open_table(path, with_saved_markers(reading, plan), known=known_columns(plan)) as file,
    ):
        file.check_names(plan.names)
        if number > file.n_rows:
            raise QimputeError(
                f"There is no row {number:,}: {file.name} has {file.n_rows:,}. Give --row a "
                "number from 1, not counting the header."
            )
        check_sorted_file(file, filler)
        # Neighbours may be anywhere in a small file; a large one is sorted.
        margin = (file.n_rows if is_held_whole(file) else MARGIN) if plan.structure else 0
        start = max(number - 1 - margin, 0)
        table = _rows_between(file, start, number + margin)
        rows = np.array([number - 1 - start])
        bits = input_bits(filler, table, export.column, rows, export.is_spread)
        notes = [note for note in file.notes if getattr(note, "needs_attention", False)]
    console.print_notes(notes, (), warned)
    return [own[0] for own in bits]


def _rows_between(file: "TableFile", start: int, stop: int) -> "pa.Table":
    import pyarrow as pa

    parts, first = [], 0
    for table in file.tables():
        if first < stop and start < first + len(table):
            parts.append(table[max(start - first, 0) : stop - first])
        first += len(table)
    return pa.concat_tables(parts)
