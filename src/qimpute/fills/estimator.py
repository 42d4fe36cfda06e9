"""The scikit-learn transformer: a thin wrapper round `filler`."""

import copy
from os import PathLike
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn import get_config
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from qimpute.errors import QimputeError, listed_names
from qimpute.fills.bits_and_shares import fills_from, input_bits
from qimpute.fills.dask_frames import check_sorted, filled_lazily, weighted_sample_of
from qimpute.fills.filler import Filler, Located, fit_frame
from qimpute.fills.quantiles import quantile_table
from qimpute.fitting.given_weights import checked_weights
from qimpute.model.column_model import Runner
from qimpute.model.file.container import pickled_fit, read_model, unpickled_fit, write_model
from qimpute.model.table_model import Fitted
from qimpute.options import Options, options_among
from qimpute.quantum.backend import Backend
from qimpute.quantum.circuit import Circuit
from qimpute.quantum.jobs.dispatch import Workload
from qimpute.tables.frames import Frame, as_frame, is_dask
from qimpute.tables.labels import Label

if TYPE_CHECKING:
    from qimpute.draws.result import Draws

    _TakesOptions = Options
else:

    class _TakesOptions:
        """Has the arguments of `Options`. Inheriting them would make the imputer a dataclass,
        which Dask takes to be nothing but its fields.
        """

        __init__ = Options.__init__


# What `_adopt` derives from a fit, and a pickle therefore leaves out.
_DERIVED = ("_fitted", "n_features_in_", "feature_names_in_", "kinds_", "scales_", "decisions_")


class QuantumImputer(_TakesOptions, TransformerMixin, BaseEstimator):
    """Fills gaps with the likeliest label or the expected number, from one circuit per qubit.

    Takes a NumPy array or a pandas, polars, pyarrow or Dask table, and returns the same kind.

    Args:
        ansatz: "adaptive" (main effects and rules), or the paper's "linear", "quadratic" or
            "exponential".
        max_gates: The most controlled NOTs in any circuit.
        max_qubits: The most qubits in any circuit, the target included.
        random_state: Seeds the choice of held-out rows. Fills are deterministic once fitted.
        n_jobs: How many cores to use; all by default. The result does not depend on it.
        columns: The columns to fill; all by default.
        predictors: The columns that circuits may read, or a dict that gives them per column.
        kinds: Overrides inferred kinds: a column's name to "binary", "label", "ordered",
            "integer", "float", "date", "ignore", or a list of its labels in order.
        bounds: A column's name to the (low, high) that its fills stay in; None for an end keeps
            the observed one.
        add_indicator: Append `missingindicator_<name>` for each column that had gaps at fit.
        missing: Values that are gaps, such as `{"age": [-999]}`, or one list for all columns.
        scales: A number column's name to "linear" or "log", in place of the scale chosen for it.
        relations: What every row keeps, such as `["bmi == weight / height ** 2", "start <= end"]`.
        find_relations: Also keep the sums, units, one-hot groups, lookups and orders that hold in
            the observed rows.
        applies: A follow-up question to its condition, such as `{"cigs": "smokes == 'yes'"}`.
            Elsewhere its cells stay empty.
        group: The column, or columns, that say which rows belong together, such as a patient's id.
        time: The column that puts the rows, or each group's rows, in order.
            With `group` or `time`, a fill also depends on the other rows that are passed with it.
        past_only: A fill uses no later row, as a forecast must not.

    Attributes:
        kinds_: Each column's kind; "ignore" for one that is passed through.
        scales_: Each number column's scale, "linear" or "log".
        n_features_in_, feature_names_in_: As in scikit-learn.
        decisions_: What was decided without being told, each with `.column` and `.message`.

    Examples:
        >>> import numpy as np
        >>> from qimpute import QuantumImputer
        >>> table = np.column_stack([np.arange(30.0), 2 * np.arange(30.0)])
        >>> table[7, 1] = np.nan
        >>> QuantumImputer().fit_transform(table)[7].tolist()
        [7.0, 14.0]
    """

    # Pickles name the class by this, so they outlive any move of the private modules.
    __module__ = "qimpute"

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit circuits for every column to fill, also for those that have no gap yet.

        `sample_weight` holds a survey weight per row, on any scale; 0 leaves a row out of the fit.
        A pandas Series is matched to a pandas table by its index.
        """
        options = options_among(vars(self))
        if is_dask(X):
            sample, weights = weighted_sample_of(X, options, sample_weight)
            frame = as_frame(sample)
        else:
            frame = as_frame(X)
            weights = checked_weights(sample_weight, frame)
        fitted = fit_frame(frame, options, weights).fitted
        # Stretches of an unsorted frame would hold no row's neighbours.
        if is_dask(X) and fitted.model.plan.structure and len(frame) < len(X):
            check_sorted(Filler(fitted), X)
        self._adopt(fitted)
        return self

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """The same as `fit` and then `transform`, but the table is read once."""
        if is_dask(X):
            return self.fit(X, y, sample_weight).transform(X)
        frame = as_frame(X)
        fit = fit_frame(frame, options_among(vars(self)), checked_weights(sample_weight, frame))
        self._adopt(fit.fitted)
        return self._transform(fit.table)

    def _adopt(self, fitted: Fitted) -> None:
        self._fitted, plan = fitted, fitted.model.plan
        self.n_features_in_ = len(plan.names)
        if fitted.feature_names is not None:
            self.feature_names_in_ = np.array(fitted.feature_names, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        self.kinds_, self.scales_ = plan.kinds(), plan.scales()
        self.decisions_ = list(plan.decisions)

    def _filler(self) -> Filler:
        check_is_fitted(self)
        return Filler(self._fitted, self.n_jobs)

    def transform(self, X: Any, *, backend: Runner | None = None) -> Any:
        """A copy of the table with its gaps filled. A `Backend` measures the circuits instead."""
        if not is_dask(X):
            return self._transform(self._filler().locate(X), backend)
        if backend is not None:
            raise QimputeError("A backend fills tables in memory. Pass table.compute().")
        # A copy, so that fitting the imputer again does not change what is yet to be computed.
        return filled_lazily(copy.copy(self).set_params(n_jobs=1).transform, self._filler(), X)

    def draw(self, X: Any, m: int = 5, random_state: Any = 0) -> "Draws":
        """Draw m completed copies of the table from the fitted model, with no refit.

        They carry the uncertainty of each cell and of the model's main effects. To analyse the
        table that was fitted on, use `multiple_impute`.
        """
        return self._filler().draw(X, m, random_state)

    def workload(self, X: Any, backend: Backend) -> Workload:
        """The `jobs`, `circuits` and `shots` that `transform` would send. It sends none."""
        return self._filler().workload(X, backend)

    def _transform(self, table: Located, backend: Runner | None = None) -> Any:
        frame, places, _ = table
        filled = self._filler().fill(table, backend)
        keep, output = list(range(len(frame.names))), self._configured_output()
        # set_output names the result after the columns at fit, so it must have just those.
        order = keep if output == "default" else places
        if self.add_indicator or order != keep:
            filled = as_frame(filled).beside(*self._indicators(frame, places, order), order)
        if output == "default" and frame.has_names and not self._fitted.has_names:
            return np.asarray(filled)  # Its columns are x0, x1, ..., whatever the frame calls them.
        # scikit-learn would convert by way of one NumPy array, and lose the dtypes.
        return as_frame(filled).for_pandas() if output == "pandas" else filled

    def _configured_output(self) -> str:
        own = getattr(self, "_sklearn_output_config", {})
        return str(own.get("transform", get_config()["transform_output"]))

    def _indicators(
        self, frame: Frame, places: list[int], kept: list[int]
    ) -> tuple[list[str], NDArray[np.bool_]]:
        marked = self._fitted.with_gaps if self.add_indicator else []
        names = list(self.get_feature_names_out()[self.n_features_in_ :])
        if taken := sorted({str(frame.names[place]) for place in kept}.intersection(names)):
            raise QimputeError(
                f"The table already has {listed_names(taken)}, which add_indicator would add. "
                "Rename or drop what is in the way."
            )
        marks = np.array([frame.gaps(places[at]) for at in marked], dtype=bool)
        return names, marks.reshape(len(marked), len(frame)).T

    def labels(self, column: Any) -> list[Label]:
        """A label column's labels, in the order of the columns of `predict_proba`."""
        filler = self._filler()
        return list(filler.label_codes(filler.plan.target(column)))

    def predict_proba(self, X: Any, column: Any = None) -> Any:
        """Each label's probability, per row, given the row's other cells.

        Returns a table of the same kind with one column per label. Without `column` it covers
        every label column that is filled, side by side, under names like "sex=female".
        """
        return self._filler().probabilities(X, column)

    def predict_quantiles(self, X: Any, column: Any, quantiles: Any) -> Any:
        """The quantiles of a number or a date, per row, given the row's other cells.

        Returns a table of the same kind with one column per quantile. `[0.05, 0.95]` gives an
        interval that holds the true value in about nine rows of ten.
        """
        return quantile_table(self._filler(), X, column, quantiles)

    def circuits(self, column: Any, *, spread: bool = False) -> list[Circuit]:
        """The circuits that fill a column: one for a number, K - 1 for K labels.

        With `spread`, those that a number's quantiles and draws read besides: any that choose
        among its spikes and bands, and then the spread qubit of each band.
        """
        model = self._filler().model
        return [wired.circuit for wired in model.wired_circuits(model.plan.target(column), spread)]

    def encode(self, X: Any, column: Any, *, spread: bool = False) -> list[NDArray[np.bool_]]:
        """Each row's input bits, as if its own cell were a gap: an array for each of `circuits`."""
        return input_bits(self._filler(), X, column, spread=spread)

    def decode(self, column: Any, shares: Any, X: Any = None) -> Any:
        """The fills, in row order, from one array of p(1) for each of `circuits`.

        Pass the table as `X` for a column in a relation, or with one value per group.
        """
        return fills_from(self._filler(), column, shares, X)

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        check_is_fitted(self)
        own = self._fitted.feature_names
        at_fit = own or self._fitted.model.plan.names
        names = list(at_fit if input_features is None else input_features)
        if own is not None and names != own:
            raise QimputeError("input_features is not equal to feature_names_in_.")
        if len(names) != self.n_features_in_:
            raise QimputeError(
                f"input_features should have length equal to number of features "
                f"({self.n_features_in_}), got {len(names)}."
            )
        if self.add_indicator:
            names += [f"missingindicator_{names[at]}" for at in self._fitted.with_gaps]
        return np.array(names, dtype=object)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fitted model to a file that `load` opens."""
        write_model(path, options_among(vars(self)), self._filler().fitted)

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name not in _DERIVED}
        if "_fitted" in vars(self):
            state |= pickled_fit(options_among(state), self._fitted)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        fitted = unpickled_fit(state)
        # An option that is newer than the pickle gets its default.
        self.__dict__.update(vars(Options()) | state)
        if fitted is not None:
            self._adopt(fitted)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def load_imputer(path: str | PathLike[str]) -> QuantumImputer:
    options, fitted = read_model(path)
    imputer = QuantumImputer(**vars(options))
    imputer._adopt(fitted)
    return imputer
