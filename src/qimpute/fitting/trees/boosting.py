"""Rules: small boosted trees on what the main effects leave, averaged over held-out folds."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Floats, Indices, Unsigned
from qimpute.bits.signals import Signals
from qimpute.fitting.trees.kernel import Workspace, boost
from qimpute.fitting.trees.splits import COUNT_MASK, RARE_LEVELS_BIN, Bins, Growth
from qimpute.model.angle_sum import CHILD, HIGH, LOW, SIGNAL, Forest
from qimpute.sampling.rows import tickets
from qimpute.sampling.weights import total_weight, weighed, weights_at
from qimpute.tables.kinds.column import MISSING, TOP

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
# A smaller fall in the loss per row is no progress: for a yes/no, and for a standardised number.
_NEGLIGIBLE_BRIER, _NEGLIGIBLE_VARIANCE = 1e-4, 2e-5
# The mass of one effective row: fine enough for any weight that matters, and no sum overflows.
_MAX_MASS_PER_ROW = 256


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


class Splitter(NamedTuple):
    """How trees may split a signal. `tops` has each bin's largest value; `bin_of` starts at -1."""

    signal: int
    is_label: bool
    tops: Signals
    bin_of: Bins

    @classmethod
    def at(cls, signal: int, tops: NDArray[np.integer], *, is_label: bool = False) -> "Splitter":
        """One bin for gaps, then one up to each of `tops`, whose last is the largest value."""
        bins = np.append(0, np.searchsorted(tops, np.arange(tops[-1] + 1)) + 1)
        kept = np.append(MISSING, tops[:RARE_LEVELS_BIN]).astype(np.int32)
        return cls(signal, is_label, kept, np.minimum(bins, RARE_LEVELS_BIN).astype(np.uint8))


class Binning:
    """The signals that one column's trees split, laid out for the kernel."""

    def __init__(self, splitters: Sequence[Splitter]) -> None:
        self.splitters = splitters
        self.signals = np.array([splitter.signal for splitter in splitters], dtype=np.int32)
        self.is_label = np.array([splitter.is_label for splitter in splitters], dtype=np.uint32)
        self.starts = np.cumsum([0, *(len(item.tops) for item in splitters)]).astype(np.uint32)
        self.tops = np.concatenate([*(splitter.tops for splitter in splitters), [TOP]])
        tables = [splitter.bin_of for splitter in splitters]
        self._bin_of = np.concatenate([*tables, np.zeros(1, dtype=np.uint8)])
        self._zeros = np.cumsum([1, *map(len, tables)], dtype=np.int32)[:-1]

    def bins(self, signals: Signals) -> Bins:
        lines = signals.T[self.signals]
        lines += self._zeros[:, None]
        return np.ascontiguousarray(self._bin_of.take(lines).T)

    def on_signals(self, forest: Forest) -> Forest:
        """Restate splits of bins as splits of signals."""
        nodes = forest.nodes.copy()
        splits = nodes[:, CHILD] > 0
        feature, low, high = nodes[splits, SIGNAL], nodes[splits, LOW], nodes[splits, HIGH]
        start = self.starts[feature].astype(np.int64)
        nodes[splits, SIGNAL] = self.signals[feature]
        nodes[splits, LOW] = np.where(low == 0, MISSING, self.tops[start + low - 1] + 1)
        nodes[splits, HIGH] = self.tops[start + high]
        return Forest(forest.roots, nodes, forest.angles)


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
    bins: Bins,
    y: Floats,
    theta: Floats,
    boosting: Boosting,
    rng: np.random.Generator,
    *,
    is_binary: bool,
    groups: Indices | None = None,
    weights: Floats | None = None,
) -> Rules:
    """Trees that move the main effects `theta` towards `y`: outcomes of 0 and 1, or else angles.

    A number's main effects may be in the trees' way, as with repeated records, or rest on few rows.
    Then trees are also grown from a flat angle, and held-out rows decide the blend of the two.
    `weights` are positive, and in effective rows.
    """
    n_rows, n_features = bins.shape
    if n_rows < MIN_ROWS or not n_features:
        return Rules()
    n_held_out = max(n_rows // _FOLDS, n_rows - _MAX_GROWING_ROWS)
    shuffled = rng.permutation(n_rows)
    if groups is not None:
        shuffled = np.argsort(tickets(groups, int(rng.integers(2**32))), kind="stable")
    mean = np.average(y, weights=weights)
    flat = float(np.arcsin(np.sqrt(mean)) if is_binary else mean)
    on_main: list[_Run] = []
    on_flat: list[_Run] = []
    held_out: list[Indices] = []
    share = 1.0
    while len(on_main) < boosting.max_folds:
        order = np.roll(shuffled, len(on_main) * n_held_out) if on_main else shuffled
        rows = bins.take(order, axis=0), y[order], weights_at(weights, order)
        fold = binning, *rows, is_binary, n_held_out, boosting, rng
        on_main.append(_boosted(theta[order], *fold))
        held_out.append(order[-n_held_out:])
        gain = sum(run.gain for run in on_main) / len(on_main)
        is_promising = not is_binary and (
            boosting.always_blends or gain > boosting.blend_above_gain
        )
        if share < 1 or (is_promising and len(on_main) == 1):
            on_flat.append(_boosted(np.full(n_rows, flat), *fold))
            share = _best_share(on_main, on_flat, weights_at(weights, np.concatenate(held_out)))
        if gain < _WORTHWHILE and share == 1:
            break
        if n_rows * sum(len(run.forest.roots) for run in on_main + on_flat) > boosting.effort:
            break
    weighted = [(run.forest, share / len(on_main)) for run in on_main]
    weighted += [(run.forest, (1 - share) / len(on_flat)) for run in on_flat]
    forest = binning.on_signals(summed([item for item in weighted if item[1]]))
    if gain < _WORTHWHILE and share == 1:
        return Rules(forest, share, flat)
    errors = np.concatenate([run.errors for run in on_main])
    if share < 1:
        errors = share * errors + (1 - share) * np.concatenate([run.errors for run in on_flat])
    return Rules(forest, share, flat, (np.concatenate(held_out), errors))


def _boosted(
    theta: Floats,
    binning: Binning,
    bins: Bins,
    y: Floats,
    weights: Floats | None,
    is_binary: bool,
    n_held_out: int,
    boosting: Boosting,
    rng: np.random.Generator,
) -> _Run:
    """The last `n_held_out` rows decide how many trees to keep."""
    (n_rows, n_features), growth = bins.shape, boosting.growth
    n_effective = total_weight(weights, n_rows)
    masses, per_row = _masses(weights, n_rows, n_rows - n_held_out)
    bearable = max(int(n_effective) // boosting.rows_per_leaf, _MIN_LEAVES)
    growth = growth._replace(max_leaves=min(growth.max_leaves, bearable)).in_masses(per_row)
    squares = weighed(y - theta, weights) @ (y - theta)
    scale = 1.0 if is_binary else max(float(np.sqrt(squares / n_effective)), 1e-6)
    negligible = int(masses[-n_held_out:].sum()) * (
        _NEGLIGIBLE_BRIER if is_binary else _NEGLIGIBLE_VARIANCE * y.var() / scale**2
    )
    n_chosen = math.ceil(boosting.feature_share * n_features)
    features = rng.random((boosting.max_trees, n_features), np.float32).argsort(axis=1)
    capacity = boosting.max_trees * 2 * growth.max_leaves
    nodes, angles = np.zeros((capacity, 4), dtype=np.int32), np.zeros((2, capacity))
    roots, current = np.empty(boosting.max_trees + 1, dtype=np.int32), np.array([theta / scale] * 2)
    n_trees, gain = boost(
        bins, binning.starts, binning.is_label, y / scale, masses, is_binary, n_rows - n_held_out,
        negligible, features[:, :n_chosen].astype(np.uint32, order="C"), growth,
        Workspace.sized(n_rows, int(binning.starts[-1]), growth.max_leaves),
        current, nodes, angles, roots,
    )  # fmt: skip
    end, fitted = roots[n_trees], current[0, -n_held_out:] * scale
    errors = y[-n_held_out:] - (np.sin(fitted) ** 2 if is_binary else fitted)
    return _Run(Forest(roots[:n_trees], nodes[:end], angles[1, :end] * scale), gain, errors)


def _masses(weights: Floats | None, n_rows: int, n_training: int) -> tuple[Unsigned, int]:
    """Whole numbers in proportion to the weights, and the mass of one effective row."""
    if weights is None:
        return np.ones(n_rows, dtype=np.uint32), 1
    # Rounding adds at most 1 a row, and the training rows' sum must fit the packed count.
    per_row = int(min((COUNT_MASK - n_training) / weights[:n_training].sum(), _MAX_MASS_PER_ROW))
    return np.maximum(np.rint(weights * per_row), 1).astype(np.uint32), per_row


def _best_share(on_main: list[_Run], on_flat: list[_Run], weights: Floats | None) -> float:
    main = np.concatenate([run.errors for run in on_main[: len(on_flat)]])
    flat = np.concatenate([run.errors for run in on_flat])
    # The median, so that a few rows with nothing to go on cannot dilute an exact relation.
    prior = _PRIOR_ROWS * min(np.median(main**2), np.median(flat**2)) + 1e-300
    if weights is not None:
        main, flat = main * np.sqrt(weights), flat * np.sqrt(weights)
    share = (flat @ (flat - main) + prior * _PRIOR_SHARE) / ((flat - main) @ (flat - main) + prior)
    return 1.0 if share > 1 - _MIN_SHARE else max(float(share), 0.0)


def summed(weighted: Sequence[tuple[Forest, float]]) -> Forest:
    offset = 0
    for forest, _ in weighted:
        forest.roots[:] += offset
        forest.nodes[forest.nodes[:, CHILD] > 0, CHILD] += offset
        offset += len(forest.nodes)
    return Forest(
        np.concatenate([forest.roots for forest, _ in weighted]),
        np.concatenate([forest.nodes for forest, _ in weighted]),
        np.concatenate([forest.angles * weight for forest, weight in weighted]),
    )
