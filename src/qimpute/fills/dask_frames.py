"""Dask DataFrames: fitted on a bounded sample, and filled lazily, a partition at a time."""

from itertools import accumulate
from typing import Any

import pyarrow as pa

from qimpute.checks import seed_from
from qimpute.errors import QimputeError
from qimpute.files.cluster import merged_sample
from qimpute.options import Options
from qimpute.sampling.stream import Sample
from qimpute.tables.frames import as_frame
from qimpute.tables.kinds.names import NUMBER_KINDS
from qimpute.tables.names import by_position, text_names
from qimpute.tables.storage import CONVERSION_ERRORS


def sample_of(table: Any, options: Options) -> pa.Table:
    """The same rows however the table is partitioned, with every range and level among them."""
    import dask

    names, seed = text_names(as_frame(table._meta)), seed_from(options.random_state)
    kinds = by_position(options.kinds, names, "kinds").items()
    labels = [names[position] for position, kind in kinds if kind not in NUMBER_KINDS]
    parts = table.to_delayed()
    starts = accumulate(dask.compute(*map(dask.delayed(len), parts)), initial=0)
    sample = dask.delayed(_sample)
    samples = [sample(*pair, seed, labels) for pair in zip(parts, starts, strict=False)]
    return merged_sample(samples).compute().table()


def _sample(partition: Any, start: int, seed: int, labels: list[str]) -> Sample:
    arrays = {}
    for name, (_, series) in zip(text_names(as_frame(partition)), partition.items(), strict=True):
        try:
            array = pa.array(series, from_pandas=True)
        except CONVERSION_ERRORS as error:
            raise QimputeError(
                f"Column {name!r} mixes types, which a Dask frame cannot be sampled with "
                f"({error}). Convert it with astype."
            ) from error
        if pa.types.is_dictionary(array.type):
            # Partitions may know different categories, and so use different index types.
            array = array.cast(pa.dictionary(pa.int32(), array.type.value_type, array.type.ordered))
        arrays[name] = array
    rows = pa.table(arrays)
    return Sample(rows.schema, seed=seed, labels=labels).add(rows, start)


def filled_lazily(imputer: Any, table: Any) -> Any:
    import dask

    shared = dask.delayed(imputer, traverse=False)
    return table.map_partitions(_fill, shared, meta=imputer.transform(table._meta))


def _fill(partition: Any, imputer: Any) -> Any:
    return imputer.transform(partition)
