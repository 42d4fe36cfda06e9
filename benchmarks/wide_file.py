"""Time and peak memory of filling one gap in a very wide file, beside pandas copying it.

python benchmarks/wide_file.py [--columns 20000]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from streaming import MEASURE

ROWS = 385
COPY = "import pandas, sys; pandas.read_csv(sys.argv[1]).to_csv(sys.argv[2], index=False)"


def measure(*arguments: str) -> tuple[float, float]:
    """Seconds, and the peak in MB."""
    start = time.perf_counter()
    peak = subprocess.check_output([sys.executable, "-c", MEASURE, sys.executable, *arguments])
    return time.perf_counter() - start, int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--columns", type=int, default=20_000)
    width, rng = parser.parse_args().columns, np.random.default_rng(0)
    values = rng.normal(size=(ROWS, 10)) @ rng.normal(size=(10, width))
    values = (values + rng.normal(size=values.shape)).round(2)
    values[5, 7] = np.nan
    with tempfile.TemporaryDirectory() as folder:
        source, output = f"{folder}/in.csv", f"{folder}/out.csv"
        pd.DataFrame(values).add_prefix("g").to_csv(source, index=False)
        print(f"{ROWS} rows of {width:,} columns, {Path(source).stat().st_size / 1e6:.0f} MB")
        peer = measure("-c", COPY, source, output)
        fill = ["-m", "qimpute", "fill", source, "-o", output, "--quiet"]
        runs = {
            "pandas, read and write": peer,
            "qimpute fill --columns g7": measure(*fill, "--columns", "g7"),
            "qimpute fill": measure(*fill),
        }
    for name, (seconds, peak) in runs.items():
        print(f"{name}: {seconds:.1f} s ({seconds / peer[0]:.1f} x pandas), {peak:.0f} MB")


if __name__ == "__main__":
    main()
