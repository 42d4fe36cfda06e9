"""Survey weights as a user gives them: checked, and lined up with the table's rows."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qimpute.arrays import Floats
from qimpute.errors import QimputeError
from qimpute.options import Options
from qimpute.tables.cells import Cells
from qimpute.tables.frames import Frame
from qimpute.tables.kinds.number_column import parse_levels
from qimpute.tables.names import by_position, own_predictors, position_of, positions_of, text_names


def checked_weights(given: Any, frame: Frame, argument: str = "sample_weight") -> Floats | None:
    """One weight per row, the largest being 1; None if they are all equal."""
    if given is None:
        return None
    if isinstance(given, str):
        raise QimputeError(
            f"{argument} takes the weights, and not a column's name. Pass table[{given!r}]."
        )
    given = _in_row_order(given, frame, argument)
    try:
        if np.asarray(given).dtype.kind in "cMm":
            raise TypeError("they are complex numbers or times")
        weights: Floats = np.ma.filled(np.ma.asarray(given, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise QimputeError(f"{argument} must be numbers without gaps ({error}).") from None
    if weights.shape != (len(frame),):
        raise QimputeError(
            f"{argument} has the shape {weights.shape}, but the table has {len(frame):,} rows. "
            "Give one weight per row."
        )
    return _relative(_usable(np.asarray(weights), argument))


def column_weights(column: Any, frame: Frame, argument: str) -> Floats | None:
    """Returns weights as `checked_weights` does, from one of the table's columns."""
    return _relative(weights_as_given(column, frame, argument))


def weights_as_given(column: Any, frame: Frame, argument: str) -> Floats:
    """Returns a column's checked weights with their unit and every digit, as an analysis needs."""
    names = text_names(frame)
    at = position_of(column, names, argument)
    source = f"{argument}: column {names[at]!r}"
    return _usable(_numbers(frame.cells(at), source), source)


def sparing_weights(options: Options, column: Any, names: list[str], argument: str) -> Options:
    """The options, with the column of weights never filled, and read only if it is a predictor."""
    at = position_of(column, names, argument)
    wanted = positions_of(options.columns, names, "columns")
    if options.columns is not None and at in wanted:
        raise QimputeError(
            f"{argument}: column {names[at]!r} holds the weights, so it is never filled. Take it "
            "out of the columns to fill."
        )
    named = set().union(*own_predictors(options.predictors, names).values())
    if options.predictors is not None and not isinstance(options.predictors, Mapping):
        named = positions_of(options.predictors, names, "predictors")
    if at in named:
        return replace(options, columns=[names[it] for it in sorted(wanted - {at})])
    kinds = by_position(options.kinds, names, "kinds") | {at: "ignore"}
    return replace(options, kinds={names[it]: kind for it, kind in kinds.items()})


def _in_row_order(given: Any, frame: Frame, argument: str) -> Any:
    pandas = sys.modules.get("pandas")
    if not (pandas and isinstance(given, pandas.Series)):
        return given
    if not isinstance(frame.table, pandas.DataFrame) or given.index.equals(frame.table.index):
        return given
    index, way_out = frame.table.index, "To match rows by position, pass weights.to_numpy()."
    if not given.index.is_unique:
        raise QimputeError(
            f"{argument} is matched to the table by its index, which repeats labels. {way_out}"
        )
    if len(absent := index[~index.isin(given.index)]):
        raise QimputeError(
            f"{argument} is matched to the table by its index, which lacks {len(absent):,} of the "
            f"table's labels, such as {absent.tolist()[0]!r}. {way_out}"
        )
    return given.reindex(index)


def _numbers(cells: Cells, source: str) -> Floats:
    if cells.family == "number":
        return np.where(cells.gaps, np.nan, cells.ticks.astype(float))
    if cells.family == "label":
        numbers = parse_levels(cells, "number")[np.where(cells.gaps, -1, cells.ticks)]
        if not np.isnan(numbers[~cells.gaps]).any():
            return numbers
    raise QimputeError(f"{source} does not hold numbers. Name a column that does.")


def _usable(weights: Floats, source: str) -> Floats:
    if np.isnan(weights).any():
        raise QimputeError(
            f"{source} has a gap, or a cell that is no number. Give every row a weight; 0 leaves "
            "a row out of the fit."
        )
    if len(bad := weights[(weights < 0) | np.isinf(weights)]):
        raise QimputeError(
            f"{source} holds {bad[0]:g}, but a weight must be finite and not negative. Correct "
            "it; 0 leaves a row out of the fit."
        )
    if not weights.any():
        raise QimputeError(
            f"{source}: every weight is zero, so there is no row to learn from. Give some rows a "
            "weight above zero."
        )
    return weights


def _relative(weights: Floats) -> Floats | None:
    # Single precision drops the last digits, in which the weights' unit would still show.
    shares = (weights / weights.max()).astype(np.float32).astype(float)
    return None if (shares == 1).all() else shares
