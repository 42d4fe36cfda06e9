"""What multiple imputation drew for a column, and whether its chains agree."""

from typing import NamedTuple

import numpy as np

from qimpute.arrays import Floats
from qimpute.draws.result import Draws
from qimpute.tables.kinds.column import Column


class Chains(NamedTuple):
    column: Column
    observed: Floats
    drawn: list[Floats]
    # Chains by sweeps.
    trace: Floats


def chains_of(draws: Draws, name: str) -> Chains | None:
    """None for a column in which nothing was drawn."""
    if name not in draws.traces:
        return None
    at = draws._plan.names.index(name)
    column = draws._plan.columns[at]
    values = column.values(draws._frame.cells(at))
    drawn = [chain[at].values for chain in draws._drawn]
    if not any(map(len, drawn)):
        return None
    return Chains(column, values[~np.isnan(values)], drawn, draws.traces[name])


def r_hat_limit(n_sweeps: int) -> float:
    """Short chains that have settled still differ, so the 1.01 of long MCMC runs would cry wolf.

    Over n sweeps R-hat is near 1 + (t - 1) / 2n, with t the sweeps that a chain takes to forget.
    """
    return round(max(1 + 6 / n_sweeps, 1.1), 2)
