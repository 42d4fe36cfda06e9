"""The result of multiple imputation."""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from os import PathLike
from typing import Any, TypeAlias, overload

from qimpute.draws.archive import Contents, dump_contents, parse_contents, write_draws
from qimpute.errors import QimputeError
from qimpute.model.column_model import ModelsAndColumns
from qimpute.model.file.container import label_objects, restore_label_objects
from qimpute.model.valid_cells import as_cells
from qimpute.pooling.joint_tests import JointTest, pool_chi_squares, pool_nested
from qimpute.pooling.r_squared import RSquared, pool_r_squared
from qimpute.pooling.rubin import Pooled, pool
from qimpute.quantum.circuit import Circuit
from qimpute.tables.names import position_of

# A formula, or a function of one completed table.
Analysis: TypeAlias = str | Callable[[Any], Any]


class Draws(Sequence[Any]):
    """m completed tables. Only the drawn cells are stored; a table is built when asked for.

    Attributes:
        traces: Per column, an array of chains by sweeps: the mean of the drawn numbers, or the
            share of the commonest label.
        decisions: What was decided without being told, each with `.column` and `.message`.
    """

    # Pickles name the class by this, so they outlive any move of the private modules.
    __module__ = "qimpute"

    def __init__(
        self, contents: Contents, models_of: Callable[[int, int], ModelsAndColumns] | None = None
    ) -> None:
        """`models_of` takes the number of a table, and the position of a column."""
        self._contents, self._models_of = contents, models_of
        self._frame, self._plan, self._drawn, self.traces, self._purpose, self._pooled = contents
        self.decisions = list(self._plan.decisions)

    def __len__(self) -> int:
        return len(self._drawn)

    @overload
    def __getitem__(self, index: int) -> Any: ...
    @overload
    def __getitem__(self, index: slice) -> list[Any]: ...
    def __getitem__(self, index: int | slice) -> Any:
        if isinstance(index, slice):
            return [self[chain] for chain in range(len(self))[index]]
        cells = {at: self._frame.cells(at) for at in self._drawn[index]}
        return self._frame.filled(as_cells(self._plan, cells, self._drawn[index]))

    def pool(self, analysis: Analysis | None = None) -> Pooled:
        """Run an analysis on each table, and combine the results by Rubin's rules.

        Args:
            analysis: By default the one that the tables were drawn for. Otherwise a formula of the
                same family, or a function of a table that returns a statsmodels result, a
                lifelines Cox fit, or a pair of estimates and their variances.
        """
        if analysis is None and self._pooled is not None:
            return self._pooled
        return pool(self._results(analysis))

    def _results(self, analysis: Analysis | None) -> list[Any]:
        if callable(analysis):
            return [analysis(table) for table in self]
        purpose = self._purpose if analysis is None else self._purpose._replace(analysis=analysis)
        if purpose.analysis is None:
            raise QimputeError(
                "These draws have no analysis of their own to run. Pass a formula, as in "
                "draws.pool('y ~ x'), or a function of a table."
            )
        return purpose.fitted_to_each(self)

    def test(
        self,
        full: Analysis,
        reduced: Analysis | None = None,
        *,
        df: float | None = None,
        df_complete: float | None = None,
    ) -> JointTest:
        """Test whether the terms that only the full analysis has are all zero (D1).

        Args:
            full, reduced: Two analyses, as for `pool`.
            df: In place of `reduced`: `full` returns a chi-square statistic with these degrees of
                freedom, and the statistics are pooled (D2).
            df_complete: For D1, as for `qimpute.pool`.
        """
        if reduced is not None and df is None:
            return pool_nested(self._results(full), self._results(reduced), df_complete)
        if reduced is None and df is not None and df_complete is None:
            return pool_chi_squares(self._results(full), df)
        raise QimputeError(
            "Give either two analyses, as in draws.test(full, reduced), or one that returns a "
            "chi-square statistic and its degrees of freedom, as in draws.test(statistic, df=2)."
        )

    def r_squared(self, analysis: Analysis | None = None, *, adjusted: bool = False) -> RSquared:
        """The pooled R squared of a linear analysis, with its 95% interval."""
        return pool_r_squared(self._results(analysis), adjusted=adjusted)

    def circuits(self, column: Any, imputation: int = 0) -> list[Circuit]:
        """The circuits that drew a column's cells in one table. Its chain is run again for them.

        A number has one, and more if its spread changes or it has spikes or several modes. A column
        that relations tie to others has a set for each pattern of their gaps, and none if all its
        cells were deduced.
        """
        if self._models_of is None:
            raise QimputeError(
                "Saved or pickled draws do not keep their chains. For the circuits, call "
                "multiple_impute again with the same table, options and random_state."
            )
        at = position_of(column, self._plan.names)
        if at not in self._drawn[0] or not -len(self) <= imputation < len(self):
            raise QimputeError(
                f"No cell of column {column!r} was drawn in imputation {imputation}. Choose a "
                f"column that had gaps, and an imputation from 0 to {len(self) - 1}."
            )
        models, columns = self._models_of(imputation % len(self), at)
        parts = [part for model in models for part in [model, *model.spread_models]]
        return [wired.circuit for part in parts for wired in part.wired_circuits(columns)]

    def save(self, path: str | PathLike[str]) -> None:
        """Write the table and the drawn cells to a file that `load` opens.

        It keeps the pooled result of the analysis, and not the formula.
        """
        contents = self._contents
        if self._purpose.analysis is not None:
            # The draws are worth keeping even if the analysis cannot be pooled.
            with suppress(QimputeError):
                contents = contents._replace(pooled=self.pool())
        write_draws(path, contents)

    def __getstate__(self) -> dict[str, Any]:
        document, arrays = dump_contents(self._contents)
        return {
            "table": self._frame.table,
            "document": json.dumps(document),
            "arrays": arrays,
            "analysis": self._purpose.analysis,
            "label_objects": label_objects(self._plan),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        contents = parse_contents(state["table"], json.loads(state["document"]), state["arrays"])
        restore_label_objects(contents.plan, state["label_objects"])
        purpose = contents.purpose._replace(analysis=state["analysis"])
        Draws.__init__(self, contents._replace(purpose=purpose))

    def __repr__(self) -> str:
        n_cells = sum(len(guesses.rows) for guesses in self._drawn[0].values())
        return f"<Draws: {len(self)} tables, each with {n_cells:,} drawn cells>"
