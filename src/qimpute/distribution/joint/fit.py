"""`fit_joint`: from a table to one circuit whose measurement is a row."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qimpute.checks import checked_count, seed_from
from qimpute.distribution.joint.circuit import JointCircuit
from qimpute.distribution.joint.layout import MAX_QUBITS, lay_out
from qimpute.distribution.joint.learning import learn
from qimpute.errors import QimputeError, listed
from qimpute.fitting.training_rows import training_rows
from qimpute.options import Options
from qimpute.planning.table import make_plan
from qimpute.runtime.parallel import single_threaded_blas
from qimpute.tables.decisions import warn_of_gaps_left
from qimpute.tables.frames import as_frame
from qimpute.tables.names import text_names

DEFAULT_QUBITS = 20


def fit_joint(
    table: Any,
    max_qubits: int = DEFAULT_QUBITS,
    *,
    columns: Sequence[Any] | None = None,
    bins: int | None = None,
    kinds: Mapping[Any, Any] | None = None,
    bounds: Mapping[Any, tuple[Any, Any]] | None = None,
    random_state: Any = 0,
) -> JointCircuit:
    """Fit one circuit whose measurement is a whole row of labels and binned numbers.

    Args:
        table: A NumPy array or a pandas, polars, pyarrow or Dask table. It may have gaps.
        max_qubits: The most qubits, up to 24. A column of K labels or bins takes log2 K of them,
            rounded up. A table that needs more is refused.
        columns: The columns in the circuit; all by default. The others are neither read nor drawn.
        bins: The most bins of a number. By default 8, or as many as `max_qubits` has room for.
        kinds, bounds: As in `QuantumImputer`.
        random_state: Seeds the completion of the table's own gaps while fitting.
    """
    if checked_count("max_qubits", max_qubits) > MAX_QUBITS:
        raise QimputeError(
            f"max_qubits can be at most {MAX_QUBITS}, not {max_qubits}, because all 2^n "
            "probabilities are held in memory. For a wider table use multiple_impute "
            "(qimpute draw)."
        )
    bins = None if bins is None else checked_count("bins", bins, minimum=2)
    seed, frame = seed_from(random_state), as_frame(table)
    cells = frame.all_cells()
    options = Options(columns=columns, predictors=columns, kinds=kinds, bounds=bounds)
    plan = make_plan(text_names(frame), cells, replace(options, find_relations=False))
    if not plan.columns:
        reasons = f": column {listed(plan.decisions)}" if plan.decisions else ""
        raise QimputeError(
            f"No column can go into the circuit{reasons}. Pass a table with observed labels or "
            "numbers, or name a column's kind in `kinds`."
        )
    rows = training_rows(plan, cells, seed)
    values = {at: column.values(cells[at].take(rows)) for at, column in plan.columns.items()}
    layout = lay_out(plan.columns, values, max_qubits, bins)
    warn_of_gaps_left(reason for at, reason in plan.unfillable.items() if cells[at].gaps.any())
    states = np.column_stack([part.states(values[part.position]) for part in layout])
    with single_threaded_blas():
        network = learn(layout, states, np.random.default_rng(seed))
    return JointCircuit(plan, network, has_names=frame.has_names)
