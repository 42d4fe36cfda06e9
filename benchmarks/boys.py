"""Puberty stages of the under-fives in mice's `boys`, for qimpute and R's mice.

The stages `gen` and `phb` were recorded only from the age of eight, and nearly every boy under five
is at the first. The table comes from R's mice package. Replaces results/boys.csv.
"""

import argparse
import subprocess
import warnings
from collections.abc import Callable
from io import StringIO

import pandas as pd
import report
from r_mice import mice_draws

from qimpute import QuantumImputer, multiple_impute

RESULTS = report.RESULTS / "boys.csv"
FIRST_STAGES = {"gen": "G1", "phb": "P1"}
YOUNG, M, SEED = 5, 20, 0

ADAPTERS: dict[str, Callable[[pd.DataFrame], list[pd.DataFrame]]] = {
    "qimpute fills": lambda table: [QuantumImputer().fit_transform(table)],
    "qimpute draws": lambda table: list(multiple_impute(table, M, SEED)),
    "mice draws": lambda table: mice_draws([table], M, seed=SEED)[0][0],
}


def load_boys() -> dict[str, pd.DataFrame]:
    """With the stages ordered, as R has them, and as the plain text that a CSV file gives."""
    command = ["Rscript", "-e", 'write.csv(mice::boys, row.names = FALSE, na = "")']
    written = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    text = pd.read_csv(StringIO(written))
    ordered = text.assign(**{it: pd.Categorical(text[it], ordered=True) for it in FIRST_STAGES})
    return {"ordered": ordered, "text": text}


def main() -> None:
    argparse.ArgumentParser(description=__doc__.splitlines()[0]).parse_args()
    warnings.simplefilter("ignore")
    rows = []
    for stages, table in load_boys().items():
        for imputer, adapter in ADAPTERS.items():
            young = pd.concat(adapter(table)).query(f"age < {YOUNG}")
            rows += [
                (imputer, stages, column, (young[column] == first).mean())
                for column, first in FIRST_STAGES.items()
            ]
    results = pd.DataFrame(rows, columns=["imputer", "stages", "column", "share"])
    results.round(4).to_csv(RESULTS, index=False)
    print(report.boys())


if __name__ == "__main__":
    main()
