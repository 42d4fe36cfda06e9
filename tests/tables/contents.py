"""Any table as plain Python values, read with its own library and not with qimpute."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

import qimpute
from qimpute.errors import InferenceWarning


def columns_of(table):
    """One list per column, with None at each gap."""
    if isinstance(table, pd.DataFrame):
        columns = [series.tolist() for _, series in table.items()]
    elif isinstance(table, pl.DataFrame):
        columns = [series.to_list() for series in table]
    elif isinstance(table, pa.Table | pa.RecordBatch):
        columns = [column.to_pylist() for column in table.columns]
    else:
        columns = table.T.tolist()
    return [[None if pd.isna(cell) is True else cell for cell in column] for column in columns]


def types_of(table):
    if isinstance(table, np.ndarray):
        return table.dtype
    if isinstance(table, pd.DataFrame):
        return list(zip(table.columns, table.dtypes, strict=True))
    return table.schema


def rows_of(table, rows):
    if isinstance(table, pd.DataFrame):
        return table.iloc[rows]
    return table.take(rows) if isinstance(table, pa.Table) else table[rows]


def point_fill(table, **options):
    return qimpute.QuantumImputer(**options).fit_transform(table)


def one_draw(table, **options):
    """These tables are too small for intervals, and are drawn for other reasons."""
    with warnings.catch_warnings(action="ignore", category=InferenceWarning):
        return qimpute.multiple_impute(table, m=2, **options)[1]


def checked_fill(fill, table, unfilled=(), **options):
    """The filled columns, once it is clear that nothing but the gaps has changed."""
    before, types = columns_of(table), types_of(table)
    result = fill(table, **options)
    after = columns_of(result)
    assert type(result) is type(table)
    assert types_of(result) == types == types_of(table)
    assert columns_of(table) == before
    for position, (old, new) in enumerate(zip(before, after, strict=True)):
        assert (new == old) if position in unfilled else (None not in new)
        assert [b if a is not None else None for a, b in zip(old, new, strict=True)] == old
    return after
