"""What the model knows of a column: cells to values and signals, and values back to cells.

A value is a float: a label's code, a number, or nanoseconds. It is NaN where the cell is a gap,
an infinity or an unknown label. A signal is a whole number that circuits' conditions test.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from qimpute.arrays import Codes, Floats, Indices
from qimpute.errors import QimputeError
from qimpute.tables.cells import Cells

# The signal of a cell without a value, and one above that of any other.
MISSING = -1
TOP = 2**20


class Feature(NamedTuple):
    """What a main effect weighs: a register of `width` digits, or else `low <= code <= high`."""

    width: int
    low: int
    high: int


class Column(ABC):
    name: str
    kind: str
    # The name of its type at fit, for batches whose own type says nothing.
    stored_as: str | None

    @property
    @abstractmethod
    def widths(self) -> list[int]:
        """The binary digits of each feature's register."""

    @property
    @abstractmethod
    def features(self) -> list[Feature]: ...

    @abstractmethod
    def feature_names(self) -> list[str]: ...

    @abstractmethod
    def values(self, cells: Cells) -> Floats: ...

    @abstractmethod
    def registers(self, values: Floats) -> Codes:
        """Rows by features, with zeros at the gaps."""

    @abstractmethod
    def observed_signal(self, values: Floats) -> Codes:
        """A label's code or a number's bin, and MISSING at a gap."""

    @abstractmethod
    def completed_signal(self, values: Floats) -> Codes:
        """A label's code or a number's register. An estimate may replace it at a gap."""

    @property
    @abstractmethod
    def register_shift(self) -> int | None:
        """The completed signal is the one register shifted by this; None if it takes several."""

    def completed_from(self, observed: Codes, registers: Codes) -> Codes:
        """The completed signal that settled registers stand for."""
        return registers[:, 0] >> (self.register_shift or 0)

    @abstractmethod
    def range_in_words(self, low: int, high: int, *, completed: bool) -> str:
        """What `low <= signal <= high` says of a cell, such as "> 4200"."""

    def valid(self, values: Floats) -> Floats:
        """The nearest values that a fill may take."""
        return values

    @property
    @abstractmethod
    def is_quantity(self) -> bool:
        """Whether relations can do arithmetic on it. The members below serve only such columns."""

    @abstractmethod
    def quantities(self, values: Floats) -> Floats:
        """The numbers that the values stand for; days for dates and durations."""

    @property
    @abstractmethod
    def grain(self) -> float:
        """What its quantities are rounded to, or 0 if they are not."""

    @property
    @abstractmethod
    def usual_range(self) -> tuple[float, float]:
        """The quantities that fills stay between, unless a relation demands otherwise."""

    @property
    def declared_range(self) -> tuple[float, float]:
        """The user's bounds, which no relation overrules."""
        return -np.inf, np.inf

    @property
    def widest_range(self) -> tuple[float, float]:
        """How far relations may push a fill that they do not determine."""
        return self.usual_range

    @abstractmethod
    def deduced(self, low: Floats, high: Floats) -> Floats:
        """The value for a quantity that an equality has left only this much room."""

    def stray_rows(self, cells: Cells) -> Indices:
        """The rows that hold a word where the column should hold a number or a date."""
        return np.empty(0, dtype=np.intp)

    def with_at_most(self, n_features: int) -> Self:
        return self

    def _reject_unless_empty(self, cells: Cells, expected: str) -> None:
        if not cells.gaps.all():
            raise QimputeError(
                f"Column {self.name!r} held {expected} when the model was fitted, but now holds "
                f"{cells.stored_as or 'other objects'}. Convert it, or fit again."
            )
