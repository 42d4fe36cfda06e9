"""Exact draws of a row's gaps, and the probability of its observed cells, from all probabilities.

Going through the columns, an observed cell picks a slice of the table of probabilities, and a gap
sums over its axis. Rows that agree so far share that work. What is left at the end is P(e), the
probability of the evidence. On the way back each gap is drawn, given the columns after it.
"""

import numpy as np

from qimpute.arrays import Codes, Floats, Indices

# The most numbers that one column's step holds at a time, unless a single table is larger.
_MAX_HELD = 2**20


def complete(
    probabilities: Floats, states: Codes, rng: np.random.Generator
) -> tuple[Codes, Floats]:
    """Return the states with their gaps drawn, and each row's P(e). Ignore a row whose P(e) is 0.

    `probabilities` has an axis per column of `states`, in which a gap is negative.
    """
    start = np.zeros(len(states), dtype=np.intp)
    drawn, evidence = _descend(probabilities[None], start, states, rng)
    completed = np.column_stack(np.unravel_index(drawn, probabilities.shape))
    return completed.astype(np.int32), evidence


def _descend(
    tables: Floats, table_of_row: Indices, states: Codes, rng: np.random.Generator
) -> tuple[Indices, Floats]:
    """Per row: the flat index of its completion in its own table, and its evidence."""
    if tables.ndim == 1:
        return np.zeros(len(states), dtype=np.intp), tables[table_of_row]
    n_states, later_shape = tables.shape[1], tables.shape[2:]
    tables = tables.reshape(len(tables), n_states, -1)
    n_later = tables.shape[2]
    state = states[:, 0].astype(np.intp)
    # A branch is a table with one state of this column, or with a gap there.
    branches, branch_of_row = np.unique(
        table_of_row * (n_states + 1) + state + 1, return_inverse=True
    )
    later, evidence = np.empty(len(states), dtype=np.intp), np.empty(len(states))
    step = max(_MAX_HELD // n_later, 1)
    for start in range(0, len(branches), step):
        table, shifted_state = np.divmod(branches[start : start + step], n_states + 1)
        reduced = tables[table, shifted_state - 1]
        reduced[shifted_state == 0] = tables[table[shifted_state == 0]].sum(axis=1)
        rows = np.flatnonzero((branch_of_row >= start) & (branch_of_row < start + step))
        reduced, branch = reduced.reshape(len(reduced), *later_shape), branch_of_row[rows] - start
        later[rows], evidence[rows] = _descend(reduced, branch, states[rows, 1:], rng)

    gaps, step = np.flatnonzero(state < 0), max(_MAX_HELD // n_states, 1)
    for rows in np.split(gaps, range(step, len(gaps), step)):
        totals = tables[table_of_row[rows], :, later[rows]].cumsum(axis=1)
        chosen = rng.random((len(rows), 1)) * totals[:, -1:]
        state[rows] = (totals[:, :-1] <= chosen).sum(axis=1)
    return state * n_later + later, evidence
