"""Relative error and time of point fills, for qimpute and its peers.

    python benchmarks/point_fills.py full     whole tables, MCAR 20%, timed
    python benchmarks/point_fills.py grid     at most 1,000 rows; every mechanism, rate and mask
    python benchmarks/point_fills.py quick    a few tables, for tuning; nothing is stored

Each result is appended to results/<suite>.csv at once, and a stopped run goes on where it was.
A peer that is not installed is skipped. The slow ones get one mask at 20% on some of the tables.
"""

import argparse
import csv
import sys
import time
import warnings
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import protocol
from peers import ADAPTERS, SLOW, Adapter, is_affordable
from threadpoolctl import threadpool_limits

RESULTS = Path(__file__).parent / "results"
CASE = ["mask", "mechanism", "rate", "table", "imputer"]
FIELDS = [*CASE, "error", "seconds", "failure"]


class Suite(NamedTuple):
    tables: tuple[str, ...] = protocol.TABLES
    mechanisms: tuple[str, ...] = ("MCAR",)
    rates: tuple[float, ...] = (0.2,)
    masks: tuple[int, ...] = (0,)
    max_rows: int | None = None
    timed: bool = True


SUITES = {
    "full": Suite(),
    "grid": Suite(protocol.TABLES, protocol.MECHANISMS, (0.2, 0.5), (0, 1, 2), 1000, timed=False),
    "quick": Suite(protocol.TABLES[2::4], max_rows=1000),
}


def measure(adapter: Adapter, truth: pd.DataFrame, mask: Any, threads: int) -> dict[str, Any]:
    table = protocol.hide(truth, mask)
    try:
        with threadpool_limits(threads):
            start = time.perf_counter()
            filled = adapter(table, threads)
            seconds = time.perf_counter() - start
    except ImportError:
        raise
    except Exception as error:  # A peer's crash is a result.
        return {"failure": f"{type(error).__name__}: {' '.join(str(error).split())[:120]}"}
    if filled.isna().any(axis=None):
        return {"failure": "left gaps"}
    error = protocol.relative_error(truth, filled, mask)
    return {"error": round(error, 5), "seconds": round(seconds, 4)}


def warmed_up(imputer: str, threads: int) -> bool:
    """Keep imports out of the times, for every imputer alike."""
    truth = protocol.load_table("palmerpenguins/penguins").iloc[::3, -5:].reset_index(drop=True)
    try:
        measure(ADAPTERS[imputer], truth, protocol.make_mask(truth, "MCAR", 0.2, seed=99), threads)
    except ImportError as error:
        print(f"Skipping {imputer}: {error}", file=sys.stderr)
        return False
    return True


def append(path: Path, row: dict[str, Any]) -> None:
    is_new = not path.exists()
    with path.open("a", newline="") as file:
        writer = csv.DictWriter(file, FIELDS, lineterminator="\n")
        if is_new:
            writer.writeheader()
        writer.writerow(row)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("--imputers", nargs="+", choices=ADAPTERS, default=list(ADAPTERS))
    for name, kind in (("tables", str), ("mechanisms", str), ("rates", float), ("masks", int)):
        parser.add_argument(f"--{name}", nargs="+", type=kind)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--again", action="store_true", help="drop these imputers' stored results")
    parser.add_argument("--in-full", action="store_true", help="give slow peers every case (hours)")
    options = parser.parse_args()
    chosen = {name: value for name, value in vars(options).items() if value}
    suite = SUITES[options.suite]._replace(**{k: chosen[k] for k in chosen.keys() & Suite._fields})
    path = None if options.suite == "quick" else RESULTS / f"{options.suite}.csv"
    warnings.simplefilter("ignore")

    imputers = [name for name in options.imputers if warmed_up(name, options.threads)]
    done = set()
    if path and path.exists():
        stored = pd.read_csv(path)
        if options.again:
            stored = stored[~stored.imputer.isin(imputers)]
            stored.to_csv(path, index=False)
        done = set(stored[CASE].itertuples(index=False, name=None))
    tables = {name: protocol.load_table(name, suite.max_rows) for name in suite.tables}
    for case in product(suite.masks, suite.mechanisms, suite.rates, tables, imputers):
        seed, mechanism, rate, name, imputer = case
        is_cheap = (seed, rate) == (0, 0.2) and is_affordable(imputer, tables[name])
        if case in done or (imputer in SLOW and not is_cheap and not options.in_full):
            continue
        mask = protocol.make_mask(tables[name], mechanism, rate, seed)
        result = measure(ADAPTERS[imputer], tables[name], mask, options.threads)
        print(*case, *result.values(), flush=True)
        if not suite.timed:
            result.pop("seconds", None)
        if path:
            append(path, dict(zip(CASE, case, strict=True)) | result)


if __name__ == "__main__":
    main()
