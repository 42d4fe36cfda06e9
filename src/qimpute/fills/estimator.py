"""The scikit-learn transformer."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn import get_config
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from qimpute import options as settings
from qimpute.errors import QimputeError
from qimpute.fills.dask_frames import filled_lazily, is_dask, sample_of
from qimpute.fills.training import fit_table
from qimpute.messages import listed_names
from qimpute.model.column_model import Runner
from qimpute.model.file import container as model_file
from qimpute.model.table_model import TableModel
from qimpute.quantum.backend import Backend
from qimpute.quantum.circuit import Circuit
from qimpute.tables.cells import Cells
from qimpute.tables.frames import Frame, as_frame
from qimpute.tables.kinds.column import LabelColumn, stray_rows
from qimpute.tables.kinds.names import NUMBER_KINDS
from qimpute.tables.labels import Label, natural_order
from qimpute.tables.names import position_of, text_names
from qimpute.tables.plan import Decision, by_position, make_plan, stray_remark


class QuantumImputer(TransformerMixin, BaseEstimator):
    """Fills gaps with the likeliest label or the expected number, from one circuit per qubit.

    Takes a NumPy array or a pandas, polars, pyarrow or Dask table, and returns the same kind.

    Args:
        ansatz: "adaptive" (main effects and rules), or the paper's "linear", "quadratic" or
            "exponential".
        max_gates: The most controlled NOTs in any circuit.
        max_qubits: The most qubits in any circuit, the target included.
        random_state: Seeds the choice of held-out rows. Fills are deterministic once fitted.
        n_jobs: Threads; all cores by default. The result does not depend on it.
        columns: The columns to fill; all by default.
        predictors: The columns that circuits may read; all by default.
        kinds: Overrides inferred kinds: a column's name to "binary", "label", "ordered",
            "integer", "float", "date", "ignore", or a list of its labels in order.
        bounds: A column's name to the (low, high) that its fills stay in; None for an end keeps
            the observed one.
        add_indicator: Append `missingindicator_<name>` for each column that had gaps at fit.

    Attributes:
        kinds_: Each column's kind; "ignore" for one that is passed through.
        n_features_in_, feature_names_in_: As in scikit-learn.
        decisions_: What was decided without being told, each with `.column` and `.message`.
    """

    def __init__(
        self,
        ansatz: str = "adaptive",
        max_gates: int | None = None,
        max_qubits: int | None = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
        *,
        columns: Sequence[Any] | None = None,
        predictors: Sequence[Any] | None = None,
        kinds: Mapping[Any, Any] | None = None,
        bounds: Mapping[Any, tuple[Any, Any]] | None = None,
        add_indicator: bool = False,
    ) -> None:
        self.ansatz = ansatz
        self.max_gates = max_gates
        self.max_qubits = max_qubits
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.columns = columns
        self.predictors = predictors
        self.kinds = kinds
        self.bounds = bounds
        self.add_indicator = add_indicator

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit circuits for every column to fill, also for those that have no gap yet."""
        self._fit(self._sample(X) if is_dask(X) else as_frame(X))
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """The same as `fit` and then `transform`, but the table is read once."""
        if is_dask(X):
            return self.fit(X).transform(X)
        frame = as_frame(X)
        return self._transform(frame, list(range(len(frame.names))), self._fit(frame))

    def _sample(self, table: Any) -> Frame:
        names = text_names(as_frame(table._meta))
        kinds = by_position(self.kinds, names, "kinds").items()
        labels = [names[position] for position, kind in kinds if kind not in NUMBER_KINDS]
        return as_frame(sample_of(table, settings.seed_from(self.random_state), labels))

    def _fit(self, frame: Frame) -> dict[int, Cells]:
        if not frame.has_names and not len(frame):
            raise QimputeError("The array has no rows, so there is nothing to fit.")
        cells = frame.all_cells()
        model = self._fit_cells(text_names(frame), cells)
        with_gaps = [position for position, column in enumerate(cells) if column.gaps.any()]
        named = frame.has_names and all(isinstance(name, str) for name in frame.names)
        self._adopt(
            model_file.Fitted(model, with_gaps, frame.has_names, frame.names if named else None)
        )
        unfillable = model.plan.unfillable
        settings.warn_of_gaps_left(unfillable[at] for at in with_gaps if at in unfillable)
        return {position: cells[position] for position in model.plan.columns}

    def _fit_cells(self, names: list[str], cells: Sequence[Cells]) -> TableModel:
        budget = settings.checked_budget(self.ansatz, self.max_gates, self.max_qubits)
        seed, n_jobs = settings.seed_from(self.random_state), settings.checked_jobs(self.n_jobs)
        plan = make_plan(names, cells, self.columns, self.predictors, self.kinds, self.bounds)
        return fit_table(plan, cells, budget, seed, n_jobs)

    def _adopt(self, fitted: model_file.Fitted) -> None:
        self._fitted, self._model, plan = fitted, fitted.model, fitted.model.plan
        self.n_features_in_ = len(plan.names)
        if fitted.feature_names is not None:
            self.feature_names_in_ = np.array(fitted.feature_names, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        self.kinds_ = {
            name: plan.columns[position].kind if position in plan.columns else "ignore"
            for position, name in enumerate(plan.names)
        }
        self.decisions_ = list(plan.decisions)

    def transform(self, X: Any, *, backend: Runner | None = None) -> Any:
        """A copy of the table with its gaps filled. A `Backend` measures the circuits instead."""
        if is_dask(X):
            if backend is not None:
                raise QimputeError("A backend fills tables in memory. Pass table.compute().")
            return filled_lazily(self, X)
        frame = as_frame(X)
        return self._transform(frame, *self._read(frame), backend)

    def _transform(
        self,
        frame: Frame,
        places: list[int],
        cells: dict[int, Cells],
        backend: Runner | None = None,
    ) -> Any:
        self._warn_of_surprises(frame, places, cells)
        if isinstance(backend, Backend):  # Refuse before the first job is paid for.
            for position in (at for at in self._model.models if cells[at].gaps.any()):
                for program in self._model.wired_circuits(position):
                    backend._check_width(program.circuit)
        fills = self._model.fills(cells, settings.checked_jobs(self.n_jobs), backend)
        cells.clear()  # They may be a copy of the table, and the result is about to be another.
        filled = frame.filled({places[position]: fill for position, fill in fills.items()})
        keep, output = list(range(len(frame.names))), self._configured_output()
        # set_output names the result after the columns at fit, so it must have just those.
        order = keep if output == "default" else places
        if self.add_indicator or order != keep:
            filled = as_frame(filled).beside(*self._indicators(frame, places, order), order)
        if output == "default" and frame.has_names and not self._fitted.has_names:
            return np.asarray(filled)  # Its columns are x0, x1, ..., whatever the frame calls them.
        # scikit-learn would convert by way of one NumPy array, and lose the dtypes.
        return filled.to_pandas() if output == "pandas" and hasattr(filled, "schema") else filled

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
        marks = np.array([frame.gaps(places[position]) for position in marked], dtype=bool)
        return names, marks.reshape(len(marked), len(frame)).T

    def _warn_of_surprises(self, frame: Frame, places: list[int], cells: dict[int, Cells]) -> None:
        plan, known = self._model.plan, set(self._fitted.with_gaps)
        settings.warn_of_gaps_left(
            decision
            for position, decision in plan.unfillable.items()
            if position not in known and frame.gaps(places[position]).any()
        )
        strays = (
            Decision(column.name, stray_remark(column, rows))
            for position, column in plan.columns.items()
            if len(rows := stray_rows(column, cells[position]))
        )
        settings.warn_of("Some cells cannot be read", strays, "Correct them, or make them gaps.")

    def _read(self, frame: Frame) -> tuple[list[int], dict[int, Cells]]:
        """Where each column of the fit is in this table, and the cells of the modelled ones."""
        check_is_fitted(self)
        plan = self._model.plan
        if frame.has_names and self._fitted.has_names:
            place_of = {name: place for place, name in enumerate(text_names(frame))}
            if absent := [name for name in plan.names if name not in place_of]:
                raise QimputeError(
                    f"The table lacks {listed_names(absent)}, which the model was fitted with. Add "
                    "what is absent, empty if need be, or fit again without it."
                )
            places = [place_of[name] for name in plan.names]
        elif len(frame.names) == self.n_features_in_:
            places = list(range(self.n_features_in_))
        else:
            raise QimputeError(
                f"X has {len(frame.names)} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input. Pass the columns it was fitted with."
            )
        return places, {position: frame.cells(places[position]) for position in plan.columns}

    def _target(self, column: Any) -> int:
        check_is_fitted(self)
        plan = self._model.plan
        position = position_of(column, plan.names)
        if position not in self._model.models:
            reason = plan.unfillable.get(position, f"{column!r} is not among the columns to fill")
            raise QimputeError(
                f"No circuit was fitted: column {reason}. Fit again with its name in `columns` or "
                "its kind in `kinds`."
            )
        return position

    def labels(self, column: Any) -> list[Label]:
        """A label column's labels, in the order of the columns of `predict_proba`."""
        return list(self._label_codes(self._target(column)))

    def _label_codes(self, position: int) -> dict[Label, int]:
        column = self._model.plan.columns[position]
        if not isinstance(column, LabelColumn):
            raise QimputeError(
                f"Column {column.name!r} is of kind {column.kind}, so it has no labels. To treat "
                f"its values as labels, fit with kinds={{{column.name!r}: 'label'}}."
            )
        codes = {level: code for code, level in enumerate(column.levels)}
        return codes if column.ordered else {k: codes[k] for k in sorted(codes, key=natural_order)}

    def predict_proba(self, X: Any, column: Any = None) -> Any:
        """Each label's probability, per row, given the row's other cells.

        Returns a table of the same kind with one column per label. Without `column` it covers
        every label column that is filled, side by side, under names like "sex=female".
        """
        frame = as_frame(X)
        cells, plan = self._read(frame)[1], self._model.plan
        labelled = [at for at in plan.targets if isinstance(plan.columns[at], LabelColumn)]
        names: list[Label] = []
        blocks = [np.empty((len(frame), 0))]
        for position in labelled if column is None else [self._target(column)]:
            codes = self._label_codes(position)
            names += [f"{plan.names[position]}={key}" if column is None else key for key in codes]
            blocks.append(self._model.probabilities(cells, position)[:, list(codes.values())])
        return frame.beside(names, np.hstack(blocks), [])

    def circuits(self, column: Any) -> list[Circuit]:
        """The circuits that fill a column: one for a number, K - 1 for K labels."""
        position = self._target(column)
        return [program.circuit for program in self._model.wired_circuits(position)]

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        check_is_fitted(self)
        own = self._fitted.feature_names
        names = list(own or self._model.plan.names if input_features is None else input_features)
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
        check_is_fitted(self)
        model_file.write(path, self.get_params(), self._fitted)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def load(path: str | PathLike[str]) -> QuantumImputer:
    """Open a model written by `QuantumImputer.save`. The file is data; no code in it is run."""
    parameters, fitted = model_file.read(path)
    imputer = QuantumImputer(**parameters)
    imputer._adopt(fitted)
    return imputer
