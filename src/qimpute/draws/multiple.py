"""Multiple imputation: from the user's options to chains, and from chains to tables."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from qimpute import options as settings
from qimpute.arrays import Bits, Floats
from qimpute.checks import checked_count
from qimpute.draws.chain import Chain, ChainedEquations
from qimpute.draws.result import Draws
from qimpute.errors import QimputeError
from qimpute.model.column_model import ColumnModel
from qimpute.runtime.parallel import cluster_map, parallel_map, single_threaded_blas
from qimpute.tables.cells import Cells
from qimpute.tables.frames import as_frame
from qimpute.tables.kinds.bounds import as_value
from qimpute.tables.kinds.column import Column, NumberColumn
from qimpute.tables.names import positions_of, text_names
from qimpute.tables.plan import Plan, by_position, make_plan

if TYPE_CHECKING:
    from qimpute.quantum.backend import Backend


def multiple_impute(
    table: Any,
    m: int = 20,
    random_state: Any = 0,
    *,
    sweeps: int = 8,
    columns: Sequence[Any] | None = None,
    predictors: Sequence[Any] | Mapping[Any, Sequence[Any]] | None = None,
    kinds: Mapping[Any, Any] | None = None,
    bounds: Mapping[Any, tuple[Any, Any]] | None = None,
    where: Any = None,
    delta: Mapping[Any, Any] | None = None,
    max_gates: int | None = None,
    max_qubits: int | None = None,
    backend: "Backend | None" = None,
    n_jobs: int | None = None,
    client: Any = None,
) -> Draws:
    """Draw m completed tables by chained equations, for analyses with valid intervals.

    Args:
        table: A NumPy array or a pandas, polars or pyarrow table.
        m: The number of tables, each from a chain of its own.
        random_state: The same seed gives the same tables, whatever `n_jobs` or `client` is.
        sweeps: How often each chain goes through the columns.
        columns, kinds, bounds, max_gates, max_qubits, n_jobs: As for `QuantumImputer`.
        predictors: The columns that circuits may read, or a dict that gives them per column.
        where: Which gaps to fill: a yes/no table of the same shape, or a dict of yes/no columns.
            The other gaps stay, and count as "not applicable".
        delta: A column's name to an amount that is added to its drawn numbers.
        backend: A `Backend` that measures the circuits of each chain's last sweep.
        client: A `dask.distributed.Client` on whose workers the chains run.
    """
    m, sweeps = checked_count("m", m, 1), checked_count("sweeps", sweeps, 1)
    budget = settings.checked_budget("adaptive", max_gates, max_qubits)
    seed, n_jobs = settings.seed_from(random_state), settings.checked_jobs(n_jobs)
    if backend is not None and client is not None:
        raise QimputeError(
            "A backend is driven from this process. Pass backend or client, not both."
        )
    # A copy, so that later changes to the table do not reach the draws.
    frame = as_frame(as_frame(table).filled({}))
    names, cells = text_names(frame), frame.all_cells()
    per_column = predictors if isinstance(predictors, Mapping) else {}
    sources = {
        position: sorted(positions_of(chosen, names, "predictors"))
        for position, chosen in by_position(per_column, names, "predictors").items()
    }
    shared = None if isinstance(predictors, Mapping) else predictors
    plan = make_plan(names, cells, columns, shared, kinds, bounds)
    shifts = _shifts(plan, delta)
    to_draw = {at: gaps for at, gaps in enumerate(_wanted_gaps(where, names, cells)) if gaps.any()}
    settings.warn_of_gaps_left(plan.unfillable[at] for at in to_draw if at in plan.unfillable)
    # Predictors that are not to be filled are drawn too, as the others' circuits read them.
    to_draw = {at: gaps for at, gaps in to_draw.items() if at in plan.columns}
    targets = [position for position in plan.targets if position in to_draw]

    def prepare() -> ChainedEquations:
        with single_threaded_blas():
            return ChainedEquations(plan, frame.all_cells(), to_draw, sources, budget, sweeps, seed)

    run = partial(_run_chain, prepare(), backend=backend)
    if client is None:
        with single_threaded_blas():  # The caller's thread may be the only one allowed to.
            chains = parallel_map(run, range(m), 1 if backend else n_jobs, "Drawing")
    else:
        chains = cluster_map(run, range(m), client, "Drawing")
    measured = [chain.models for chain in chains]

    def models_of(index: int) -> dict[int, ColumnModel]:
        with single_threaded_blas():
            return measured[index] or prepare().run(index).models

    rng, limits = np.random.default_rng([seed, 0, 2]), by_position(bounds, names, "bounds")
    drawn = [
        {at: _shifted(plan.columns[at], chain.drawn[at], shifts.get(at, 0), rng) for at in targets}
        for chain in chains
    ]
    widened = {at: _widened(plan.columns[at], shifts[at], limits.get(at)) for at in shifts}
    return Draws(
        frame,
        replace(plan, columns=plan.columns | widened),
        {position: np.flatnonzero(to_draw[position]) for position in targets},
        drawn,
        {names[at]: np.array([chain.traces[at] for chain in chains]) for at in targets},
        models_of,
    )


def _run_chain(equations: ChainedEquations, index: int, backend: "Backend | None") -> Chain:
    with single_threaded_blas():
        chain = equations.run(index, backend)
    # Circuits are kept only where measured shots make the chain impossible to repeat.
    return chain if backend else chain._replace(models={})


def _wanted_gaps(where: Any, names: list[str], cells: Sequence[Cells]) -> list[Bits]:
    masks: dict[int, Any] = {}
    if isinstance(where, Mapping):
        masks = by_position(where, names, "where")
    elif where is not None:
        frame = as_frame(where)
        keys = text_names(frame) if frame.has_names else frame.names
        if not frame.has_names and len(keys) != len(names):
            raise QimputeError(f"where has {len(keys)} columns, but the table has {len(names)}.")
        masks = by_position(dict(zip(keys, np.asarray(where).T, strict=True)), names, "where")
    gaps = [column.gaps for column in cells]
    for position, mask in masks.items():
        mask = np.asarray(mask)
        if mask.shape != gaps[position].shape or not _is_yes_no(mask):
            raise QimputeError(
                f"where must give True or False for each of the {len(gaps[position]):,} rows of "
                f"column {names[position]!r}."
            )
        gaps[position] = gaps[position] & mask.astype(bool)
    return gaps


def _is_yes_no(mask: Any) -> bool:
    return bool(mask.dtype == bool) or set(mask.tolist()) <= {0, 1}


def _shifts(plan: Plan, delta: Any) -> dict[int, float]:
    shifts = {}
    for position, amount in by_position(delta, plan.names, "delta").items():
        column, name = plan.columns.get(position), plan.names[position]
        if not isinstance(column, NumberColumn):
            raise QimputeError(
                f"delta shifts numbers and dates, and column {name!r} is not filled as one. Leave "
                f"it out, or declare it with kinds={{{name!r}: 'float'}}."
            )
        try:
            shifts[position] = as_value(
                amount, "number" if column.family == "number" else "duration"
            )
        except (TypeError, ValueError, OverflowError):
            shifts[position] = math.nan
        if not math.isfinite(shifts[position]):
            raise QimputeError(
                f"delta for column {name!r} must be a finite number, or a timedelta for a date; "
                f"got {amount!r}."
            )
    return shifts


def _shifted(column: Column, values: Floats, shift: float, rng: np.random.Generator) -> Floats:
    if not shift or not isinstance(column, NumberColumn):
        return values
    if not column.step:
        return values + shift
    # Rounding at random keeps whole numbers whole and the mean shift exact.
    return values + column.step * np.floor(shift / column.step + rng.random(len(values)))


def _widened(column: Column, shift: float, bounds: tuple[Any, Any] | None) -> Column:
    """A shift may leave the observed range, but not the user's bounds."""
    assert isinstance(column, NumberColumn)
    reach = column.step * math.ceil(abs(shift) / column.step) if column.step else abs(shift)
    low_is_open, high_is_open = (
        end in (None, -math.inf, math.inf) for end in bounds or (None, None)
    )
    return replace(
        column,
        floor=column.floor - reach * low_is_open,
        ceiling=column.ceiling + reach * high_is_open,
    )
