"""Warnings that intervals from some draws cannot be trusted, and why."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from qimpute.draws.chains.chain import Chain
from qimpute.draws.chains.convergence import unsettled
from qimpute.draws.chains.equations import ChainedEquations
from qimpute.draws.chains.running import traces_of
from qimpute.errors import InferenceWarning
from qimpute.fitting.linear.ridge import bears_least_squares
from qimpute.tables.decisions import Decision, warn_of
from qimpute.tables.kinds.label_column import LabelColumn

# A few outlying rows refuse every proposal at no harm. This share of a column's gaps is too many.
_MOST_STUCK, _FEWEST_STUCK = 0.04, 3
# Fewer gaps than these hardly move an analysis. Nor does a smaller share, unless it lies far out.
_MANY_GAPS, _LARGE_SHARE = 20, 0.15
# Posterior draws are normal approximations, which need so many cells, and so many of each answer.
_FEWEST_CELLS, _FEWEST_EVENTS = 20, 10

_doubt = partial(warn_of, category=InferenceWarning)


def warn_of_data(equations: ChainedEquations) -> None:
    """Warns of the columns with many gaps whose observed cells cannot support an interval."""
    plan, outside, few, crowded = equations.plan, [], [], []
    for at, gaps in equations.open.items():
        name, column, values = plan.names[at], plan.columns[at], equations.values[at]
        known, n_gaps = values[~np.isnan(values)], np.count_nonzero(gaps)
        if at not in plan.targets or n_gaps < _MANY_GAPS:
            continue
        if (own := equations.outside[name]).is_large:
            outside.append(Decision(name, f"has {own.share:.0%} of its gaps outside: {own.reason}"))
        if n_gaps < _LARGE_SHARE * len(gaps):
            continue
        read = equations.predictors.keys() & plan.own_predictors.get(at, equations.predictors)
        n_features = sum(len(equations.predictors[it].features) for it in read - {at})
        is_yes_no = isinstance(column, LabelColumn) and len(column.levels) == 2
        rate = float(known.mean()) if is_yes_no else None
        if len(known) < _FEWEST_CELLS:
            few.append(Decision(name, f"has only {len(known)} observed cells"))
        elif is_yes_no and (rarer := min(known.sum(), len(known) - known.sum())) < _FEWEST_EVENTS:
            few.append(Decision(name, f"has its rarer answer in only {rarer:.0f} observed cells"))
        elif not (equations.guide or bears_least_squares(n_features, len(known), rate)):
            crowded.append(Decision(name, f"has {len(known):,} cells for {n_features:,} features"))
    _doubt(
        "Intervals may be wrong, as many gaps lie where their column was never observed",
        outside,
        "Their draws carry on a trend that no data can check. Try other assumptions with `delta`, "
        "or analyse only the rows that were covered.",
    )
    _doubt(
        "Too little is observed for intervals to be trusted",
        few,
        "Leave such a column out of the analysis, or report its observed cells alone.",
    )
    _doubt(
        "There are too few rows to estimate every effect, so weak ones are shrunk towards zero",
        crowded,
        "Give your formula as `analysis`, whose terms are not shrunk, or name fewer `predictors`.",
    )


def warn_of_chains(equations: ChainedEquations, chains: Sequence[Chain]) -> None:
    # The analysis's own trace comes after the table's columns.
    traces, names = traces_of(chains), [*equations.plan.names, "(the analysis)"]
    n_sweeps = max((trace.shape[1] for trace in traces.values()), default=0)
    _doubt(
        f"The chains have not settled after {n_sweeps} sweeps, so intervals may be wrong",
        (Decision(names[at], "still drifts or differs between chains") for at in unsettled(traces)),
        f"Draw again with sweeps={4 * n_sweeps} (--sweeps {4 * n_sweeps}), and look at the traces.",
    )
    stuck = {at: np.mean([chain.stuck[at] for chain in chains]) for at in chains[0].stuck}
    _doubt(
        "The analysis accepts too few proposals, so intervals may be wrong",
        (
            Decision(names[at], f"had all of them refused in {n_stuck:,.0f} of its gaps")
            for at, n_stuck in stuck.items()
            if n_stuck > max(_MOST_STUCK * len(chains[0].drawn[at]), _FEWEST_STUCK)
        ),
        "The formula may fit the outcome almost exactly, or be undefined for the drawn values. "
        "Declare an exact formula in `relations`, or raise `sweeps`.",
    )
