"""NumPy, pandas, polars and pyarrow tables behind one interface."""

import sys
from typing import Any

import pyarrow as pa

from qimpute.tables.frames.arrow import ArrowFrame
from qimpute.tables.frames.base import Frame
from qimpute.tables.frames.numpy import NumpyFrame

__all__ = ["Frame", "as_frame", "is_dask"]


def is_dask(table: Any) -> bool:
    module = sys.modules.get("dask.dataframe")
    return module is not None and isinstance(table, module.DataFrame)


def as_frame(table: Any) -> Frame:
    """Wrap a table in its library's `Frame`. A Dask frame is gathered into one pandas frame."""
    if is_dask(table):
        table = table.compute()
    if isinstance(table, pa.Table | pa.RecordBatch):
        return ArrowFrame(table)
    # A table of theirs can exist only if its library has been imported already.
    if "pandas" in sys.modules and isinstance(table, sys.modules["pandas"].DataFrame):
        from qimpute.tables.frames.pandas import PandasFrame

        return PandasFrame(table)
    if "polars" in sys.modules and isinstance(table, sys.modules["polars"].DataFrame):
        from qimpute.tables.frames.polars import PolarsFrame

        return PolarsFrame(table)
    return NumpyFrame(table)
