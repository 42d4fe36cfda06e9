"""One chain's current values, and their signals."""

from collections.abc import Mapping

import numpy as np

from qimpute.arrays import Floats, Indices
from qimpute.bits.encoding import EncodedRows
from qimpute.bits.neighbours.series import Neighbourhood
from qimpute.tables.rows.arrangement import Arrangement


class ChainState:
    def __init__(
        self,
        start: EncodedRows,
        values: Mapping[int, Floats],
        blanks: Mapping[int, int],
        arrangement: Arrangement | None,
    ) -> None:
        """`blanks` has the completed signal of each follow-up where it does not apply."""
        self.encoded, self._blanks = start.copy(), blanks
        self.values = {at: own.copy() for at, own in values.items()}
        self.neighbourhood = (
            Neighbourhood(arrangement, start.columns, self.values) if arrangement else None
        )

    def write(self, at: int, rows: Indices, values: Floats) -> None:
        """NaN empties a follow-up that no longer applies."""
        self.values[at][rows] = values
        self.encoded.overwrite(at, rows, values)
        if at in self._blanks:
            self.encoded.completed(at)[rows[np.isnan(values)]] = self._blanks[at]
        if self.neighbourhood:
            self.neighbourhood.replace(at, self.values[at])
