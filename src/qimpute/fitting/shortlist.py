"""A few columns to fill among thousands: which others are worth describing at all."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qimpute.arrays import Floats
from qimpute.options import Options
from qimpute.tables.cells import Cells
from qimpute.tables.names import by_position, position_of, positions_of
from qimpute.tables.plan import MAX_FEATURES
from qimpute.tables.relations.declared import named_in_formulas

# Enough that screening still has to choose among them, and finds what it would among all.
_PER_TARGET = 2 * MAX_FEATURES
_MAX_ROWS, _MAX_LEVELS = 5000, 8


def shortlisted(names: list[str], cells: Sequence[Cells], options: Options) -> Options:
    """The options, with `predictors` cut to those that correlate best with a column to fill."""
    wanted = sorted(positions_of(options.columns, names, "columns"))
    allowed = sorted(positions_of(options.predictors, names, "predictors"))
    if 2 * _PER_TARGET * max(len(wanted), 1) > len(allowed):
        return options
    # What the user describes is kept, since its cells may not show what it is.
    declared = by_position(options.kinds, names, "kinds")
    kept = {
        *wanted,
        *named_in_formulas(options, names),
        *(at for at, kind in declared.items() if kind != "ignore"),
    }
    kept |= set() if options.time is None else {position_of(options.time, names, "time")}
    if wanted:
        rows = slice(None, None, len(cells[0].gaps) // _MAX_ROWS + 1)
        own = [_features(cells[at].take(rows)) for at in wanted]
        targets, starts = np.vstack(own), np.cumsum([0, *map(len, own)])[:-1]
        by_feature = [np.abs(targets @ _features(cells[at].take(rows)).T).max(1) for at in allowed]
        for strengths in np.maximum.reduceat(by_feature, starts, axis=1).T:
            kept.update(allowed[k] for k in np.argsort(-strengths, kind="stable")[:_PER_TARGET])
    return replace(options, predictors=[names[at] for at in allowed if at in kept])


def _features(cells: Cells) -> Floats:
    """Lines of mean 0 and length 1: one for a number, or one for each of the commonest labels."""
    known = ~cells.gaps & np.isfinite(cells.ticks)
    values = cells.ticks[known][None].astype(float)
    if cells.family == "label" and known.any():
        values = 1.0 * (values == np.argsort(-np.bincount(cells.known()))[:_MAX_LEVELS, None])
    features = np.zeros((len(values), len(known)))
    if known.any():
        values /= np.abs(values).max() or 1  # so that squares stay finite
        features[:, known] = values - values.mean(axis=1, keepdims=True)
    return features / np.maximum(np.linalg.norm(features, axis=1, keepdims=True), 1e-300)
