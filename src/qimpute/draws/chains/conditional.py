"""One of the chained equations: a column under one pattern of gaps, as every chain shares it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np

from qimpute.arrays import Floats, Indices
from qimpute.bits.encoding import EncodedRows
from qimpute.bits.neighbours.measures import with_neighbours
from qimpute.bits.neighbours.series import Neighbourhood, Surroundings
from qimpute.bits.signals import Signals
from qimpute.draws.chains.schedule import GapPattern
from qimpute.draws.waves import reaches_in_waves, waves_of
from qimpute.fitting.design import Design, Predictor
from qimpute.fitting.for_draws import NumberForm
from qimpute.fitting.learners import Inputs
from qimpute.fitting.neighbours.design import (
    NeighbourDesign,
    inputs_among,
    neighbour_design,
    rehearsed,
)
from qimpute.relations.system import Relations
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.label_column import LabelColumn


@dataclass(eq=False)
class Conditional:
    """Its circuits learn from the rows `training`, and draw the pattern's rows in `waves`."""

    at: int
    column: Column
    pattern: GapPattern
    # Those that tie the column, or a cell that the pattern sets aside, to others.
    relations: Relations
    training: Indices
    weights: Floats | None
    design: Design
    # Of a number. It is set once the conditional can give its inputs.
    form: NumberForm | None = None

    def __post_init__(self) -> None:
        self._sources, self._found = self.design.sources, NeighbourDesign([], self.design, [])
        self.waves = [np.arange(len(self.pattern.rows))]

    def read_neighbours(
        self, hood: Neighbourhood, predictors: Mapping[int, Predictor], rng: np.random.Generator
    ) -> None:
        """Add the measures of other rows that tell something. `hood` holds no drawn cell."""
        rows = self.pattern.rows
        waves, self._observed = list(waves_of(hood, self.at, rows)), hood.values[self.at]
        self._reaches = reaches_in_waves(hood, self.at, [rows[wave] for wave in waves])
        around = self._around(hood, rng)
        found = neighbour_design(around, self._sources, predictors, estimates=False)
        self._found = found._replace(measured=[])
        self._sources = [at for at in found.design.sources if at >= 0]
        self.waves = waves if found.inputs else self.waves

    @property
    def n_qubits(self) -> int:
        return self.form.n_qubits if self.form else len(cast(LabelColumn, self.column).levels) - 1

    @property
    def reads_neighbours(self) -> bool:
        return bool(self._found.inputs)

    def _around(self, hood: Neighbourhood, rng: np.random.Generator) -> Surroundings:
        places = hood.arrangement.places[self.training]
        return rehearsed(hood, self.at, places, self._reaches, rng, for_later=False)

    def inputs(
        self, encoded: EncodedRows, hood: Neighbourhood | None, rng: np.random.Generator
    ) -> Inputs:
        """The training rows as they now stand. Of the column itself, they see no drawn cell."""
        own = encoded.signals(self._sources, self.training)
        if not (hood and self.reads_neighbours):
            return Inputs(self._found.design, own, weights=self.weights)
        hood.replace(self.at, self._observed)
        around = self._around(hood, rng)
        signals = with_neighbours(own, self._found.inputs, around)
        return inputs_among(self._found, signals, around, self.weights)

    def signals(self, encoded: EncodedRows, hood: Neighbourhood | None, rows: Indices) -> Signals:
        """Returns the signals of some rows that are to be drawn."""
        own = encoded.signals(self._sources, rows)
        if not (hood and self.reads_neighbours):
            return own
        around = Surroundings(hood, self.at, hood.arrangement.places[rows])
        return with_neighbours(own, self._found.inputs, around)
