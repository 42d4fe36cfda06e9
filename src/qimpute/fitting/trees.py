"""Rules: small boosted trees on what the main effects leave, averaged over held-out folds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qimpute.circuit.closed_form import Floats
from qimpute.fitting.angle_sum import CHILD, HIGH, LOW, SIGNAL, Forest
from qimpute.fitting.conditions import MISSING, TOP, Signals
from qimpute.fitting.tree_kernel import RARE_LEVELS_BIN, Bins, Growth, Workspace, boost

MIN_ROWS = 12
_FOLDS = 5


class Boosting(NamedTuple):
    growth: Growth
    max_trees: int
    feature_share: float
    n_folds: int
    # Trees that remove less of the held-out loss than this earn no further folds.
    worthwhile: float


class Splitter(NamedTuple):
    """How trees may split one signal: `tops[b]` is the largest value in bin b."""

    signal: int
    is_label: bool
    tops: Signals
    bin_of: Bins

    @classmethod
    def at(cls, signal: int, tops: Sequence[int] | Signals, is_label: bool = False) -> "Splitter":
        """One bin for gaps, then one up to each of `tops`, whose last is the largest value."""
        # The final entry is the one that MISSING, as index -1, finds.
        bins = np.append(np.searchsorted(tops, np.arange(tops[-1] + 1)) + 1, 0)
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

    def bins(self, signals: Signals) -> Bins:
        bins = np.empty((len(signals), len(self.splitters)), dtype=np.uint8)
        for position, splitter in enumerate(self.splitters):
            bins[:, position] = splitter.bin_of.take(signals[:, splitter.signal])
        return bins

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


@dataclass(frozen=True)
class _Fold:
    forest: Forest
    gain: float


def fit_forest(
    binning: Binning,
    bins: Bins,
    y: Floats,
    theta: Floats,
    is_binary: bool,
    boosting: Boosting,
    rng: np.random.Generator,
) -> Forest:
    """Trees that move `theta` towards `y`: outcomes of 0 and 1, or else angles."""
    n_rows, n_features = bins.shape
    scale = 1.0 if is_binary else float(np.std(y - theta))
    if n_rows < MIN_ROWS or not n_features or scale < 1e-9:
        return Forest()
    growth, n_held_out = boosting.growth, n_rows // _FOLDS
    work = Workspace.sized(n_rows, int(binning.starts[-1]), growth.max_leaves)
    n_chosen = int(np.ceil(boosting.feature_share * n_features))
    shuffled = rng.permutation(n_rows)
    folds: list[_Fold] = []
    while len(folds) < boosting.n_folds:
        order = np.roll(shuffled, len(folds) * n_held_out)
        features = rng.random((boosting.max_trees, n_features), np.float32).argsort(axis=1)
        capacity = boosting.max_trees * 2 * growth.max_leaves
        nodes, angles = np.zeros((capacity, 4), dtype=np.int32), np.zeros((2, capacity))
        roots = np.empty(boosting.max_trees + 1, dtype=np.int32)
        n_trees, gain = boost(
            bins.take(order, axis=0), binning.starts, binning.is_label, y[order] / scale,
            is_binary, n_rows - n_held_out, features[:, :n_chosen].astype(np.uint32, order="C"),
            growth, work, np.tile(theta[order] / scale, (2, 1)), nodes, angles, roots,
        )  # fmt: skip
        end = roots[n_trees]
        folds.append(_Fold(Forest(roots[:n_trees], nodes[:end], angles[1, :end] * scale), gain))
        if np.mean([fold.gain for fold in folds]) < boosting.worthwhile:
            break
    return binning.on_signals(_averaged([fold.forest for fold in folds]))


def _averaged(forests: Sequence[Forest]) -> Forest:
    offset = 0
    for forest in forests:
        forest.roots[:] += offset
        forest.nodes[forest.nodes[:, CHILD] > 0, CHILD] += offset
        offset += len(forest.nodes)
    return Forest(
        np.concatenate([forest.roots for forest in forests]),
        np.concatenate([forest.nodes for forest in forests]),
        np.concatenate([forest.angles for forest in forests]) / len(forests),
    )
