"""Dask DataFrames: fitted on a bounded sample, and filled lazily, a partition at a time."""

import copy
import sys
from collections.abc import Collection
from itertools import accumulate
from typing import Any

import pyarrow as pa

from qimpute.errors import QimputeError
from qimpute.files.cluster import merged_sample
from qimpute.files.sampling import Sample
from qimpute.tables.frames import as_frame
from qimpute.tables.names import text_names
from qimpute.tables.storage import CONVERSION_ERRORS


def is_dask(table: Any) -> bool:
    module = sys.modules.get("dask.dataframe")
    return module is not None and isinstance(table, module.DataFrame)


def sample_of(table: Any, seed: int, labels: Collection[str]) -> pa.Table:
    """The same rows however the table is partitioned, with every range and level among them."""
    import dask

    parts = table.to_delayed()
    starts = accumulate(dask.compute(*map(dask.delayed(len), parts)), initial=0)
    sample = dask.delayed(_sample)
    samples = [sample(*pair, seed, list(labels)) for pair in zip(parts, starts, strict=False)]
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

    # A copy, so that fitting the imputer again does not change what is yet to be computed.
    frozen = copy.copy(imputer).set_params(n_jobs=1)
    shared = dask.delayed(frozen, traverse=False)
    return table.map_partitions(_fill, shared, meta=frozen.transform(table._meta))


def _fill(partition: Any, imputer: Any) -> Any:
    return imputer.transform(partition)
