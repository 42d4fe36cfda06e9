"""Multiple imputation: from the user's options to chains, and from chains to tables."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from qimpute.arrays import Bits, Floats
from qimpute.checks import checked_count, checked_jobs, seed_from
from qimpute.draws.adjustments import checked_shifts, shifted, wanted_gaps, widened
from qimpute.draws.archive import Contents
from qimpute.draws.chains.equations import ChainedEquations, Request, absent_cells
from qimpute.draws.chains.running import Workers, last_models, settled_chains, traces_of
from qimpute.draws.doubts import warn_of_chains, warn_of_data
from qimpute.draws.purpose import Purpose, formula_frame
from qimpute.draws.result import Draws
from qimpute.errors import QimputeError
from qimpute.fitting.budget import Budget
from qimpute.model.valid_cells import Completion, GivenValues, Guesses, warn_of_broken
from qimpute.options import Options, options_among
from qimpute.planning.plan import Plan
from qimpute.planning.table import make_plan
from qimpute.quantum.backend import Backend
from qimpute.runtime.parallel import single_threaded_blas
from qimpute.tables.cells import Cells
from qimpute.tables.decisions import warn_of_gaps_left
from qimpute.tables.frames import as_frame
from qimpute.tables.kinds.blanks import warn_of_blanks
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.markers import marked_frame
from qimpute.tables.names import by_position, text_names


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
    backend: Backend | None = None,
    n_jobs: int | None = None,
    client: Any = None,
    missing: Sequence[Any] | Mapping[Any, Any] | None = None,
    scales: Mapping[Any, str] | None = None,
    relations: Sequence[str] | None = None,
    find_relations: bool = True,
    applies: Mapping[Any, str] | None = None,
    group: Any = None,
    time: Any = None,
    past_only: bool = False,
    analysis: str | None = None,
    family: str = "gaussian",
    weights: Any = None,
) -> Draws:
    """Draw m completed tables by chained equations, for analyses with valid intervals.

    Args:
        table: A NumPy array or a pandas, polars or pyarrow table. A Dask frame is gathered into
            memory, and its draws are pandas frames.
        m: The number of tables, each from a chain of its own.
        random_state: The same seed gives the same tables, whatever `n_jobs` or `client` is.
        sweeps: How often each chain goes through the columns. From 8 to 16, chains that have not
            settled by then run on, for up to 32 in all.
        analysis: The formula that the tables are for, such as "y ~ x * z". Draws then keep its
            interactions and curves, and `draws.pool()` fits it.
        family: The analysis's model: "gaussian", "binomial", "poisson", or "cox" for a formula
            such as "Surv(t, event) ~ x".
        weights: The name of a column of survey weights.
        columns, predictors, kinds, bounds, max_gates, max_qubits, n_jobs: As for `QuantumImputer`.
        missing, scales, relations, find_relations, applies, group, time, past_only: Likewise.
        where: Which gaps to fill: a yes/no table of the same shape, or a dict of yes/no columns.
            The other gaps stay, and count as "not applicable".
        delta: A column's name to an amount that is added to its drawn numbers.
        backend: A `Backend` that measures the circuits of each chain's last sweep.
        client: A `dask.distributed.Client` on whose workers the chains run.

    Examples:
        >>> import numpy as np, pandas as pd
        >>> from qimpute import multiple_impute
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 500))
        >>> table = pd.DataFrame({"x": x, "y": 2 * x + noise})
        >>> table.loc[:99, "x"] = None
        >>> draws = multiple_impute(table, m=5, analysis="y ~ x")
        >>> draws
        <Draws: 5 tables, each with 100 drawn cells>
        >>> round(draws.pool().estimate["x"])
        2
    """
    options = options_among(locals())
    return draw_tables(
        table, options, m, sweeps, where, delta, backend, client, analysis, family, weights
    )


def draw_tables(
    table: Any,
    options: Options,
    m: int,
    sweeps: int,
    where: Any = None,
    delta: Mapping[Any, Any] | None = None,
    backend: Backend | None = None,
    client: Any = None,
    analysis: str | None = None,
    family: str = "gaussian",
    weights: Any = None,
) -> Draws:
    m, sweeps = checked_count("m", m, 1), checked_count("sweeps", sweeps, 1)
    budget = Budget.of(replace(options, ansatz="adaptive"))
    seed, n_jobs = seed_from(options.random_state), checked_jobs(options.n_jobs)
    if backend is not None and client is not None:
        raise QimputeError(
            "A backend is driven from this process. Pass backend or client, not both."
        )
    # A copy, so that later changes to the table do not reach the draws.
    frame = marked_frame(as_frame(table).filled({}), options)
    names, cells = text_names(frame), frame.all_cells()
    purpose = Purpose(analysis, family, weights)
    row_weights, formula = purpose.checked(frame, options)
    plan = make_plan(names, cells, options)
    shifts = checked_shifts(plan, delta)
    to_draw = {at: gaps for at, gaps in enumerate(wanted_gaps(where, frame, cells)) if gaps.any()}
    warn_of_gaps_left(plan.unfillable[at] for at in to_draw if at in plan.unfillable)
    # Predictors that are not to be filled are drawn too, as the others' circuits read them.
    to_draw = {at: gaps for at, gaps in to_draw.items() if at in plan.columns}
    targets = [at for at in plan.targets if at in to_draw]
    if where is None:
        warn_of_blanks(names, cells, targets, options)

    scaled = list(by_position(options.scales, names, "scales"))
    analysed = (formula, formula_frame(frame, formula.columns)) if formula else None
    request = Request(to_draw, budget, seed, scaled, row_weights, analysed)

    def prepare() -> ChainedEquations:
        with single_threaded_blas():
            return ChainedEquations(plan, frame.all_cells(), request)

    equations = prepare()
    chains, stretches = settled_chains(equations, m, sweeps, Workers(n_jobs, backend, client))
    warn_of_data(equations)
    warn_of_chains(equations, chains)
    columns = dict(plan.columns)
    for at, support in equations.supports.items():
        column = support.with_limits(cast(NumberColumn, columns[at]))
        columns[at] = widened(column, shifts.get(at, 0))
    plan_with_room = replace(plan, columns=columns)
    rng, values = np.random.default_rng([seed, 0, 2]), [dict(chain.drawn) for chain in chains]
    for own in values:
        for at in own:
            own[at] = shifted(plan.columns[at], own[at], shifts.get(at, 0), rng)
    drawn = valid_draws(plan_with_room, cells, to_draw, values, first=shifts)
    drawn = [{at: guesses[at] for at in targets} for guesses in drawn]
    traces = {names[at]: trace for at, trace in traces_of(chains).items() if at in targets}
    contents = Contents(frame, plan_with_room, drawn, traces, purpose)
    return Draws(contents, partial(last_models, prepare, stretches, [it.models for it in chains]))


def valid_draws(
    plan: Plan,
    cells: Sequence[Cells] | Mapping[int, Cells],
    to_draw: Mapping[int, Bits],
    tables: Sequence[Mapping[int, Floats]],
    first: Collection[int] = (),
) -> list[dict[int, Guesses]]:
    """Returns each table's draws, moved to values that it may hold. `first` is as for `finish`."""
    observed, absent = plan.values(cells), absent_cells(plan, cells, to_draw)
    drawn, n_broken = [], np.zeros(len(plan.relations.kept), dtype=int)
    for table in tables:
        values = {at: observed[at].copy() for at in to_draw}
        for at, gaps in to_draw.items():
            values[at][gaps] = table[at]
        completion = Completion(plan, observed, to_draw, absent)
        drawn.append(completion.finish(GivenValues(values), first))
        n_broken = np.maximum(n_broken, completion.n_broken)
    warn_of_broken(plan, n_broken)
    return drawn
