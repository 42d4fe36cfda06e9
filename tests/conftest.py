from importlib.resources import files

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def penguins_path():
    return files("qimpute") / "data" / "penguins.csv"


@pytest.fixture
def penguins(penguins_path):
    return pd.read_csv(penguins_path)


def _as_objects(frame):
    return frame.astype(object).where(frame.notna(), None)


def _as_arrow(frame):
    return pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()


_NULLABLE = {
    pa.float64(): pd.Float64Dtype(),
    pa.int64(): pd.Int64Dtype(),
    pa.bool_(): pd.BooleanDtype(),
    pa.string(): pd.StringDtype(),
    pa.large_string(): pd.StringDtype(),
}
_TABLE_MAKERS = {
    "numpy": lambda frame: frame.to_numpy(copy=True),
    "pandas": lambda frame: frame.copy(),
    "pandas-nullable": lambda frame: _as_arrow(frame).to_pandas(types_mapper=_NULLABLE.get),
    "pandas-arrow": lambda frame: _as_arrow(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "pandas-object": _as_objects,
    "polars": lambda frame: pl.from_arrow(_as_arrow(frame)),
    "pyarrow": _as_arrow,
}


@pytest.fixture(params=list(_TABLE_MAKERS))
def as_table(request):
    """Runs a test on each kind of table. It turns a pandas frame into that kind."""
    return _TABLE_MAKERS[request.param]
