"""Fitting a column's model in a chain: drawn angles and, for a number, a drawn spread."""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from qimpute.arrays import Floats, Indices
from qimpute.bits.readout import Link
from qimpute.bits.signals import signals_at
from qimpute.fitting.columns import fit_column
from qimpute.fitting.learners import AdaptiveLearner, FitErrors, Inputs, Learner
from qimpute.fitting.spread.calibration import (
    SPREAD_BOOSTING,
    fit_widening,
    line_through,
    usual_readings,
)
from qimpute.fitting.spread.parts import bands_of
from qimpute.fitting.spread.residuals import residual_outlines, size_by_distance
from qimpute.fitting.trees.boosting import Boosting, Growth
from qimpute.model.column_model import ColumnModel, LabelModel, NumberModel
from qimpute.model.spread import Curve, Parts, Spread, Support
from qimpute.sampling.weights import in_effective_rows, weighed
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.number_column import NumberColumn

# Fewer and larger trees than for point fills, as every sweep grows them again.
_BOOSTING = Boosting(
    Growth(rate=0.3, first_leaves=16, max_leaves=64, min_rows=3, damping=3.0, patience=4),
    max_trees=60,
    feature_share=0.6,
    max_folds=1,
    effort=0,
    # A gain is at most 1, so draws never blend, which would shrink the main effects.
    blend_above_gain=1.0,
    least_gain_in_rows=3,
)
_FOR_SPREAD = SPREAD_BOOSTING._replace(max_folds=1)
# Leaves the random start behind cheaply. Under sin^2, a rare answer's odds ratios would be biased.
WARM_UP_LEARNER = AdaptiveLearner(boosting=None, draws_angles=True, link=Link.LOGISTIC)
DRAW_LEARNER = replace(WARM_UP_LEARNER, boosting=_BOOSTING, with_products=True)

# With fewer rows no form can prove itself, and more only cost time.
_MIN_ROWS, _MAX_ROWS = 120, 2000
_HELD_OUT = 0.35
# With fewer, bands would win only because their qubits shrink every weak effect.
_ROWS_PER_FEATURE = 12
_LEVELS = (np.arange(12) + 0.5) / 12
# More qubits cost time and certainty, so a form must win by this share and by so many standard
# errors.
_WORTHWHILE, _CLEAR = 0.05, 2.5


class NumberForm(NamedTuple):
    """What a number's distribution consists of in every sweep."""

    support: Support
    parts: Parts | None = None
    # Whether a second qubit tells how large a row's error is likely to be.
    widens: bool = False

    @property
    def n_qubits(self) -> int:
        return (len(self.parts.lows) if self.parts else 1) + self.widens


def fit_for_draws(
    column: Column,
    form: NumberForm | None,
    learner: Learner,
    inputs: Inputs,
    values: Floats,
    rng: np.random.Generator,
    earlier: ColumnModel | None = None,
) -> ColumnModel:
    """Returns one posterior draw of a model. Labels and parts keep an `earlier` model's tree."""
    if form is None:
        return fit_column(column, learner, inputs, values, rng, earlier)
    assert isinstance(column, NumberColumn)
    (inputs, values), parts, chooser = inputs.counting(values), form.parts, None
    bands = parts.rows_of_bands(values) if parts else {}
    last = earlier.spread if isinstance(earlier, NumberModel) else None
    if parts:
        codes, arranged = parts.of(values), last.chooser if last else None
        chooser = cast(LabelModel, fit_column(parts.column, learner, inputs, codes, rng, arranged))
    if parts and bands:
        rows = np.sort(np.concatenate(list(bands.values())))
        inputs, values = inputs.take(rows), values[rows]
    noted, weighted = list[FitErrors](), inputs
    if last and len(last.curves) == 1 and (wide := next(iter(last.curves.values())).widening):
        # Noisy rows would blur the mean of exact ones. They keep some say, in case the fit is off.
        precisions = 1 / wide.factors(inputs.signals)
        weighted = inputs._replace(weights=weighed(precisions, inputs.weights))
    model = fit_column(column, learner.changed(note_errors=noted.append), weighted, values, rng)
    assert isinstance(model, NumberModel)
    readings, positions = model.positions(inputs.signals), column.positions(values)
    # Drawn angles add as much to the residuals as fitting took away, but trees only take away.
    optimism = noted[0].optimism() if model.qubits[0].has_trees else 1.0

    def curve(rows: Indices) -> Curve:
        own, line, widening = inputs.take(rows), (0.0, 1.0), None
        weights = np.ones(len(rows)) if own.weights is None else own.weights
        if len(bands) > 1:
            drawn = weights * rng.standard_exponential(len(rows))
            line = line_through(readings[rows], positions[rows], drawn)
        centres = line[0] + line[1] * readings[rows]
        residuals = optimism * (positions[rows] - centres)
        if by_distance := size_by_distance(model, own.signals, residuals):
            residuals /= by_distance.factors(own.signals)
        if form.widens:
            sizes = np.abs(residuals) / (np.abs(residuals).mean() or 1.0)
            for_spread = learner.changed(boosting=_FOR_SPREAD)
            widening, factors = fit_widening(column, for_spread, own, sizes, rng)
            # The widest rows set the shape, or a narrow one's stray error would be blown up.
            residuals, weights = residuals / factors, in_effective_rows(weights * factors**2)
        outlines = residual_outlines(centres, residuals, weights, rng)
        return Curve(outlines, outlines.scales, line, widening, by_distance=by_distance)

    each = parts.rows_of_bands(values) if parts else {0: np.arange(len(values))}
    curves = {part: curve(rows) for part, rows in each.items()}
    seen = usual_readings(readings, inputs)
    return replace(model, spread=Spread(form.support, curves, seen, parts, chooser))


def best_form(
    column: NumberColumn,
    plain: NumberForm,
    inputs: Inputs,
    values: Floats,
    rng: np.random.Generator,
) -> NumberForm:
    """The plain form, unless a spread qubit or bands clearly predict held-out cells better."""
    if len(values) < _MIN_ROWS:
        return plain
    rows = rng.permutation(len(values))[:_MAX_ROWS]
    held_out, learnt = np.split(rows, [int(_HELD_OUT * len(rows))])
    training = inputs._replace(weights=None).take(learnt)
    signals = signals_at(inputs.signals, held_out)

    def losses(form: NumberForm) -> Floats:
        """Each held-out cell's pinball loss, whose mean over levels is half its CRPS."""
        model = fit_for_draws(column, form, DRAW_LEARNER, training, values[learnt], rng)
        quantiles = cast(NumberModel, model).given(signals).quantiles(_LEVELS)
        misses = column.positions(values[held_out, None]) - column.positions(quantiles)
        return (misses * (_LEVELS - (misses < 0))).mean(axis=1)

    others = [plain._replace(widens=True)]
    has_rows = len(values) >= _ROWS_PER_FEATURE * len(inputs.design.features.reads)
    if has_rows and (bands := bands_of(column, values)):
        others.append(plain._replace(parts=bands))
    best, usual = plain, losses(plain)
    most = _WORTHWHILE * usual.mean()
    for form in others:
        gains = usual - losses(form)
        if gains.mean() > max(most, _CLEAR * gains.std() / len(gains) ** 0.5):
            best, most = form, gains.mean() + _WORTHWHILE / 2 * usual.mean()
    return best
