"""Peak memory of `qimpute fill` on a large file, and the accuracy that fitting on a sample costs.

    python benchmarks/streaming.py [--rows 10000000]

Memory is the peak resident size of the whole process, at a tenth of the rows and at all of them.
Accuracy is the relative error (1 is mean/mode filling) on the hidden cells of the file's first
rows, for the command and for models fitted on samples of other sizes.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

PART_ROWS = 100_000
GAP_SHARE = 0.2
RESULTS = Path(__file__).parent / "results" / "streaming.json"

# A child's peak counts the memory of the process that forked it, so a small one does the forking.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def simulate(n_rows: int, seed: int) -> tuple[pa.Table, pa.Table]:
    """A mixed table with interactions and rare labels: complete, and with gaps."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(8, n_rows))
    age = np.clip(45 + 14 * z[0], 18, 90).round().astype(np.int64)
    region = np.minimum(rng.geometric(0.2, n_rows), 40)
    degree = z[1] - 0.3 * z[0] + np.sin(region) > 0.3
    income = np.exp(10 + 0.3 * z[0] - 0.15 * z[0] ** 2 + 0.5 * degree + 0.25 * z[2])
    owner = np.log(income) - 10 + 0.8 * z[0] + 0.5 * z[3] > 0.3
    spend = income * np.where(owner, 0.25, 0.4) * np.exp(0.15 * z[4])
    plan = np.digitize(np.log(spend) + 0.4 * (degree & (age < 40)) + 0.2 * z[5], [8.7, 9.3])
    complete = pa.table(
        {
            "age": age,
            "region": np.char.add("r", region.astype(str)),
            "degree": np.where(degree, "yes", "no"),
            "income": income.round(2),
            "owner": np.where(owner, "yes", "no"),
            "spend": spend.round(2),
            "plan": np.array(["basic", "plus", "top"])[plan],
            "visits": rng.poisson(1 + 3 * plan),
            "score": (z[0] * z[2] + np.cos(region) + 0.3 * z[6]).round(3),
            "joined": (19_000 - 40 * age + 300 * z[7]).astype("datetime64[D]"),
        }
    )
    rows = np.arange(n_rows)
    gappy = [c.take(pa.array(rows, mask=rng.random(n_rows) < GAP_SHARE)) for c in complete.columns]
    return complete, pa.table(gappy, schema=complete.schema)


def parts(n_rows: int) -> Iterator[pa.Table]:
    for seed, start in enumerate(range(0, n_rows, PART_ROWS)):
        yield simulate(min(PART_ROWS, n_rows - start), seed)[1]


def write(path: Path, n_rows: int) -> None:
    schema = simulate(1, 0)[1].schema
    writer = pq.ParquetWriter if path.suffix == ".parquet" else pyarrow.csv.CSVWriter
    with writer(path, schema) as file:
        for part in parts(n_rows):
            file.write_table(part)


def first_rows(path: Path, like: pa.Table) -> pa.Table:
    if path.suffix == ".parquet":
        batches = pq.ParquetFile(path).iter_batches()
    else:
        types = pyarrow.csv.ConvertOptions(column_types=like.schema, strings_can_be_null=True)
        batches = pyarrow.csv.open_csv(path, convert_options=types)
    kept = []
    for batch in batches:
        kept.append(batch)
        if sum(map(len, kept)) >= len(like):
            break
    return pa.Table.from_batches(kept)[: len(like)]


def relative_error(complete: pa.Table, gappy: pa.Table, filled: pa.Table) -> float:
    assert not any(column.null_count for column in filled.columns), "a gap was left"
    errors = []
    for name in complete.column_names:
        hidden = gappy[name].is_null().to_numpy()
        truth, fills = complete[name].to_numpy(), filled[name].to_numpy()
        if truth.dtype == object:
            levels, counts = np.unique(truth[~hidden], return_counts=True)
            guesses = fills[hidden], levels[counts.argmax()]
            errors.append([np.mean(guess != truth[hidden]) for guess in guesses])
        else:
            truth = truth.astype(float)
            guesses = fills.astype(float)[hidden], truth[~hidden].mean()
            errors.append([np.mean((g - truth[hidden]) ** 2) ** 0.5 / truth.std() for g in guesses])
    ours, baseline = np.sum(errors, axis=0)
    return round(float(ours / baseline), 4)


def measure_command(folder: Path, suffix: str, n_rows: int) -> dict[str, object]:
    source, output = folder / f"in.{suffix}", folder / f"out.{suffix}"
    write(source, n_rows)
    command = [sys.executable, "-m", "qimpute", "fill", str(source), "-o", str(output)]
    start = time.perf_counter()
    peak = subprocess.check_output([sys.executable, "-c", MEASURE, *command])
    seconds = time.perf_counter() - start
    complete, gappy = simulate(min(PART_ROWS, n_rows), 0)
    return {
        "format": suffix,
        "rows": n_rows,
        "file_mb": round(source.stat().st_size / 1e6),
        "peak_mb": round(int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e6),
        "seconds": round(seconds, 1),
        "relative_error": relative_error(complete, gappy, first_rows(output, complete)),
    }


def measure_sample(n_rows: int, size: int) -> dict[str, object]:
    """The error of a model fitted on `size` of the file's rows, with the fit's own cap lifted."""
    from qimpute import QuantumImputer
    from qimpute.sampling.rows import SampleSize
    from qimpute.sampling.stream import Sample

    complete, gappy = simulate(min(PART_ROWS, n_rows), 0)
    sample = Sample(gappy.schema, size)
    for part in parts(n_rows):
        sample.add(part)
    table, start = sample.table(), time.perf_counter()
    with patch("qimpute.fitting.training_rows.TRAINING_SIZE", SampleSize(size, 10**12, size)):
        imputer = QuantumImputer().fit(table)
    return {
        "sample_rows": size,
        "seconds_to_fit": round(time.perf_counter() - start, 1),
        "relative_error": relative_error(complete, gappy, imputer.transform(gappy)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--samples", type=int, nargs="*", default=[10_000, 100_000, 1_000_000])
    parser.add_argument("--output", type=Path, default=RESULTS)
    arguments = parser.parse_args()

    n_rows = arguments.rows
    with tempfile.TemporaryDirectory() as folder:
        runs = [
            measure_command(Path(folder), suffix, rows)
            for suffix in ("csv", "parquet")
            for rows in (n_rows // 10, n_rows)
        ]
    results = {
        "machine": f"{platform.machine()}, {os.cpu_count()} cores",
        "command": runs,
        "samples": [measure_sample(n_rows, size) for size in arguments.samples if size <= n_rows],
    }
    arguments.output.parent.mkdir(parents=True, exist_ok=True)
    arguments.output.write_text(json.dumps(results, indent=2) + "\n")
    print(json.dumps(results, indent=2))


if __name__ == "__main__":
    main()
