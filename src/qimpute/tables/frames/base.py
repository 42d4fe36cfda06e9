"""What the imputer needs from a table.

Columns go by position, because pandas allows repeated and non-text names.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

from qimpute.errors import QimputeError
from qimpute.tables.cells import CONVERSION_ERRORS, Cells
from qimpute.tables.fills import Fill


class Frame(ABC):
    table: Any
    names: list[Any]
    has_names = True

    def __len__(self) -> int:
        return len(self.table)

    @abstractmethod
    def cells(self, position: int) -> Cells: ...

    def all_cells(self) -> list[Cells]:
        return [self.cells(position) for position in range(len(self.names))]

    def filled(self, fills: Mapping[int, Fill]) -> Any:
        """A new table of the same kind with these cells replaced."""
        columns = {}
        for position, fill in fills.items():
            try:
                columns[position] = self._filled_column(position, fill)
            except CONVERSION_ERRORS as error:
                raise QimputeError(
                    f"Column {self.names[position]!r} has a type that cannot hold its fills "
                    f"({error}). Convert it to the type it had when the model was fitted."
                ) from error
        return self._with_columns(columns)

    @abstractmethod
    def _filled_column(self, position: int, fill: Fill) -> Any: ...

    @abstractmethod
    def _with_columns(self, columns: Mapping[int, Any]) -> Any: ...

    @abstractmethod
    def beside(self, names: list[Any], block: NDArray[Any], keep: list[int]) -> Any:
        """A table of the same kind and index: the columns `keep`, then those of `block`."""
