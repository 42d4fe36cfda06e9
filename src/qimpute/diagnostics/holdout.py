"""How well a fit does on known cells that it was not shown."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qimpute.arrays import Bits, Floats
from qimpute.fills.estimator import QuantumImputer
from qimpute.model.table_model import TableModel
from qimpute.tables.cells import Cells
from qimpute.tables.frames import as_frame
from qimpute.tables.kinds.column import Column, LabelColumn
from qimpute.tables.names import text_names

_MAX_ROWS = 10_000
_MIN_ROWS = 20
_HIDDEN_SHARE = 0.15


class ColumnScore(NamedTuple):
    """Errors are the share of wrong labels, or the RMSE over the column's standard deviation."""

    column: str
    kind: str
    n_hidden: int
    error: float
    baseline_error: float


class Trial(NamedTuple):
    """A model fitted with some cells hidden; the cells it saw; its values for the hidden ones."""

    model: TableModel
    cells: dict[int, Cells]
    guesses: dict[int, Floats]


def run_trial(
    imputer: QuantumImputer, names: list[str], cells: Sequence[Cells], hidden: Mapping[int, Bits]
) -> Trial:
    """Fit afresh with the imputer's settings, so that nothing of the hidden cells is known."""
    shown = [
        column.hiding(hidden[at]) if at in hidden else column for at, column in enumerate(cells)
    ]
    model = imputer._fit_cells(names, shown)
    values = model.point_values(dict(enumerate(shown)), imputer.n_jobs)
    guesses = {at: values[at][hidden[at][shown[at].gaps]] for at in values if at in hidden}
    return Trial(model, dict(enumerate(shown)), guesses)


def score_column(column: Column, cells: Cells, hidden: Bits, guesses: Floats) -> ColumnScore:
    values = column.values(cells)
    truth, shown = values[hidden], values[~hidden & ~np.isnan(values)]
    # A label that only hidden cells had counts as a miss; a stray word has no number to miss.
    if isinstance(column, LabelColumn):
        mode = np.bincount(shown.astype(np.intp)).argmax()
        errors = [np.mean(truth != guess) for guess in (guesses, mode)]
    else:
        truth, guesses = truth[~np.isnan(truth)], guesses[~np.isnan(truth)]
        if not len(truth):
            return ColumnScore(column.name, column.kind, 0, np.nan, np.nan)
        # Dividing first keeps the squares of huge numbers finite.
        scale = np.nanmax(np.abs(values)) or 1.0
        deviation = np.nanstd(values / scale) or 1.0
        errors = [
            np.sqrt(np.mean((truth / scale - guess) ** 2)) / deviation
            for guess in (column.valid(guesses).astype(float) / scale, np.mean(shown / scale))
        ]
    return ColumnScore(column.name, column.kind, len(truth), *map(float, errors))


def held_out_scores(imputer: QuantumImputer, table: Any) -> list[ColumnScore]:
    """Hide a share of the known cells of a sample of rows, and score the fills against them."""
    frame, rng = as_frame(table), np.random.default_rng(0)
    if len(frame) < _MIN_ROWS:
        return []
    rows = np.sort(rng.permutation(len(frame))[:_MAX_ROWS])
    cells = [column.take(rows) for column in frame.all_cells()]
    hidden = {
        position: ~column.gaps & np.isfinite(column.ticks) & (rng.random(len(rows)) < _HIDDEN_SHARE)
        for position, column in enumerate(cells)
    }
    trial = run_trial(imputer, text_names(frame), cells, hidden)
    scores = [
        score_column(trial.model.plan.columns[at], cells[at], hidden[at], guesses)
        for at, guesses in trial.guesses.items()
        if len(guesses)
    ]
    return [score for score in scores if score.n_hidden]
