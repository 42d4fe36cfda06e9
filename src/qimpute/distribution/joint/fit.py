"""`fit_joint`: from a table to one circuit whose measurement is a row.

The table may have gaps of its own, so the chain is fitted by Monte Carlo EM. Each round draws the
gaps exactly from the chain so far, and refits the chain to the completed rows. That climbs the
likelihood of the observed cells, which is the right thing to climb if values are missing at random.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
from scipy.special import xlogy

from qimpute.arrays import Codes, Floats, Indices
from qimpute.checks import checked_count, seed_from
from qimpute.circuit.gates import Gate
from qimpute.circuit.rules import Rule
from qimpute.distribution.joint.circuit import JointCircuit
from qimpute.distribution.joint.layout import MAX_QUBITS, ColumnQubits, lay_out
from qimpute.distribution.joint.network import Network, complete
from qimpute.distribution.joint.rule_search import Tally, find_rules, holding
from qimpute.errors import QimputeError, listed
from qimpute.fitting.training_rows import training_rows
from qimpute.options import Options
from qimpute.planning.table import make_plan
from qimpute.runtime.parallel import single_threaded_blas
from qimpute.runtime.progress import report
from qimpute.tables.decisions import warn_of_gaps_left
from qimpute.tables.frames import as_frame
from qimpute.tables.names import text_names

DEFAULT_QUBITS = 20
# An incomplete row is completed several times over, so that the draws' noise is well below the
# data's own. Many rows need, and can afford, fewer copies.
_COMPLETIONS, _MAX_COPIES = 20_000, 32
# EM ends when so many rounds in a row have added less than this to the mean log-likelihood.
_PATIENCE, _TOLERANCE, _MAX_ROUNDS = 2, 2e-4, 40
# Rules test only a column's coarsest forks, as the search's time grows with their number.
_MAX_TESTS_PER_COLUMN = 64

# Per fork of every column: the rules of its last qubit, given that the readings before hold.
_ForkRules = dict[Gate, list[Rule]]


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
        network = _learn(layout, states, np.random.default_rng(seed))
    return JointCircuit(plan, network, has_names=frame.has_names)


def _learn(layout: list[ColumnQubits], states: Codes, rng: np.random.Generator) -> Network:
    """Fit the chain to `states`, which is rows by columns, and negative at a gap."""
    order = chain_order(states)
    layout, states = [layout[at] for at in order], states[:, order]
    gaps = states < 0
    is_whole = ~gaps.any(axis=1)
    partial = states[~is_whole & ~gaps.all(axis=1)]
    if not len(partial):
        return _network(layout, _refit(layout, states[is_whole], np.ones(is_whole.sum()), {}))

    copies = int(np.clip(_COMPLETIONS // len(partial), 1, _MAX_COPIES))
    rows = np.vstack([states[is_whole], np.repeat(partial, copies, axis=0)])
    weights = np.where((rows < 0).any(axis=1), 1 / copies, 1.0)
    rules: _ForkRules = {}
    for part, own in zip(layout, states.T, strict=True):  # independent columns, to start from
        observed = own[own >= 0, None]
        rules |= _refit([part], observed, np.ones(len(observed)), {})

    best, best_score, idle = rules, -np.inf, 0
    for done in range(_MAX_ROUNDS):
        report("Fitting the joint circuit", done, _MAX_ROUNDS)
        completed, evidence = complete(_network(layout, rules).by_column, rows, rng)
        score = np.average(np.log(evidence), weights=weights)
        idle = 0 if score > best_score + _TOLERANCE else idle + 1
        if score > best_score:
            best, best_score = rules, score
        if idle == _PATIENCE:
            break
        rules = _refit(layout, completed, weights, rules)
    return _network(layout, best)


def _refit(
    layout: Sequence[ColumnQubits], states: Codes, weights: Floats, before: _ForkRules
) -> _ForkRules:
    """Fit every fork to complete rows, starting from its rules `before`."""
    rules: _ForkRules = {}
    tests: list[Gate] = []
    readings = np.zeros(len(states), dtype=np.intp)
    for part, own in zip(layout, states.T, strict=True):
        spelled = [sum(bit << at for at, bit in part.reading(s)) for s in range(part.n_states)]
        readings |= np.array(spelled)[own]
        distinct, of_row = np.unique(readings, return_inverse=True)
        counts = np.bincount(of_row, weights).astype(float)
        for fork in part.forks():
            tally = _tally(part, fork, distinct, counts)
            rules[fork] = find_rules(tally, tests, before.get(fork, ()))
        tests += sorted(part.forks(), key=len)[:_MAX_TESTS_PER_COLUMN]
    return rules


def _tally(part: ColumnQubits, fork: Gate, readings: Indices, counts: Floats) -> Tally:
    reaches = holding([fork[:-1]], readings)[0] > 0
    readings, counts = readings[reaches], counts[reaches]
    own_bits = sum(1 << qubit for qubit in part.qubits)
    earlier, group = np.unique(readings & ~own_bits, return_inverse=True)
    outcomes = np.zeros((2, len(earlier)))
    np.add.at(outcomes, (readings >> fork[-1][0] & 1, group), counts)
    return Tally(earlier, *outcomes)


def _network(layout: list[ColumnQubits], rules: _ForkRules) -> Network:
    per_qubit: dict[int, list[Rule]] = {qubit: [] for part in layout for qubit in part.qubits}
    for fork, own in rules.items():
        per_qubit[fork[-1][0]] += [Rule(controls + fork[:-1], delta) for controls, delta in own]
    return Network(layout, per_qubit)


def chain_order(states: Codes) -> list[int]:
    """Order the columns outwards from the hub of their tree of dependence (Chow and Liu, 1968).

    A column that many others depend on then comes before them. Placed last, its one angle would
    have to combine all of their effects, and those seldom add up.
    """
    n_columns = states.shape[1]
    shared = np.zeros((n_columns, n_columns))
    for a, b in combinations(range(n_columns), 2):
        both = states[:, [a, b]].astype(np.intp)
        shared[a, b] = _shared_information(*both[(both >= 0).all(axis=1)].T)
    tree = minimum_spanning_tree(np.triu(1 + shared.max() - shared, k=1))
    hub = ((tree + tree.T).toarray() > 0).sum(axis=0).argmax()
    return breadth_first_order(tree, hub, directed=False, return_predecessors=False).tolist()


def _shared_information(first: Indices, second: Indices) -> float:
    """The mutual information, less what chance gives columns with so many states."""
    if not len(first):
        return 0.0
    pairs = first * (second.max() + 1) + second
    shares = [np.unique(own, return_counts=True)[1] / len(own) for own in (first, second, pairs)]
    of_first, of_second, of_pairs = (-xlogy(own, own).sum() for own in shares)
    chance = (len(shares[0]) - 1) * (len(shares[1]) - 1) / (2 * len(first))
    return float(of_first + of_second - of_pairs - chance)
