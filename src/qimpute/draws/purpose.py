"""What draws are made for: an analysis's formula and family, and a column of survey weights."""

import warnings
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from qimpute.analysis.formula import Formula, parse_formula
from qimpute.analysis.model import TableFit, fit_analysis
from qimpute.arrays import Floats
from qimpute.errors import InferenceWarning, QimputeError, require
from qimpute.fitting.given_weights import weights_as_given
from qimpute.options import Options
from qimpute.tables.frames import Frame, as_frame
from qimpute.tables.names import text_names


class Purpose(NamedTuple):
    analysis: str | None = None
    family: str = "gaussian"
    weights: Any = None

    def checked(self, frame: Frame, options: Options) -> tuple[Floats | None, Formula | None]:
        """Each row's weight, and the parsed formula."""
        if self.analysis is None:
            if self.family != "gaussian":
                raise QimputeError(
                    f"family={self.family!r} describes an analysis, but there is none. Give its "
                    "formula too, as in analysis='y ~ x'."
                )
            return self.row_weights(frame), None
        if options.group is not None or options.time is not None:
            raise QimputeError(
                "An analysis takes the rows to be independent, so with `group` or `time` its "
                "intervals would be wrong. Draw without `analysis`, and pool a model that knows "
                "the structure, as in draws.pool(lambda table: smf.mixedlm(...).fit())."
            )
        return self.row_weights(frame), parse_formula(self.analysis, self.family, text_names(frame))

    def row_weights(self, frame: Frame) -> Floats | None:
        if self.weights is None:
            return None
        if np.ndim(self.weights):
            raise QimputeError(
                "weights is the name of a column. Add the weights to the table, and name them."
            )
        return weights_as_given(self.weights, frame, "weights")

    def fitted_to(self, frame: Frame) -> TableFit:
        """Returns the analysis of a table's rows that have no gap in the formula's columns."""
        assert self.analysis is not None
        formula = parse_formula(self.analysis, self.family, text_names(frame))
        columns = formula_frame(frame, formula.columns)
        return fit_analysis(self.analysis, self.family, columns, self.row_weights(frame))

    def fitted_to_each(self, tables: Sequence[Any]) -> list[TableFit]:
        """Returns the analysis of each completed table, and warns if gaps are left in them."""
        fits = [self.fitted_to(frame := as_frame(table)) for table in tables]
        weights = self.row_weights(frame)
        n_rows = len(frame) if weights is None else np.count_nonzero(weights)
        if n_left_out := n_rows - fits[-1].nobs:
            warnings.warn(
                f"The analysis leaves out {n_left_out:,} row(s) that still have a gap in its "
                "columns. Unless those cells do not apply, have them drawn too.",
                InferenceWarning,
                stacklevel=4,
            )
        return fits


def formula_frame(frame: Frame, names: Collection[str]) -> Any:
    """These columns as a pandas frame, with a gap wherever the table has a marker for one."""
    pandas = require("pandas", "stats")
    positions = {name: at for at, name in enumerate(text_names(frame)) if name in names}
    chosen = frame.beside([], np.empty((len(frame), 0)), list(positions.values()))
    table = pandas.DataFrame(as_frame(chosen).for_pandas()).set_axis(list(positions), axis=1)
    for name, at in positions.items():
        if at in frame.markers or table[name].dtype == object:
            table[name] = table[name].mask(frame.gaps(at))
    return table
