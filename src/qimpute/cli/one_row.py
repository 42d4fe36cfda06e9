"""One row of a file, read as a saved model would read it for a fill."""

from dataclasses import replace
from typing import TYPE_CHECKING

from qimpute.cli import console
from qimpute.cli.fitting import known_columns
from qimpute.cli.neighbours import check_sorted_file, is_held_whole
from qimpute.errors import QimputeError
from qimpute.files.options import ReadOptions

if TYPE_CHECKING:
    import pyarrow as pa

    from qimpute.arrays import Bits
    from qimpute.files.table_file import TableFile
    from qimpute.model.fitted import Fitted


def bits_of_row(
    fitted: "Fitted", column: str, path: str, number: int, reading: ReadOptions
) -> list["Bits"]:
    """Its input bits for each of the column's circuits. Rows are numbered from 1."""
    import numpy as np

    from qimpute.files.table_file import open_table
    from qimpute.fills.bits_and_shares import input_bits
    from qimpute.fills.filler import Filler
    from qimpute.fills.in_order import MARGIN

    filler, plan = Filler(fitted), fitted.model.plan
    saved = [f"{plan.names[at]}={it}" for at, markers in plan.markers.items() for it in markers]
    reading = replace(reading, missing=[*reading.missing, *saved])
    with (
        console.collected_warnings() as warned,
        open_table(path, reading, known=known_columns(plan)) as file,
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
        bits = input_bits(filler, table, column, np.array([number - 1 - start]))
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
