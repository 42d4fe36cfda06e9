"""Wide tables: which columns predict which, judged by their features' correlations."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from qimpute.arrays import Floats, Indices
from qimpute.bits.encoding import EncodedRows, feature_layout
from qimpute.options import Options
from qimpute.planning.plan import MAX_FEATURES, Plan
from qimpute.relations.declared import named_in_formulas
from qimpute.tables.cells import Cells
from qimpute.tables.names import by_position, position_of, positions_of
from qimpute.ties import best_first

# Correlations come from a sample of this size, a batch of features at a time, to bound memory.
_MAX_CELLS, _MIN_ROWS, _BATCH = 5_000_000, 1000, 512
# A short table bears few predictors, but the ridge penalty copes with this many in any case.
_ROWS_PER_FEATURE, _MIN_SOURCE_FEATURES = 8, 24
# Screening looks again at what so many of the best predictors leave.
_STRONGEST = 6
# A first pass costs the cube of its features.
_MAX_BLOCK_FEATURES = 96
# Only a column's strongest partners may draw it into their first pass.
_LINKS_PER_COLUMN = 8
# Enough that screening still has to choose among them, and finds what it would among all.
_PER_TARGET = 2 * MAX_FEATURES
_MAX_ROWS, _MAX_LEVELS = 5000, 8


def choose_sources(
    rows: EncodedRows, plan: Plan, targets: Sequence[int], predictors: Sequence[int], most: int
) -> dict[int, list[int]]:
    """Returns each column's predictors: the user's, or else all others that screening leaves."""
    sources = _screened(rows, targets, predictors, most, len(plan.names))
    for at, given in plan.own_predictors.items():
        sources[at] = [other for other in predictors if other in given and other != at]
    return sources


def _screened(
    rows: EncodedRows,
    targets: Sequence[int],
    predictors: Sequence[int],
    most_features: int,
    n_columns: int,
) -> dict[int, list[int]]:
    """All the other columns or, in a wide table, the strongest, best first.

    `n_columns` is the table's width, as the predictors may be the best of a larger number.
    """
    columns = sorted({*targets, *predictors})
    size = {at: len(rows.columns[at].widths) for at in columns}
    if sum(size[at] for at in predictors) <= MAX_FEATURES:
        return {own: [other for other in predictors if other != own] for own in columns}

    registers, gaps = rows.stacked(columns)
    stride = -(-len(registers) // max(_MAX_CELLS // registers.shape[1], _MIN_ROWS))
    owners, _ = feature_layout(rows.columns[at] for at in columns)
    known = ~gaps[::stride, owners]
    features = np.where(known, registers[::stride], 0).astype(np.float32)
    counts = np.maximum(known.sum(axis=0), 1)
    features = np.where(known, features - features.sum(axis=0) / counts, 0)
    features = (features / np.maximum(np.linalg.norm(features, axis=0), 1e-9)).astype(np.float32)
    # Among this many unrelated features, the best correlates about this much by chance.
    chance = np.sqrt(2 * np.log(max(features.shape[1], n_columns)) / len(features))

    bearable = max(len(registers) // _ROWS_PER_FEATURE, _MIN_SOURCE_FEATURES)
    most_features = min(most_features, bearable)
    columns_at = np.array(columns)[owners]
    is_predictor = np.isin(columns_at, predictors)
    sources: dict[int, list[int]] = {at: [] for at in columns}

    def add_strongest(lines: Floats, owners: Indices) -> None:
        """Adds to each owner's sources those that go with one of its lines beyond chance."""
        strengths: dict[int, dict[int, float]] = {own: {} for own in owners.tolist()}
        for start in range(0, len(owners), _BATCH):
            batch = np.abs(lines[:, start : start + _BATCH].T @ features) * is_predictor
            for own, correlations in zip(owners[start:].tolist(), batch, strict=False):
                found = np.flatnonzero((correlations > min(chance, 0.9)) & (columns_at != own))
                for feature in found[best_first(correlations[found], most_features)]:
                    other = int(columns_at[feature])
                    strengths[own][other] = max(strengths[own].get(other, 0), correlations[feature])
        for own, strength in strengths.items():
            others = sorted(strength.keys() - set(sources[own]))
            ranked = sources[own] + [others[k] for k in best_first([strength[it] for it in others])]
            room = np.cumsum([size[other] for other in ranked]) <= most_features
            sources[own] = ranked[: max(int(room.sum()), 1)]

    add_strongest(features, columns_at)
    # An effect that stronger ones hide shows in the residuals that those leave.
    with_room = [at for at in targets if 0 < sum(size[it] for it in sources[at]) < most_features]
    again = np.flatnonzero(np.isin(columns_at, with_room))
    residuals = features[:, again]
    for line, feature in zip(residuals.T, again, strict=True):
        strongest = np.isin(columns_at, sources[columns_at[feature]][:_STRONGEST])
        terms = features[:, strongest] * known[:, [feature]]
        line -= terms @ np.linalg.lstsq(terms.T @ terms, terms.T @ line)[0]
        line /= max(float(np.linalg.norm(line)), 1e-3)
    add_strongest(residuals, columns_at[again])
    return sources


def choose_blocks(
    rows: EncodedRows, predictors: Sequence[int], sources: dict[int, list[int]]
) -> list[list[int]]:
    """Sets of predictors small enough for one first pass, each column with its best partners."""
    size = {at: len(rows.columns[at].widths) for at in predictors}
    members = [at for at in predictors if size[at]]
    if sum(size.values()) <= MAX_FEATURES:
        return [members] if members else []
    from scipy.cluster.hierarchy import DisjointSet

    blocks = DisjointSet(members)
    for rank in range(_LINKS_PER_COLUMN):
        for own in members:
            for other in sources[own][rank : rank + 1]:
                merged = size[blocks[own]] + size[blocks[other]]
                if merged <= _MAX_BLOCK_FEATURES and blocks.merge(own, other):
                    size[blocks[own]] = merged
    return sorted(sorted(block) for block in blocks.subsets())


def shortlisted(names: list[str], cells: Sequence[Cells], options: Options) -> Options:
    """The options, with `predictors` cut to those that correlate best with a column to fill."""
    if isinstance(options.predictors, Mapping):
        return options
    wanted = sorted(positions_of(options.columns, names, "columns"))
    allowed = sorted(positions_of(options.predictors, names, "predictors"))
    if 2 * _PER_TARGET * max(len(wanted), 1) > len(allowed):
        return options
    # What the user describes is kept, since its cells may not show what it is.
    declared = by_position(options.kinds, names, "kinds")
    kept = {at for at, kind in declared.items() if kind != "ignore"}
    kept.update(wanted, named_in_formulas(options, names))
    kept |= set() if options.time is None else {position_of(options.time, names, "time")}
    if wanted:
        rows = slice(None, None, len(cells[0].gaps) // _MAX_ROWS + 1)
        own = [_features(cells[at].take(rows)) for at in wanted]
        targets, starts = np.vstack(own), np.cumsum([0, *map(len, own)])[:-1]
        by_feature = [np.abs(targets @ _features(cells[at].take(rows)).T).max(1) for at in allowed]
        for strengths in np.maximum.reduceat(by_feature, starts, axis=1).T:
            kept.update(allowed[k] for k in best_first(strengths, _PER_TARGET))
    return replace(options, predictors=[names[at] for at in allowed if at in kept])


def _features(cells: Cells) -> Floats:
    """Lines of mean 0 and length 1: one for a number, or one for each of the commonest labels."""
    known = ~cells.gaps & np.isfinite(cells.ticks)
    values = cells.ticks[known][None].astype(float)
    if cells.family == "label" and known.any():
        values = 1.0 * (values == best_first(np.bincount(cells.known()), _MAX_LEVELS)[:, None])
    features = np.zeros((len(values), len(known)))
    if known.any():
        values /= np.abs(values).max() or 1  # so that squares stay finite
        features[:, known] = values - values.mean(axis=1, keepdims=True)
    return features / np.maximum(np.linalg.norm(features, axis=1, keepdims=True), 1e-300)
