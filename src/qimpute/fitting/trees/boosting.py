"""Rules: small boosted trees on what the main effects leave, averaged over held-out folds."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qimpute.arrays import Codes, Floats, Indices
from qimpute.bits.readout import Link
from qimpute.bits.signals import Signals
from qimpute.fitting.trees.binning import Binning, Bins
from qimpute.model.angle_sum import CHILD, Forest
from qimpute.runtime.kernels import kernel
from qimpute.sampling.rows import tickets
from qimpute.sampling.weights import total_weight, weighed, weights_at

# With fewer rows, the held-out fold has too few to tell whether a tree helps.
MIN_ROWS = 12
# However few the rows, a tree may have this many leaves; held-out rows stop any overfitting.
_MIN_LEAVES = 12
_FOLDS = 5
# More rows hardly improve a tree's shape. Its angles are refitted on all of them.
_MAX_GROWING_ROWS = 32_000
# A second set of trees that would get a smaller share of the blend is not worth its gates.
_MIN_SHARE = 0.15
# The main effects' share of a blend is drawn towards this one, as if by so many typical rows.
_PRIOR_ROWS, _PRIOR_SHARE = 200, 0.6
# Trees that remove less of the held-out loss than this earn no further fold.
_WORTHWHILE = 0.005
# The mass of one effective row: fine enough for any weight that matters, and no sum overflows.
_MAX_MASS_PER_ROW, _MAX_MASS = 256, 2**30

_boost = kernel("boost")


class Growth(NamedTuple):
    # The share of a leaf's mean residual that its rule adds.
    rate: float
    # Each tree may have one more leaf than the one before, and none more than 128.
    first_leaves: int
    max_leaves: int
    min_rows: int
    # A leaf's angle is shrunk as if it had so many more rows without a residual.
    damping: float
    # Trees without progress on the held-out rows after which growing stops.
    patience: int
    # Up to this many rows, a leaf tries a few random thresholds, which overfits less.
    few_rows: int = 0


class Boosting(NamedTuple):
    growth: Growth
    max_trees: int
    # Each tree may split this share of the signals, so that trees differ and cost less.
    feature_share: float
    max_folds: int
    # Trees times rows after which no further fold is begun: many rows need little averaging.
    effort: int
    # Trees that remove more of the held-out loss than this are also grown without main effects.
    blend_above_gain: float
    always_blends: bool = False
    # A tree has at most one leaf per so many rows.
    rows_per_leaf: int = 1
    # Trees are dropped unless they remove the held-out loss of so many rows, as chance ones may.
    least_gain_in_rows: float = 0.0


class _Task(NamedTuple):
    binning: Binning
    bins: Bins
    y: Floats
    link: Link
    # Whole numbers in proportion to the rows' weights, and that of one effective row.
    masses: Codes | None
    mass_per_row: int


class _Run(NamedTuple):
    forest: Forest
    # The share of the held-out loss that the trees removed, and the errors that they left.
    gain: float
    errors: Floats


class Rules(NamedTuple):
    """The angle is `share` of the main effects, the rest of `flat`, and the forest."""

    forest: Forest = Forest()
    share: float = 1.0
    flat: float = 0.0
    # The rows that some fold held out, and the blend's errors on them. None if no tree helped.
    held_out: tuple[Indices, Floats] | None = None


def fit_rules(
    binning: Binning,
    signals: Signals,
    y: Floats,
    theta: Floats,
    boosting: Boosting,
    rng: np.random.Generator,
    link: Link,
    weights: Floats | None = None,
    groups: Indices | None = None,
) -> Rules:
    """Trees that move the main effects `theta` towards `y`: outcomes of 0 and 1, or else angles.

    A number's main effects may be in the trees' way, as with repeated records, or rest on few rows.
    Then trees are also grown from a flat angle, and held-out rows decide the blend of the two.
    `weights` are positive, and in effective rows.
    """
    if (n_rows := len(y)) < MIN_ROWS or not binning.splitters:
        return Rules()
    task = _Task(binning, binning.bins(signals), y, link, *_masses(weights))
    n_effective, growth = total_weight(weights, n_rows), boosting.growth
    bearable = max(int(n_effective) // boosting.rows_per_leaf, _MIN_LEAVES)
    growth = growth._replace(
        max_leaves=min(growth.max_leaves, bearable),
        min_rows=growth.min_rows * task.mass_per_row,
        damping=growth.damping * task.mass_per_row,
    )
    n_held_out = max(n_rows // _FOLDS, n_rows - _MAX_GROWING_ROWS)
    shuffled = rng.permutation(n_rows)
    if groups is not None:
        shuffled = np.argsort(tickets(groups, int(rng.integers(2**32))), kind="stable")
    flat = link.angle_for(weighed(y, weights).sum() / n_effective)
    on_main: list[_Run] = []
    on_flat: list[_Run] = []
    held_out: list[Indices] = []
    share = 1.0
    while len(on_main) < boosting.max_folds:
        order = np.roll(shuffled, len(on_main) * n_held_out) if on_main else shuffled
        held_out.append(np.sort(order[-n_held_out:]))
        fold = task, held_out[-1], boosting, growth, rng
        on_main.append(_boosted(theta, *fold))
        gain = sum(run.gain for run in on_main) / len(on_main)
        is_promising = boosting.always_blends or gain > boosting.blend_above_gain
        if share < 1 or (is_promising and not link.is_binary and len(on_main) == 1):
            on_flat.append(_boosted(np.full(n_rows, flat), *fold))
            share = _best_share(on_main, on_flat, weights_at(weights, np.concatenate(held_out)))
        if gain < _WORTHWHILE and share == 1:
            break
        if n_rows * sum(len(run.forest.roots) for run in on_main + on_flat) > boosting.effort:
            break
    if gain * n_held_out < boosting.least_gain_in_rows:
        return Rules()
    weighted = [(run.forest, share / len(on_main)) for run in on_main]
    weighted += [(run.forest, (1 - share) / len(on_flat)) for run in on_flat]
    forest = _summed([item for item in weighted if item[1]])
    if gain < _WORTHWHILE and share == 1:
        return Rules(forest, share, flat)
    errors = np.concatenate([run.errors for run in on_main])
    if share < 1:
        errors = share * errors + (1 - share) * np.concatenate([run.errors for run in on_flat])
    return Rules(forest, share, flat, (np.concatenate(held_out), errors))


def _boosted(
    theta: Floats,
    task: _Task,
    held_out: Indices,
    boosting: Boosting,
    growth: Growth,
    rng: np.random.Generator,
) -> _Run:
    """Grows trees, and keeps as many as help the held-out rows. `growth` counts rows by mass."""
    binning, (n_features, n_rows) = task.binning, task.bins.shape
    capacity = boosting.max_trees * 2 * growth.max_leaves
    nodes, angles = np.empty((capacity, 4), dtype=np.int32), np.empty(capacity)
    roots = np.empty(boosting.max_trees + 1, dtype=np.int32)
    errors, gain = np.empty(len(held_out)), np.empty(1)
    n_trees = _boost(
        bins=task.bins,
        n_rows=n_rows,
        n_features=n_features,
        signals=binning.signals,
        starts=binning.starts,
        tops=binning.tops,
        is_label=binning.is_label,
        y=task.y,
        theta=theta,
        masses=task.masses,
        link=task.link,
        held_out=held_out,
        n_held_out=len(held_out),
        seed=int(rng.random() * 2**53),
        max_trees=boosting.max_trees,
        n_chosen=math.ceil(boosting.feature_share * n_features),
        **growth._asdict(),
        roots=roots,
        node_fields=nodes,
        angles=angles,
        errors=errors,
        gain=gain,
    )
    end = roots[n_trees]
    return _Run(Forest(roots[:n_trees], nodes[:end], angles[:end]), gain.item(), errors)


def _masses(weights: Floats | None) -> tuple[Codes | None, int]:
    if weights is None:
        return None, 1
    # Rounding adds at most 1 a row.
    per_row = int(min((_MAX_MASS - len(weights)) / weights.sum(), _MAX_MASS_PER_ROW))
    return np.maximum(np.rint(weights * per_row), 1).astype(np.int32), per_row


def _best_share(on_main: list[_Run], on_flat: list[_Run], weights: Floats | None) -> float:
    main = np.concatenate([run.errors for run in on_main[: len(on_flat)]])
    flat = np.concatenate([run.errors for run in on_flat])
    # The median, so that a few rows with nothing to go on cannot dilute an exact relation.
    prior = _PRIOR_ROWS * min(_middle(main**2), _middle(flat**2)) + 1e-300
    if weights is not None:
        main, flat = main * np.sqrt(weights), flat * np.sqrt(weights)
    share = (flat @ (flat - main) + prior * _PRIOR_SHARE) / ((flat - main) @ (flat - main) + prior)
    return 1.0 if share > 1 - _MIN_SHARE else max(float(share), 0.0)


def _middle(values: Floats) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def _summed(weighted: Sequence[tuple[Forest, float]]) -> Forest:
    """The forests, whose nodes this renumbers in place, each times its weight."""
    offset = len(weighted[0][0].nodes)
    for forest, _ in weighted[1:]:
        forest.roots[:] += offset
        forest.nodes[:, CHILD] += offset * (forest.nodes[:, CHILD] > 0)
        offset += len(forest.nodes)
    return Forest(
        np.concatenate([forest.roots for forest, _ in weighted]),
        np.concatenate([forest.nodes for forest, _ in weighted]),
        np.concatenate([forest.angles * weight for forest, weight in weighted]),
    )
