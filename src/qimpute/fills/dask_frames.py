"""Dask DataFrames: fitted on a bounded sample, and filled lazily, a partition at a time."""

import sys
from collections.abc import Callable
from itertools import accumulate
from typing import Any

import numpy as np
import pyarrow as pa

from qimpute.arrays import Floats
from qimpute.checks import seed_from
from qimpute.errors import QimputeError
from qimpute.files.cluster import merged_sample
from qimpute.fills.filler import Filler
from qimpute.fills.in_order import MARGIN, check_order, order_of
from qimpute.fitting.given_weights import checked_weights
from qimpute.options import Options
from qimpute.sampling.rows import stretch_for
from qimpute.sampling.stream import Sample
from qimpute.tables.frames import as_frame
from qimpute.tables.kinds.names import NUMBER_KINDS
from qimpute.tables.names import by_position, text_names
from qimpute.tables.storage import CONVERSION_ERRORS

_WEIGHTS = "qimpute: sample_weight"


def weighted_sample_of(
    table: Any, options: Options, weights: Any
) -> tuple[pa.Table, Floats | None]:
    """Returns a sample and its weights, which count as a column so that an extreme one is seen."""
    if weights is None:
        return sample_of(table, options), None
    if not isinstance(weights, sys.modules["dask.dataframe"].Series):
        raise QimputeError(
            "With a Dask frame, sample_weight must be a Dask Series with the same index, such as "
            f"table['weight'], and not a {type(weights).__name__}."
        )
    sample = sample_of(table.assign(**{_WEIGHTS: weights}), options)
    rows = sample.drop_columns(_WEIGHTS)
    return rows, checked_weights(sample[_WEIGHTS].to_numpy(), as_frame(rows))


def sample_of(table: Any, options: Options) -> pa.Table:
    """The same rows however the table is partitioned, with every range and level among them."""
    import dask

    names, seed = text_names(as_frame(table._meta)), seed_from(options.random_state)
    kinds = by_position(options.kinds, names, "kinds").items()
    labels = [names[at] for at, kind in kinds if kind not in NUMBER_KINDS]
    parts = table.to_delayed()
    starts = accumulate(dask.compute(*map(dask.delayed(len), parts)), initial=0)
    sample = dask.delayed(_sample)
    stretch = stretch_for(options)
    samples = [sample(*pair, seed, labels, stretch) for pair in zip(parts, starts, strict=False)]
    return merged_sample(samples).compute().table()


def _sample(partition: Any, start: int, seed: int, labels: list[str], stretch: int) -> Sample:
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
    return Sample(rows.schema, seed=seed, labels=labels, stretch=stretch).add(rows, start)


def filled_lazily(transform: Callable[[Any], Any], filler: Filler, table: Any) -> Any:
    import dask
    import dask.dataframe as dd

    shared, meta = dask.delayed(transform, traverse=False), transform(table._meta)
    if not filler.plan.structure:
        return table.map_partitions(_fill, shared, meta=meta)
    parts, lengths = table.to_delayed(), check_sorted(filler, table)
    heads = [dask.delayed(_end)(part, slice(MARGIN)) for part in parts]
    tails = [dask.delayed(_end)(part, slice(-MARGIN, None)) for part in parts]
    bounds = np.cumsum([0, *lengths])
    firsts = np.searchsorted(bounds[1:], bounds[:-1] - MARGIN, "right").tolist()
    stops = np.searchsorted(bounds[:-1], bounds[1:] + MARGIN).tolist()
    filled = [
        dask.delayed(_fill_between)(tails[first:k], parts[k], heads[k + 1 : stop], shared)
        for k, (first, stop) in enumerate(zip(firsts, stops, strict=True))
    ]
    divisions = table.divisions if table.known_divisions else None
    return dd.from_delayed(filled, meta=meta, divisions=divisions, verify_meta=False)


def check_sorted(filler: Filler, table: Any) -> list[int]:
    """Checks the rows' order in one pass over the frame, and returns each partition's length."""
    import dask

    parts, shared = table.to_delayed(), dask.delayed(filler, traverse=False)
    orders, lengths = dask.compute(
        [dask.delayed(order_of)(shared, part) for part in parts],
        [dask.delayed(len)(part) for part in parts],
    )
    check_order(filler.plan, orders, lambda names: f"Pass table.sort_values({names!r}).")
    return list(lengths)


def _end(partition: Any, rows: slice) -> Any:
    return partition.iloc[rows]


def _fill_between(
    before: list[Any], partition: Any, after: list[Any], transform: Callable[[Any], Any]
) -> Any:
    from dask.dataframe.dispatch import concat

    start = sum(map(len, before))
    return transform(concat([*before, partition, *after])).iloc[start : start + len(partition)]


def _fill(partition: Any, transform: Callable[[Any], Any]) -> Any:
    return transform(partition)
