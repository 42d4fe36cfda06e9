"""Running all chains until they have settled."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qimpute.arrays import Floats
from qimpute.draws.chains.chain import Chain, Stretch, run_chain
from qimpute.draws.chains.convergence import unsettled
from qimpute.draws.chains.equations import ChainedEquations
from qimpute.model.column_model import ColumnModel, ModelsAndColumns
from qimpute.quantum.backend import Backend
from qimpute.runtime.parallel import (
    cluster_map,
    n_workers,
    parallel_map,
    process_map,
    single_threaded_blas,
)

# Unsettled chains double their length, up to this. Fewer sweeps than the default ask for speed,
# and are not added to.
_DEFAULT_SWEEPS, _MOST_SWEEPS = 8, 32
# With fewer rows, threads mostly wait for the interpreter's lock. With more, they need no copies.
_ROWS_FOR_THREADS = 30_000
# A qubit's fit has a fixed cost, as if for so many more rows. Processes take a second to start,
# which pays if all fits together have the second number of rows.
_ROWS_PER_OVERHEAD, _WORTH_PROCESSES = 2000, 3_000_000


class Workers(NamedTuple):
    n_jobs: int | None
    backend: Backend | None
    client: Any


def settled_chains(
    equations: ChainedEquations, m: int, sweeps: int, workers: Workers
) -> tuple[list[Chain], list[Stretch]]:
    """The chains, and the stretches in which they were run."""
    chains: Sequence[Chain | None] = [None] * m
    stretches: list[Stretch] = []

    def run(stretch: Stretch) -> list[Chain]:
        stretches.append(stretch)
        work, jobs = partial(_run_on, equations, stretch), list(enumerate(chains))
        if workers.client is not None:
            return cluster_map(work, jobs, workers.client, "Drawing")
        spread, n_jobs = _sharing_out(equations, stretch, m, workers.n_jobs)
        with single_threaded_blas():  # The caller's thread may be the only one allowed to.
            return spread(work, jobs, n_jobs, "Drawing")

    # Shots are paid for, so a measured chain is not run on.
    chains = run(Stretch(range(sweeps), workers.backend))
    may_run_on = sweeps >= _DEFAULT_SWEEPS and not workers.backend
    while may_run_on and 2 * sweeps <= _MOST_SWEEPS and unsettled(traces_of(chains)):
        chains = run(Stretch(range(sweeps, sweeps := 2 * sweeps)))
    return chains, stretches


def _sharing_out(
    equations: ChainedEquations, stretch: Stretch, m: int, n_jobs: int | None
) -> tuple[Callable[..., list[Chain]], int | None]:
    """How to run the chains side by side, and on how many cores. The result is the same."""
    each = equations.conditionals
    if stretch.backend or m == 1 or not each:
        return parallel_map, 1
    if max(len(it.training) for it in each) >= _ROWS_FOR_THREADS:
        return parallel_map, n_jobs
    cost = sum(it.n_qubits * (len(it.training) + _ROWS_PER_OVERHEAD) for it in each)
    is_long = m * len(stretch.sweeps) * cost >= _WORTH_PROCESSES
    return (process_map, n_jobs) if is_long and n_workers(n_jobs) > 1 else (parallel_map, 1)


def _run_on(equations: ChainedEquations, stretch: Stretch, job: tuple[int, Chain | None]) -> Chain:
    index, so_far = job
    with single_threaded_blas():
        chain = run_chain(equations, index, stretch, so_far)
    # Circuits are kept only where measured shots make the chain impossible to repeat.
    return chain if stretch.backend else chain._replace(models={})


def last_models(
    prepare: Callable[[], ChainedEquations],
    stretches: Sequence[Stretch],
    measured: Sequence[dict[int, list[ColumnModel]]],
    index: int,
    at: int,
) -> ModelsAndColumns:
    """A column's models in one chain's last sweep. Unless it was measured, it is run again."""
    with single_threaded_blas():
        equations, models, chain = prepare(), measured[index], None
        for stretch in () if models else stretches:
            chain = run_chain(equations, index, stretch, chain)
            models = chain.models
    return models.get(at, []), equations.start.columns


def traces_of(chains: Sequence[Chain]) -> dict[int, Floats]:
    return {at: np.array([chain.traces[at] for chain in chains]) for at in chains[0].traces}
