"""What holds for every table, and for every way in which a model file can be damaged."""

import datetime as dt
import gzip
import json
import math
import random
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from tables.contents import checked_fill, columns_of, one_draw, point_fill, rows_of

from qimpute import QimputeError, QimputeWarning, QuantumImputer, load
from qimpute.tables.frames import as_frame

pytestmark = pytest.mark.filterwarnings(
    "ignore:Some gaps stay", "ignore:Some blanks that are filled"
)

MOMENTS = st.datetimes(dt.datetime(1700, 1, 1), dt.datetime(2200, 1, 1))
VALUES = {
    pa.float64(): st.floats(allow_nan=False),
    pa.float32(): st.floats(allow_nan=False, width=32),
    pa.int8(): st.integers(-128, 127),
    pa.int64(): st.integers(-(2**63), 2**63 - 1),
    pa.uint64(): st.integers(0, 2**64 - 1),
    pa.decimal128(38, 2): st.decimals(-(10**12), 10**12, places=2),
    pa.bool_(): st.booleans(),
    pa.string(): st.text(max_size=3) | st.sampled_from(["1", "01", "1.0", "True", "nan"]),
    pa.date32(): st.dates(),
    pa.timestamp("us"): MOMENTS,
    pa.duration("us"): st.timedeltas(dt.timedelta(days=-9999), dt.timedelta(days=9999)),
    pa.time64("us"): st.times(),
}
LIBRARIES = [
    lambda table: table,
    pl.from_arrow,
    lambda table: table.to_pandas(),
    lambda table: table.to_pandas(types_mapper=pd.ArrowDtype),
    lambda table: pd.DataFrame(table.to_pydict(), dtype=object),
    lambda table: pd.DataFrame(table.to_pydict(), dtype=object).to_numpy(),
]


@st.composite
def tables(draw):
    """Too few rows for any column to be taken as an identifier."""
    n_rows, columns = draw(st.integers(1, 20)), {}
    for name in "abcd"[: draw(st.integers(1, 4))]:
        kind = draw(st.sampled_from(list(VALUES)))
        pool = st.sampled_from([None, *draw(st.lists(VALUES[kind], min_size=1, max_size=6))])
        columns[name] = pa.array(draw(st.lists(pool, min_size=n_rows, max_size=n_rows)), kind)
    return draw(st.sampled_from(LIBRARIES))(pa.table(columns))


def usable(column):
    return [cell for cell in column if cell not in (None, np.inf, -np.inf)]


@pytest.mark.parametrize("fill", [point_fill, one_draw])
@settings(max_examples=60)
@given(table=tables())
def test_observed_cells_stay_and_every_gap_gets_a_valid_value(fill, table):
    before = columns_of(table)
    empty = [position for position, column in enumerate(before) if not usable(column)]
    for old, new in zip(before, checked_fill(fill, table, unfilled=empty), strict=True):
        known = usable(old)
        for cell in (b for a, b in zip(old, new, strict=True) if a is None and known):
            assert fill is one_draw or min(known) <= cell <= max(known)
            if isinstance(cell, int | float):
                assert math.isfinite(cell)
                assert cell >= 0 or min(known) < 0
            if isinstance(known[0], str | bool):
                assert cell in known
            elif isinstance(cell, float) and all(it == int(it) and abs(it) < 2**53 for it in known):
                assert cell == int(cell)


@settings(max_examples=50)
@given(table=tables(), data=st.data())
def test_a_loaded_model_fills_any_batch_as_the_fitted_one_fills_the_table(
    tmp_path_factory, table, data
):
    path = tmp_path_factory.getbasetemp() / "round-trip.qic"
    imputer = QuantumImputer().fit(table)
    imputer.save(path)
    rows = data.draw(st.lists(st.integers(0, len(table) - 1), min_size=1, max_size=4))
    expected = columns_of(rows_of(imputer.transform(table), rows))
    assert columns_of(load(path).transform(rows_of(table, rows))) == expected


@pytest.fixture(scope="module", params=[None, 12])
def saved(request, tmp_path_factory):
    """A table, the bytes of its model, and a path to write to."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=150)
    table = pd.DataFrame(
        {
            "x": x,
            "count": np.rint(3 * x**2),
            "word": np.array(["a", "b", "c"])[np.digitize(x, [-0.5, 0.5])],
            "day": pd.to_datetime(np.rint(18_000 + 9 * x), unit="D", utc=True),
            "id": range(150),
        }
    ).mask(rng.random((150, 5)) < [0.1, 0.1, 0.1, 0.1, 0])
    path = tmp_path_factory.mktemp("damage") / "model.qic"
    QuantumImputer(max_gates=request.param, add_indicator=True).fit(table).save(path)
    return table[:30], path.read_bytes(), path


@given(data=st.data())
def test_damaged_bytes_are_refused_or_harmless(saved, data):
    _, content, path = saved
    at = data.draw(st.integers(0, len(content) - 1))
    flipped = (
        content[:at] + bytes([content[at] ^ data.draw(st.integers(1, 255))]) + content[at + 1 :]
    )
    path.write_bytes(content[:at])
    with pytest.raises(QimputeError, match="is damaged"):
        load(path)
    path.write_bytes(flipped)
    with suppress(QimputeError):
        load(path).save(path)
        assert path.read_bytes() == content


ODD = [
    None,
    True,
    -2,
    -1,
    0,
    1,
    2,
    5,
    70,
    2**31,
    10**30,
    10**400,
    0.5,
    1e308,
    np.nan,
    "",
    "a",
    [],
    {},
]


def edit(node, rng):
    """Walk down at random, then replace or remove one entry."""
    key = rng.choice(list(node) if isinstance(node, dict) else range(len(node)))
    if isinstance(node[key], dict | list) and node[key] and rng.random() < 0.9:
        edit(node[key], rng)
    elif rng.random() < 0.9:
        node[key] = rng.choice(ODD)
    else:
        del node[key]


# There is nothing to gain from shrinking a seed.
@settings(max_examples=60, phases=[Phase.generate])
@given(seed=st.integers(0, 2**32))
def test_an_edited_model_gives_no_error_but_our_own(saved, seed):
    table, content, path = saved
    document, rng = json.loads(gzip.decompress(content)), random.Random(seed)
    edit(document if rng.random() < 0.2 else document["model"], rng)
    path.write_bytes(gzip.compress(json.dumps(document).encode(), compresslevel=1))
    with suppress(QimputeError), warnings.catch_warnings():
        warnings.simplefilter("ignore", QimputeWarning)
        imputer = load(path)
        filled = imputer.transform(table)[list(table)]
        assert columns_of(filled.where(table.notna())) == columns_of(table)
        imputer.predict_proba(table)
        imputer.circuits("word")


@settings(max_examples=60)
@given(table=tables(), data=st.data())
def test_whatever_is_saved_opens_and_draws_as_before(tmp_path_factory, table, data):
    frame = pd.DataFrame(as_frame(table).for_pandas()).rename(columns=str)
    frame = frame.assign(site=np.arange(len(frame)) % 3, day=np.arange(len(frame)))
    options = data.draw(
        st.fixed_dictionaries(
            {},
            optional={"group": st.just("site"), "time": st.just("day"), "max_qubits": st.just(5)},
        )
    )
    path = tmp_path_factory.mktemp("saved") / "model.qic"
    with warnings.catch_warnings(action="ignore", category=QimputeWarning):
        imputer = QuantumImputer(**options).fit(frame)
        imputer.save(path)
        loaded = load(path)
        assert columns_of(loaded.transform(frame)) == columns_of(imputer.transform(frame))
        assert columns_of(loaded.draw(frame, 1)[0]) == columns_of(imputer.draw(frame, 1)[0])
