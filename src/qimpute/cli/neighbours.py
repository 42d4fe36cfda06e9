"""Files whose rows have groups or times, and so cannot be filled a batch at a time."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from qimpute.errors import QimputeError
from qimpute.options import Options

if TYPE_CHECKING:
    import pyarrow as pa

    from qimpute.files.table_file import TableFile
    from qimpute.fills.filler import Filler

# A file of up to so many cells is held in memory, and so may be in any order.
MAX_UNSORTED_CELLS = 20_000_000


def refuse_folder(path: str, *, has_structure: bool) -> None:
    if has_structure and Path(path).is_dir():
        raise QimputeError(
            "A folder is filled file by file, which --group and --time do not allow. Join the "
            "files into one, sorted by group and time, or fill a sorted Dask frame in Python."
        )


def is_held_whole(file: "TableFile") -> bool:
    return file.n_rows * len(file.columns) <= MAX_UNSORTED_CELLS


def rows_to_learn_from(file: "TableFile", options: Options) -> "pa.Table":
    from qimpute.sampling.rows import stretch_for

    stretch = stretch_for(options)
    if stretch > 1 and is_held_whole(file):
        return file.read()
    return file.sample(options.random_state, stretch=stretch)


def check_sorted_file(file: "TableFile", filler: "Filler") -> None:
    from qimpute.fills.in_order import check_order, order_of

    def way_out(names: Iterable[str]) -> str:
        keys = ", ".join(f'"{name}"' for name in names)
        query = f"COPY (FROM 'in.csv' ORDER BY {keys}) TO 'sorted.csv'"
        return f"Sort the file first, for instance with DuckDB: {query}"

    if filler.plan.structure and not is_held_whole(file):
        check_order(filler.plan, (order_of(filler, table) for table in file.tables()), way_out)


def filled_ahead(
    file: "TableFile", transform: Callable[["pa.Table"], "pa.Table"]
) -> Callable[["pa.Table"], "pa.Table"]:
    """A transform for consecutive batches, whose fills come from a pass that runs ahead of them."""
    import pyarrow as pa

    from qimpute.fills.in_order import filled_in_order

    if is_held_whole(file):
        parts = iter([transform(file.read())])
    else:
        parts = filled_in_order(file.tables(), transform)
    ready: list[pa.Table] = []

    def next_rows(batch: pa.Table) -> pa.Table:
        while not ready or sum(map(len, ready)) < len(batch):
            ready.append(next(parts))
        table = pa.concat_tables(ready)
        ready[:] = [table[len(batch) :]]
        return table[: len(batch)]

    return next_rows
