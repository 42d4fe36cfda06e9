"""K labels as K - 1 yes/no questions, one target qubit each.

Row q of a tree holds where qubit q leads on reading 0 and on reading 1: a later qubit, or, written
as ~code, a label.
"""

from collections.abc import Callable, Iterator

import numpy as np

from qimpute.arrays import Floats, Indices, IntMatrix
from qimpute.tables.kinds.label_column import LabelColumn

# (qubit, rows) -> the probability of reading 1
Ask = Callable[[int, Indices], Floats]
# A question names no more labels than this.
_MOST_LABELS = 4


def labels_below(tree: IntMatrix) -> list[tuple[list[int], list[int]]]:
    """Per qubit, the codes that a 0 and a 1 leave possible."""
    below: list[tuple[list[int], list[int]]] = [([], [])] * len(tree)
    for qubit in reversed(range(len(tree))):
        zero, one = (
            [~branch] if branch < 0 else below[branch][0] + below[branch][1]
            for branch in tree[qubit].tolist()
        )
        below[qubit] = zero, one
    return below


def answers_per_qubit(tree: IntMatrix, codes: Indices) -> Iterator[tuple[Indices, Floats]]:
    """Per qubit, in order: the rows that reach it, and what it should read on them."""
    reaching = {0: np.arange(len(codes))}
    for qubit, (zero, one) in enumerate(labels_below(tree)):
        rows = reaching.pop(qubit)
        is_one = np.zeros(max(*zero, *one) + 1, dtype=bool)
        is_one[one] = True
        is_one[zero] = False
        answers = is_one[codes[rows]]
        for reading, branch in enumerate(tree[qubit].tolist()):
            if branch >= 0:
                reaching[branch] = rows.compress(answers == reading)
        yield rows, answers.astype(np.float64)


def label_probabilities(tree: IntMatrix, ask: Ask, n_rows: int, n_levels: int) -> Floats:
    probabilities = np.zeros((n_rows, n_levels))
    rows, pending = np.arange(n_rows), [(0, np.ones(n_rows))]
    while pending:
        branch, mass = pending.pop()
        if branch < 0:
            probabilities[:, ~branch] += mass
        else:
            ones = ask(branch, rows)
            pending += zip(tree[branch].tolist(), (mass * (1 - ones), mass * ones), strict=True)
    return probabilities


def likeliest_labels(tree: IntMatrix, ask: Ask, n_rows: int) -> Indices:
    """The most probable label per row, skipping branches that can no longer win."""
    codes, best = np.zeros(n_rows, dtype=np.intp), np.zeros(n_rows)
    pending = [(0, np.arange(n_rows), np.ones(n_rows))]
    while pending:
        branch, rows, mass = pending.pop()
        alive = mass > best[rows]
        rows, mass = rows[alive], mass[alive]
        if branch < 0:
            codes[rows], best[rows] = ~branch, mass
        elif len(rows):
            ones = ask(branch, rows)
            sides = (mass * ones, mass * (1 - ones))
            pending += zip(tree[branch, ::-1].tolist(), (rows, rows), sides, strict=True)
    return codes


def measured_labels(tree: IntMatrix, read: Ask, n_rows: int) -> Indices:
    """Follow one reading of 0 or 1 per qubit down to a label."""
    codes = np.zeros(n_rows, dtype=np.intp)
    pending = [(0, np.arange(n_rows))]
    while pending:
        branch, rows = pending.pop()
        if branch < 0:
            codes[rows] = ~branch
        elif len(rows):
            ones = read(branch, rows) > 0.5
            sides = rows.compress(~ones), rows.compress(ones)
            pending += zip(tree[branch].tolist(), sides, strict=True)
    return codes


def label_question(column: LabelColumn, zero: list[int], one: list[int]) -> str:
    """What a target qubit that reads 1 says."""

    def among(codes: list[int]) -> str:
        shown = [str(column.levels[code]) for code in sorted(codes)[:_MOST_LABELS]]
        more = f", and {len(codes) - _MOST_LABELS} more" if len(codes) > _MOST_LABELS else ""
        return f"= {shown[0]}" if len(codes) == 1 else f"in {{{', '.join(shown)}{more}}}"

    if zero == one:
        return f"{column.name} is not {column.levels[zero[0]]}"
    given = f", given {among(zero + one)}" if len(zero + one) < len(column.levels) else ""
    return f"{column.name} {among(one)}{given}"
