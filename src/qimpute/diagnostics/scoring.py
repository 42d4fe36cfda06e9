"""From fills of hidden cells to a column's error, gain, calibration and verdict."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qimpute.arrays import Bits, Floats, Indices
from qimpute.errors import QimputeWarning
from qimpute.fills.training import fit_table
from qimpute.fitting.training_rows import training_rows
from qimpute.model.column_model import LabelModel
from qimpute.options import Options
from qimpute.planning.plan import Plan
from qimpute.planning.table import make_plan
from qimpute.tables.cells import Cells
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.kinds.scales import LINEAR, Scale, chosen_scale

PREDICTABLE, WEAK = "predictable", "weakly predictable"
ODDS_ONLY = "only its odds can be told"
# The verdicts of a column whose circuits know something.
INFORMATIVE = (PREDICTABLE, WEAK, ODDS_ONLY)
UNPREDICTABLE, UNCLEAR, CONSTANT = "cannot be predicted", "too few cells to tell", "constant"

# With fewer hidden cells, the normal interval of the gain cannot be trusted.
_MIN_CELLS = 20
# A smaller gain, even a certain one, changes little for the user.
_WORTHWHILE_GAIN = 0.05
# A column is called unpredictable only once a gain of this size is ruled out.
_RULED_OUT_GAIN = 0.1
# A fill that is the mean can differ from the baseline by this much through rounding alone.
_ROUNDING = 1e-9
_PROBABILITIES_PER_BATCH = 2_000_000


class Score(NamedTuple):
    """One column's results on its hidden cells.

    Attributes:
        n_hidden: How many different cells were hidden.
        error, baseline_error: Of our fills and of the mean or mode: the share of wrong labels,
            or the RMSE over the column's standard deviation, on a log scale if it is skewed.
        gain: 1 - error / baseline_error, with its 95% interval in `gain_lower` and `gain_upper`.
        slope: Of the truth on the fill, or on a label's probabilities; 1 is calibrated. NaN unless
            the circuits know something of the column.
        bias: The mean of fill minus truth, in standard deviations; for labels, the mean
            probability of the filled label minus the share that was right.
    """

    column: str
    kind: str
    n_hidden: int
    error: float
    baseline_error: float
    gain: float
    gain_lower: float
    gain_upper: float
    slope: float
    bias: float
    verdict: str


class Outcomes(NamedTuple):
    """One entry per hidden cell."""

    rows: Indices
    # The fill and the truth; for labels, the fill's probability and whether it was right.
    claimed: Floats
    actual: Floats
    # Squared errors. For labels they are those of the probabilities, against the base rates.
    squares: Floats
    baseline_squares: Floats
    # What `Score.error` averages: the same, or for labels whether the fill was wrong.
    losses: Floats
    baseline_losses: Floats
    # The squared distance from the baseline to the prediction.
    spreads: Floats

    @classmethod
    def joined(cls, parts: Iterable["Outcomes"]) -> "Outcomes":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def run_trial(
    full: Plan, cells: Sequence[Cells], hidden: Mapping[int, Bits], options: Options
) -> dict[int, Outcomes]:
    """Fit afresh, so that nothing of the hidden cells is known, and compare their fills.

    `full` is the plan of the table with nothing hidden.
    """
    shown = [own.hiding(hidden[at]) if at in hidden else own for at, own in enumerate(cells)]
    plan, by_position = make_plan(full.names, shown, options), dict(enumerate(shown))
    model = fit_table(plan, shown, training_rows(plan, shown, options.random_state), options)
    # The warnings would be about the hidden cells.
    with warnings.catch_warnings(action="ignore", category=QimputeWarning):
        fills = model.guesses(by_position, options.n_jobs)
    outcomes = {}
    for at in (at for at in fills if at in hidden):
        own, column = model.models[at], plan.columns[at]
        # The full table's verdict on which cells are wild, and on the scale, holds in every round.
        values = (column if isinstance(own, LabelModel) else full.columns[at]).values(cells[at])
        is_scored = hidden[at][fills[at].rows]
        rows, seen = fills[at].rows[is_scored], values[~hidden[at] & ~np.isnan(values)]
        if not len(rows):
            continue
        if not isinstance(own, LabelModel):
            outcomes[at] = number_outcomes(column, rows, fills[at].values[is_scored], values, seen)
            continue
        rates = np.bincount(seen.astype(np.intp), minlength=len(own.column.levels)) / len(seen)
        size = max(_PROBABILITIES_PER_BATCH // len(rates), 1)
        outcomes[at] = Outcomes.joined(
            _label_outcomes(part, model.probabilities(by_position, at, part), values, rates)
            for part in (rows[start : start + size] for start in range(0, len(rows), size))
        )
    return outcomes


def scoring_scale(column: Column, values: Floats) -> Scale:
    """Return the scale to score on: a log scale for a skewed column, however it is modelled.

    On its own scale only the largest values would count, and a fill a thousand times too high
    could pass as nearly exact.
    """
    if not isinstance(column, NumberColumn) or column.family in ("datetime", "time"):
        return LINEAR
    return chosen_scale(np.sort(values[~np.isnan(values)]))


def _standardised(values: Floats, column_values: Floats) -> Floats:
    # Dividing first keeps the squares of huge numbers finite.
    scale = np.nanmax(np.abs(column_values)) or 1.0
    scaled = column_values / scale
    return (values / scale - np.nanmean(scaled)) / (np.nanstd(scaled) or 1.0)


def number_outcomes(
    column: Column, rows: Indices, fills: Floats, values: Floats, shown: Floats
) -> Outcomes:
    scale = scoring_scale(column, values)
    scaled = scale.apply(values)
    fill, truth = _standardised(scale.apply(fills), scaled), _standardised(scaled[rows], scaled)
    mean = _standardised(scale.apply(shown), scaled).mean()
    squares = (fill - truth) ** 2, (mean - truth) ** 2
    return Outcomes(rows, fills, values[rows], *squares, *squares, (fill - mean) ** 2)


def _label_outcomes(
    rows: Indices, probabilities: Floats, values: Floats, rates: Floats
) -> Outcomes:
    # A label that the fit never saw has no code, and so counts as wrong.
    truth = values[rows, None] == np.arange(len(rates))
    unseen = ~truth.any(axis=1)
    right = values[rows] == probabilities.argmax(axis=1)
    return Outcomes(
        rows,
        probabilities.max(axis=1),
        right.astype(float),
        ((probabilities - truth) ** 2).sum(axis=1) + unseen,
        ((rates - truth) ** 2).sum(axis=1) + unseen,
        1.0 - right,
        1.0 - truth[:, rates.argmax()],
        ((probabilities - rates) ** 2).sum(axis=1),
    )


def score(column: Column, values: Floats, parts: Sequence[Outcomes]) -> Score:
    if not parts:
        return Score(column.name, column.kind, 0, *[np.nan] * 7, UNCLEAR)  # type: ignore[call-arg, arg-type]
    found, is_label = Outcomes.joined(parts), isinstance(column, LabelColumn)
    n_hidden, power = len(np.unique(found.rows)), 1.0 if is_label else 0.5
    gain = _gain(found.rows, found.losses, found.baseline_losses, power)
    # Probabilities show what a model knows more sharply than right or wrong does.
    _, least_skill, most_skill = _gain(found.rows, found.squares, found.baseline_squares, 0.5)
    if np.nanmin(values) == np.nanmax(values):
        verdict = CONSTANT
    elif n_hidden < _MIN_CELLS:
        verdict = UNCLEAR
    elif least_skill > _ROUNDING and gain[1] > 0:
        verdict = PREDICTABLE if gain[0] >= _WORTHWHILE_GAIN else WEAK
    elif least_skill > _ROUNDING:
        verdict = ODDS_ONLY
    else:
        verdict = UNPREDICTABLE if most_skill < _RULED_OUT_GAIN else UNCLEAR

    claimed, actual, slope = found.claimed, found.actual, np.nan
    if not is_label:
        scale = scoring_scale(column, values)
        scaled = scale.apply(values)
        claimed, actual = (_standardised(scale.apply(it), scaled) for it in (claimed, actual))
    if verdict in INFORMATIVE:
        slope = _label_slope(found) if is_label else _slope(claimed, actual)
    error = float(found.losses.mean() ** power)
    baseline = float(found.baseline_losses.mean() ** power)
    bias = float(np.mean(claimed - actual))
    return Score(column.name, column.kind, n_hidden, error, baseline, *gain, slope, bias, verdict)


def _gain(
    rows: Indices, losses: Floats, baseline: Floats, power: float
) -> tuple[float, float, float]:
    """1 - (ratio of the mean losses)^power and its 95% interval, by the delta method.

    The losses are paired, and a cell that was hidden in several rounds counts as one observation.
    """
    if not (total := baseline.sum()):
        return np.nan, np.nan, np.nan
    ratio = losses.sum() / total
    reach = 1.96 * np.linalg.norm(np.bincount(rows, losses - ratio * baseline)) / total
    gain, lower, upper = 1 - np.maximum([ratio, ratio + reach, ratio - reach], 0) ** power
    return float(gain), float(lower), float(upper)


def _slope(fills: Floats, truth: Floats) -> float:
    centred = fills - fills.mean()
    return float(centred @ truth / (centred @ centred)) if np.ptp(fills) else np.nan


def _label_slope(found: Outcomes) -> float:
    """Regress truth on probabilities, each less the base rates, by the law of cosines."""
    products = (found.spreads + found.baseline_squares - found.squares) / 2
    return float(products.sum() / found.spreads.sum())
