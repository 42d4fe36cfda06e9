"""A number's step in a chain: its circuits in one of the shapes, and draws from them."""

from dataclasses import dataclass

import numpy as np

from qimpute.arrays import Bits, Floats, Indices
from qimpute.bits.signals import Signals
from qimpute.draws.learners import fit_labels
from qimpute.draws.numbers.donors import Donors, DonorSampler
from qimpute.draws.numbers.shapes import Shape
from qimpute.draws.schedule import Case
from qimpute.draws.steps import (
    Dice,
    Examples,
    FittedStep,
    LabelSampler,
    Sampler,
    SamplerFor,
    Spreads,
    Step,
)
from qimpute.fitting.columns import fit_column
from qimpute.fitting.design import Design
from qimpute.fitting.learners import Inputs, Learner
from qimpute.model.column_model import ColumnModel, NumberModel, Runner
from qimpute.tables.kinds.number_column import NumberColumn

# The root of a row's spread is at least this share of the usual one, as errors are divided by it.
_LEAST_ROOT_SPREAD = 0.3


class NumberStep(Step):
    """`observed` are the column's known values. With `is_fine`, draws may fall between them."""

    column: NumberColumn

    def __init__(
        self,
        column: NumberColumn,
        case: Case,
        training: Indices,
        design: Design,
        weights: Floats | None,
        *,
        observed: Floats,
        shape: Shape,
        is_fine: bool,
    ) -> None:
        super().__init__(column, case, training, design, weights)
        self.shape = shape
        # Bounds that rule out every observed value are left to the step that makes draws valid.
        self._has_donors_in_bounds = bool(self._within_bounds(observed).any())
        observed = observed[self._donating(observed)]
        parts = shape.parts.of(observed) if shape.parts else np.zeros(len(observed), dtype=np.intp)
        self._donors = {
            part: Donors(column, observed[parts == part], is_fine=is_fine)
            for part in np.unique(parts).tolist()
        }

    @property
    def n_qubits(self) -> int:
        return len(self._donors) + self.shape.has_spread

    def _within_bounds(self, values: Floats) -> Bits:
        return (values >= float(self.column.floor)) & (values <= float(self.column.ceiling))

    def _donating(self, values: Floats) -> Indices:
        return np.flatnonzero(self._within_bounds(values) | (not self._has_donors_in_bounds))

    def fit(
        self,
        learner: Learner,
        examples: Examples,
        wanted: Signals,
        dice: Dice,
        earlier: list[ColumnModel],
    ) -> FittedStep:
        inputs = self.inputs(examples)
        if self.shape.parts:
            return self._fit_in_parts(learner, inputs, examples, wanted, dice, earlier)
        model = fit_column(self.column, learner, inputs, examples.values, dice.rng)
        plain = self.samplers(model, examples, dice)
        if not self.shape.has_spread:
            return FittedStep([model], plain(wanted, None))
        # The root of an error's size is nearly normal, so a few large errors do not rule the fit.
        errors = self.column.positions(examples.values) - _positions(model, examples.signals)
        roots = np.sqrt(np.abs(errors))
        spread = fit_column(self._spread_column(roots), learner, inputs, roots, dice.rng)

        def sizes(signals: Signals, runner: Runner | None = None) -> Floats:
            least = _LEAST_ROOT_SPREAD * roots.mean() + 1e-9
            return np.maximum(spread.point_values(signals, runner), least) ** 2

        spreads = Spreads(sizes(examples.signals), sizes(wanted, dice.backend))
        return FittedStep([model, spread], plain(wanted, spreads))

    def _spread_column(self, roots: Floats) -> NumberColumn:
        name, top = f"spread of {self.column.name}", float(roots.max())
        return NumberColumn(name, "float", "number", 0.0, top, 0.0, top, 0, np.empty(0), 0)

    def samplers(self, model: ColumnModel, examples: Examples, dice: Dice) -> SamplerFor:
        rows = self._donating(examples.values)
        donating = examples.take(rows)
        fitted = _positions(model, donating.signals)

        def sampler_for(wanted: Signals, spreads: Spreads | None) -> Sampler:
            measured = _positions(model, wanted, dice.backend)
            spreads = spreads and spreads._replace(of_examples=spreads.of_examples[rows])
            return DonorSampler(self._donors[0], donating, fitted, measured, spreads, dice.rng)

        return sampler_for

    def _fit_in_parts(
        self,
        learner: Learner,
        inputs: Inputs,
        examples: Examples,
        wanted: Signals,
        dice: Dice,
        earlier: list[ColumnModel],
    ) -> FittedStep:
        """Qubits that choose a part, and an angle that chooses among the part's values."""
        assert self.shape.parts
        rows = self._donating(examples.values)
        inputs, examples = inputs.take(rows), examples.take(rows)
        parts, last = self.shape.parts.of(examples.values), earlier[-1] if earlier else None
        chooser = fit_labels(
            self.shape.parts.column, learner, inputs, parts.astype(float), wanted, dice.rng, last
        )
        varied = [part for part, donors in self._donors.items() if len(donors.distinct) > 1]
        rows = np.flatnonzero(np.isin(parts, varied))
        inputs, examples, parts = inputs.take(rows), examples.take(rows), parts[rows]
        angles = (
            [fit_column(self.column, learner, inputs, examples.values, dice.rng)] if varied else []
        )
        within: dict[int, Sampler] = {
            part: _Constant(donors.distinct[0]) for part, donors in self._donors.items()
        }
        for model in angles:
            fitted = _positions(model, examples.signals)
            measured = _positions(model, wanted, dice.backend)
            for part in varied:
                if len(own := np.flatnonzero(parts == part)):
                    donors = self._donors[part], examples.take(own)
                    within[part] = DonorSampler(*donors, fitted[own], measured, None, dice.rng)
        return FittedStep([*angles, chooser], _ByPart(LabelSampler(chooser, wanted, dice), within))


def _positions(model: ColumnModel, signals: Signals, runner: Runner | None = None) -> Floats:
    assert isinstance(model, NumberModel)
    return model.positions(signals, runner)


@dataclass
class _Constant(Sampler):
    value: float

    def draw(self, rows: Indices) -> Floats:
        return np.full(len(rows), self.value)


@dataclass
class _ByPart(Sampler):
    chooser: Sampler
    within: dict[int, Sampler]

    def draw(self, rows: Indices) -> Floats:
        parts, values = self.chooser.draw(rows), np.empty(len(rows))
        for part, sampler in self.within.items():
            if len(own := np.flatnonzero(parts == part)):
                values[own] = sampler.draw(rows[own])
        return values
