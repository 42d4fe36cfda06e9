"""What a set of draws consists of, and all of it but the table as JSON values and arrays."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Floats
from qimpute.draws.purpose import Purpose
from qimpute.errors import require
from qimpute.model.file.checked_values import checked_positions, must_hold, whole_number
from qimpute.model.file.migrations import VERSION
from qimpute.model.file.reading_plan import parse_plan
from qimpute.model.file.writing import dump_plan
from qimpute.model.valid_cells import Guesses
from qimpute.planning.plan import Plan
from qimpute.pooling.rubin import FIELDS, Pooled
from qimpute.tables.frames import Frame, as_frame
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.names import position_of, text_names

FORMAT = "qimpute draws"


class Contents(NamedTuple):
    """All that `Draws` holds, but for the way to run its chains again.

    Attributes:
        drawn: Per table, and per column's position, the cells that were drawn.
        pooled: The result of the analysis, where that is kept in place of its formula.
    """

    frame: Frame
    plan: Plan
    drawn: list[dict[int, Guesses]]
    traces: dict[str, Floats]
    purpose: Purpose
    pooled: Pooled | None = None


def dump_contents(contents: Contents) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """Returns JSON values and arrays. The formula is left out, so nothing in a file is ever run."""
    _, plan, drawn, traces, purpose, pooled = contents
    document = {
        "format": FORMAT,
        "version": VERSION,
        "plan": dump_plan(plan),
        "m": len(drawn),
        "drawn": list(drawn[0]),
        "family": purpose.family,
        "weights": None if purpose.weights is None else position_of(purpose.weights, plan.names),
        "pooled": pooled and {"terms": pooled.terms, "m_needed": pooled.m_needed},
    }
    arrays: dict[str, NDArray[Any]] = {}
    for at in drawn[0]:
        arrays[f"counts-{at}"] = np.array([len(table[at].rows) for table in drawn])
        arrays[f"rows-{at}"] = np.concatenate([table[at].rows for table in drawn])
        arrays[f"values-{at}"] = np.concatenate([table[at].values for table in drawn])
        arrays[f"trace-{at}"] = traces[plan.names[at]]
    if pooled:
        arrays["pooled"] = np.array([getattr(pooled, field) for field in FIELDS])
    return document, arrays


def parse_contents(table: Any, document: dict[str, Any], arrays: Any) -> Contents:
    plan, m = parse_plan(document["plan"]), whole_number(document["m"], 1)
    frame = as_frame(table).with_markers(plan.markers)
    must_hold(text_names(frame) == plan.names, "column names")
    drawn = checked_positions(document["drawn"], plan.columns)
    columns = {at: _guesses(frame, plan, at, arrays, m) for at in drawn}
    weights = document["weights"]
    if weights is not None:
        weights = plan.names[whole_number(weights, 0, len(plan.names) - 1)]
    return Contents(
        frame,
        plan,
        [{at: own[index] for at, own in columns.items()} for index in range(m)],
        {plan.names[at]: arrays[f"trace-{at}"].reshape(m, -1).astype(float) for at in columns},
        Purpose(None, str(document["family"]), weights),
        document["pooled"] and _pooled(document["pooled"], arrays["pooled"]),
    )


def _guesses(frame: Frame, plan: Plan, at: int, arrays: Any, m: int) -> list[Guesses]:
    counts, rows = (arrays[f"{name}-{at}"].astype(np.intp) for name in ("counts", "rows"))
    values = arrays[f"values-{at}"].astype(float)
    must_hold(counts.shape == (m,) and rows.shape == values.shape == (counts.sum(),), "counts")
    must_hold((rows >= 0).all() and frame.gaps(at)[rows].all(), "rows of drawn cells")
    must_hold(np.isfinite(values).all(), "drawn values")
    if isinstance(column := plan.columns[at], LabelColumn):
        must_hold(np.isin(values, np.arange(len(column.levels))).all(), "drawn labels")
    ends = np.cumsum(counts)[:-1]
    return list(map(Guesses, np.split(rows, ends), np.split(values, ends)))


def _pooled(saved: dict[str, Any], rows: Floats) -> Pooled:
    terms, series = [str(term) for term in saved["terms"]], require("pandas", "stats").Series
    fields = {field: series(row, terms) for field, row in zip(FIELDS, rows, strict=True)}
    m_needed = saved["m_needed"] and whole_number(saved["m_needed"], 1)
    return Pooled(terms, **fields, m_needed=m_needed)
