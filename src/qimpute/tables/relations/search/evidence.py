"""When a relation that holds in the observed rows is more than chance."""

import math
from typing import Any

import numpy as np

# Chance passes a test about once in e to this power, on top of the allowance for how many are made.
_DOUBT = 12.0
# The share of rows that may break an equality: real totals have a few typing errors.
BROKEN_SHARE = 0.005


def needed_evidence(n_columns: int, n_members: int = 2) -> float:
    """Evidence is minus the logarithm of the chance that independent columns would do as well."""
    return _DOUBT + n_members * math.log(max(n_columns, 2))


def evidence_of(n_rows: Any, chance_per_row: Any) -> Any:
    return -n_rows * np.log(np.maximum(chance_per_row, 1 / np.maximum(n_rows, 1)))
