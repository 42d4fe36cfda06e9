"""Which known cells to hide, under each mechanism of missingness."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.stats import rankdata

from qimpute.arrays import Bits, Floats
from qimpute.tables.companions import companions
from qimpute.tables.linked import linked_sets

MECHANISMS = {
    "MCAR": "completely at random",
    "MAR": "more often where a related column is high",
    "MNAR": "more often where their own value is high",
}
# The highest rank is hidden with twice the mean chance.
MAX_SHARE = 0.5
_MOST_CANDIDATES = 50
_ALWAYS_SHOWN = 2


def hidden_cells(
    values: Mapping[int, Floats],
    targets: Sequence[int],
    mechanism: str,
    share: float,
    n_rounds: int,
    rng: np.random.Generator,
) -> Iterator[dict[int, Bits]]:
    """Per round, each target's hidden cells. Under MCAR, 1 / share rounds hide none twice."""
    ranks = {at: _centred_ranks(column) for at, column in values.items()}
    phases = {at: rng.random(len(values[at])) for at in targets}
    _join_companions(phases, {at: np.isnan(values[at]) for at in targets}, rng)
    order = rng.permutation(targets).tolist()
    for turn in range(n_rounds):
        # MAR may read only cells that stay in sight, so the columns are hidden one after another.
        shown = [ranks[at] for at in values if at not in phases]
        hidden = {}
        for at in order:
            if mechanism == "MAR" and shown:
                tilt = _most_related(ranks[at], shown[-_MOST_CANDIDATES:])
            else:
                tilt = ranks[at] * (mechanism == "MNAR")
            known = ~np.isnan(values[at])
            hidden[at] = known & ((phases[at] - turn * share) % 1 < share * (1 + tilt))
            if np.count_nonzero(known & ~hidden[at]) < _ALWAYS_SHOWN:
                hidden[at][:] = False
            shown.append(ranks[at] * ~hidden[at])
        yield hidden
        # The column that came first had nothing to depend on.
        order.reverse()


def _join_companions(
    phases: dict[int, Floats], gaps: dict[int, Bits], rng: np.random.Generator
) -> None:
    """Columns that go missing together are hidden together, in the patterns of the real gaps.

    Each row takes the pattern of a real one, and the cells of that pattern share their phase.
    """
    for group in linked_sets([at, *others] for at, others in companions(gaps).items()):
        real = np.flatnonzero(np.any([gaps[at] for at in group], axis=0))
        n_rows = len(gaps[group[0]])
        examples, shared = rng.choice(real, n_rows), rng.random(n_rows)
        for at in group:
            phases[at] = np.where(gaps[at][examples], shared, phases[at])


def _centred_ranks(values: Floats) -> Floats:
    """From -1 to 1 with mean 0, and 0 at a gap. Labels rank by their codes."""
    ranks, known = np.zeros(len(values)), ~np.isnan(values)
    ranks[known] = (2 * rankdata(values[known]) - 1) / np.count_nonzero(known) - 1
    return ranks


def _most_related(ranks: Floats, candidates: list[Floats]) -> Floats:
    return max(candidates, key=lambda other: abs(ranks @ other) / (np.linalg.norm(other) or 1.0))
