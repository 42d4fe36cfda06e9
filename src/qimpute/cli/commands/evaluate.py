"""`qimpute evaluate`: how well a file's columns can be filled."""

from pathlib import Path
from typing import Annotated

from typer import Option

from qimpute.cli import console
from qimpute.cli.fitting import sparing_blanks
from qimpute.cli.neighbours import rows_to_learn_from
from qimpute.cli.options import Ansatz, Input, for_file, with_options
from qimpute.files.options import ReadOptions
from qimpute.options import Options


@with_options
def command(
    path: Input,
    reading: ReadOptions,
    options: Options,
    report: Annotated[
        str | None, Option(metavar="FILE", help="Also write an HTML page with plots and rules.")
    ] = None,
    mechanism: Annotated[
        str, Option(metavar="NAME", help="How to hide cells: MCAR, MAR or MNAR.")
    ] = "MCAR",
    share: Annotated[
        float, Option(metavar="P", help="The share of known cells to hide at a time, up to 0.5.")
    ] = 0.15,
    quiet: Annotated[bool, Option("--quiet", "-q", help="Print no notes and no progress.")] = False,
    verbose: console.Verbose = False,
    ansatz: Ansatz = None,
) -> None:
    """Hide known cells, and show how well each column's are filled."""
    from qimpute.diagnostics.evaluation import Evaluation, checked_hiding, require_report_extra
    from qimpute.diagnostics.study import Study
    from qimpute.files.atomic import STANDARD_STREAM, check_output
    from qimpute.files.table_file import open_table

    hiding = checked_hiding(mechanism, share)
    if report is not None:
        check_output(report, path, flag="--report")
        require_report_extra()
    with (
        console.collected_warnings() as warned,
        console.progress(quiet) as progress,
        open_table(path, reading, progress=progress) as file,
    ):
        options = for_file(options, file, ansatz)
        sample = rows_to_learn_from(file, options)
        options = sparing_blanks(options, file, sample)
        evaluation = Evaluation(Study(sample, *hiding, options, n_rows=file.n_rows))
        if report is not None:
            title = "" if path == STANDARD_STREAM else Path(path).name
            evaluation._write_report(report, None, title, file.notes)
    if report != STANDARD_STREAM:
        console.print_result(str(evaluation))
    if not quiet:
        console.print_notes(file.notes, evaluation.decisions, warned, verbose=verbose)
        if report not in (None, STANDARD_STREAM):
            console.say(f"Wrote {report}.")
