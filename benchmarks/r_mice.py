"""Runs R's mice in its own process. Debian: r-cran-mice r-cran-rpart r-cran-nnet r-cran-mass."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import pandas as pd


def mice_draws(
    tables: list[pd.DataFrame], m: int, method: str = "default", seed: int = 0
) -> tuple[list[list[pd.DataFrame]], float]:
    """m completed versions of each table, and the seconds that mice itself took.

    Ordered categoricals become ordered factors, whose levels R sorts by name.
    """
    if not shutil.which("Rscript"):
        raise ImportError("R is not installed")
    stacked = pd.concat(table.assign(**{".set": index}) for index, table in enumerate(tables))
    ordered = [name for name, kind in tables[0].dtypes.items() if getattr(kind, "ordered", False)]
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "in.csv"), Path(folder, "out.csv")
        stacked.to_csv(source, index=False)
        script = Path(__file__).with_suffix(".R")
        command = ["Rscript", script, source, target, str(m), method, str(seed), *ordered]
        run = subprocess.run(command, capture_output=True, text=True, check=False)
        if run.returncode:
            raise RuntimeError(" ".join(run.stderr.split())[:200])
        completed = pd.read_csv(target)
    draws = [
        [
            block[table.columns].reset_index(drop=True).astype(table.dtypes)
            for _, block in blocks.groupby(".imp")
        ]
        for table, (_, blocks) in zip(tables, completed.groupby(".set"), strict=True)
    ]
    return draws, float(run.stdout.split()[-1])
