"""Draws for new rows from a fitted model, with no refit and no chain.

The circuits of point fills are fitted to rows with gaps. So a row's gaps can be drawn one column
after another, each given the observed cells and those drawn so far, which is a draw of them all.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from qimpute.arrays import Floats
from qimpute.draws.archive import Contents
from qimpute.draws.chains.chain import summary_of
from qimpute.draws.multiple import valid_draws
from qimpute.draws.purpose import Purpose
from qimpute.draws.result import Draws
from qimpute.draws.waves import drawing_from, waves_of
from qimpute.errors import QimputeError
from qimpute.model.column_model import ColumnModel, NumberModel
from qimpute.model.posterior import Posterior
from qimpute.model.table_model import TableModel
from qimpute.model.table_rows import TableRows
from qimpute.planning.plan import Plan
from qimpute.runtime.parallel import parallel_map
from qimpute.tables.allowed import ANYTHING
from qimpute.tables.cells import EVERY_ROW, Cells
from qimpute.tables.frames.base import Frame
from qimpute.tables.names import text_names


def draw_new_rows(
    model: TableModel,
    frame: Frame,
    places: list[int],
    cells: Mapping[int, Cells],
    m: int,
    seed: int,
    n_jobs: int | None,
) -> Draws:
    """Draws m tables. `places` says where each column of the fit is in the frame."""
    to_draw = {at: cells[at].gaps for at in model.models if cells[at].gaps.any()}
    if not to_draw.keys() <= model.posteriors.keys():
        raise QimputeError(
            "The model was saved by an earlier qimpute, which kept no uncertainty of its "
            "parameters to draw from. Fit it again."
        )
    models = {at: replace(model.calibrated(at), posterior=model.posteriors[at]) for at in to_draw}
    limited = {
        at: own.spread.support.with_limits(own.column)
        for at, own in models.items()
        if isinstance(own, NumberModel) and own.spread
    }
    plan = replace(model.plan, columns=model.plan.columns | limited)
    draw = partial(_drawn_table, replace(model, plan=plan), models, cells)
    generators = [np.random.default_rng([seed, k]) for k in range(m)]
    tables = parallel_map(draw, generators, n_jobs, "Drawing")
    drawn = valid_draws(plan, cells, to_draw, tables)
    # Draws number the columns as their own table does, and need no more of the plan than these.
    columns = {places[at]: plan.columns[at] for at in to_draw}
    markers = {places[at]: own for at, own in plan.markers.items()}
    own_plan = Plan(text_names(frame), columns, list(columns), [], plan.decisions, {}, markers)
    traces = {}
    for at in to_draw:
        summaries = [[summary_of(plan.columns[at], table[at], 0)] for table in tables]
        traces[own_plan.names[places[at]]] = np.array(summaries)
    by_place = [{places[at]: guesses for at, guesses in table.items()} for table in drawn]
    contents = Contents(frame, own_plan, by_place, traces, Purpose())
    return Draws(contents, lambda _, place: ([models[places.index(place)]], plan.columns))


def _drawn_table(
    fitted: TableModel,
    models: Mapping[int, ColumnModel],
    cells: Mapping[int, Cells],
    rng: np.random.Generator,
) -> dict[int, Floats]:
    """Per column, the values of its gaps."""
    plan, table = fitted.plan, TableRows(fitted.plan, cells, is_writable=True)
    hood, related = table.neighbourhood, plan.relations.order
    for at in [it for it in related if it in models] + [it for it in models if it not in related]:
        posterior = cast(Posterior, models[at].posterior)._replace(seed=int(rng.integers(2**62)))
        model = replace(models[at], posterior=posterior)
        gaps = np.flatnonzero(cells[at].gaps & np.isnan(table.values(EVERY_ROW)[at]))
        parts = fitted.batches(gaps)
        if hood and len(gaps) and (model.neighbour_inputs or at in plan.structure.constants):
            parts = [gaps[wave] for wave in waves_of(hood, at, gaps)]
        for rows in parts:
            wanted, each = {at: np.ones(len(rows), dtype=bool)}, np.arange(len(rows))
            batch = fitted.batch(table, rows, wanted, for_gaps_only=True)
            draw = drawing_from(model.given(batch.signals(at, each)), rng, hood, rows)
            if at in related:
                batch.completion.settling.settle(wanted, draw)
                table.write(rows, batch.completion.settling.values)
            else:
                table.write(rows, {at: draw(at, each, ANYTHING)})
    values = table.values(EVERY_ROW)
    return {at: values[at][cells[at].gaps] for at in models}
