from datetime import date, timedelta
from functools import reduce

import numpy as np
import pyarrow as pa
import pytest
from scipy import stats

from qimpute.sampling.rows import sample_among
from qimpute.sampling.stream import Sample

N = 20_000


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    x, level = rng.normal(size=N), rng.choice(["a", "b"], N).astype(object)
    x[:3] = np.nan, np.inf, -np.inf
    level[[77, 19_000]] = "rare", "rarer"
    days = [date(2000, 1, 1) + timedelta(int(n)) for n in rng.permutation(N)]
    code = np.where(np.arange(N) == 4_321, 5, rng.choice([1, 9], N))
    columns = {"row": np.arange(N), "x": x, "day": days, "code": code}
    ids = [f"id{i}" for i in range(N)]
    return pa.table({**columns, "level": pa.array(level).dictionary_encode(), "id": ids})


def sampled(table, step, size=500, seed=0):
    sample = Sample(table.schema, size, seed, labels=["code"])
    for start in range(0, len(table), step):
        sample.add(table.slice(start, step))
    return sample.table()


def test_a_small_table_is_kept_whole(table):
    assert sampled(table[:500], 70)["row"].to_pylist() == list(range(500))


def test_the_sample_has_every_range_and_level(table):
    sample = sampled(table, 900)
    assert len(sample) == 500
    x, all_x = sample["x"].to_numpy(), table["x"].to_numpy()[3:]
    assert {all_x.min(), all_x.max()} <= set(x)
    days = table["day"].to_pylist()
    assert {min(days), max(days)} <= set(sample["day"].to_pylist())
    assert set(sample["level"].to_pylist()) == {"a", "b", "rare", "rarer"}
    assert set(sample["code"].to_pylist()) == {1, 5, 9}


def test_the_sample_is_uniform_and_follows_the_seed(table):
    samples = [sampled(table, 5_000, seed=seed)["row"].to_numpy() for seed in range(5)]
    assert stats.kstest(np.concatenate(samples) / N, "uniform").pvalue > 0.01
    assert len(np.intersect1d(samples[0], samples[1])) < 50


def test_parts_merge_to_the_same_sample_in_any_order(table):
    parts = [
        Sample(table.schema, 500, labels=["code"]).add(table.slice(start, 3_000), start)
        for start in reversed(range(0, N, 3_000))
    ]
    merged = reduce(Sample.merge, parts)
    assert merged.n_rows == N
    assert merged.table()["row"] == sampled(table, 900)["row"] == sampled(table, N)["row"]


def test_a_stream_and_a_table_in_memory_give_the_same_sample():
    # Nested cells have no range or level that would bring in rows of their own.
    table = pa.table({"row": [[row] for row in range(1000)]})
    streamed = Sample(table.schema, 50, seed=3).add(table[:400]).add(table[400:]).table()
    assert streamed["row"].to_pylist() == sample_among(np.arange(1000), 50, 3)[:, None].tolist()
