"""Which known cells to hide, under each mechanism of missingness."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from qimpute.arrays import Bits, Floats, Indices, centred_ranks
from qimpute.planning.companions import companions
from qimpute.tables.linked import linked_sets
from qimpute.tables.rows import Arrangement
from qimpute.ties import first_best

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
    arrangement: Arrangement | None = None,
) -> Iterator[dict[int, Bits]]:
    """Per round, each target's hidden cells. Under MCAR, 1 / share rounds hide none twice."""
    ranks = {at: centred_ranks(column) for at, column in values.items()}
    gaps = {at: np.isnan(values[at]) for at in targets}
    phases = {at: rng.random(len(own))[_pieces(own, arrangement, rng)] for at, own in gaps.items()}
    _join_companions(phases, gaps, arrangement, rng)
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


def _pieces(gaps: Bits, arrangement: Arrangement | None, rng: np.random.Generator) -> Indices:
    """Number the pieces of rows that are hidden together: runs or groups, like the real gaps."""
    every = np.arange(len(gaps))
    if arrangement is None or not gaps.any():
        return every
    (starts, lengths), pieces = arrangement.runs(gaps), every
    is_whole = lengths == arrangement.sizes[arrangement.groups[starts]]
    if arrangement.structure.time is not None and not is_whole.all():
        pieces = np.searchsorted(rng.choice(lengths[~is_whole], len(gaps)).cumsum(), every, "right")
    in_whole = rng.random(len(arrangement.sizes)) < lengths[is_whole].sum() / lengths.sum()
    pieces = np.where(in_whole[arrangement.groups], -1 - arrangement.groups, pieces)
    return np.unique(pieces, return_inverse=True)[1][arrangement.places]


def _join_companions(
    phases: dict[int, Floats],
    gaps: dict[int, Bits],
    arrangement: Arrangement | None,
    rng: np.random.Generator,
) -> None:
    """Columns that go missing together are hidden together, in the patterns of the real gaps.

    Each row takes the pattern of a real one, and the cells of that pattern share their phase.
    """
    for group in linked_sets([at, *others] for at, others in companions(gaps).items()):
        has_gap = np.any([gaps[at] for at in group], axis=0)
        real, n_rows = np.flatnonzero(has_gap), len(has_gap)
        pieces = _pieces(has_gap, arrangement, rng)
        examples, shared = rng.choice(real, n_rows)[pieces], rng.random(n_rows)[pieces]
        for at in group:
            phases[at] = np.where(gaps[at][examples], shared, phases[at])


def _most_related(ranks: Floats, candidates: list[Floats]) -> Floats:
    strengths = [abs(ranks @ other) / (np.linalg.norm(other) or 1.0) for other in candidates]
    return candidates[first_best(strengths)]
