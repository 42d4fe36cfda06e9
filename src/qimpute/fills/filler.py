"""Fitting a table and filling others like it. `QuantumImputer` and the commands both call this."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from qimpute.arrays import Bits, Floats
from qimpute.checks import checked_count, checked_jobs, seed_from
from qimpute.errors import QimputeError, listed_names
from qimpute.fills.training import fit_table
from qimpute.fitting.screening import shortlisted
from qimpute.fitting.training_rows import training_rows
from qimpute.model.column_model import Runner
from qimpute.model.table_model import Fitted
from qimpute.model.valid_cells import as_cells
from qimpute.options import Options
from qimpute.planning.odd_cells import stray_remark
from qimpute.planning.table import make_plan
from qimpute.quantum.backend import Backend, Request
from qimpute.quantum.circuit import Circuit
from qimpute.quantum.jobs.dispatch import Workload
from qimpute.runtime.parallel import return_freed_memory
from qimpute.tables.cells import Cells
from qimpute.tables.decisions import Decision, warn_of, warn_of_gaps_left
from qimpute.tables.frames import Frame, as_frame
from qimpute.tables.kinds.blanks import warn_of_blanks
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.kinds.names import LABEL_KINDS
from qimpute.tables.labels import Label, natural_order
from qimpute.tables.markers import marked_frame
from qimpute.tables.names import text_names

if TYPE_CHECKING:
    from qimpute.draws.result import Draws

# The filled copy of so large a table sets the peak of memory.
_MANY_CELLS = 5_000_000
Result = TypeVar("Result")


class Located(NamedTuple):
    """A table to fill, where each column of the fit is in it, and the modelled ones' cells."""

    frame: Frame
    places: list[int]
    cells: dict[int, Cells]


class Fit(NamedTuple):
    fitted: Fitted
    n_training_rows: int
    # The table that was fitted on, so that filling it need not read it again.
    table: Located


def fit_frame(frame: Frame, options: Options, weights: Floats | None = None) -> Fit:
    """Plans a table and fits its circuits. `weights` come from `given_weights`."""
    if not frame.has_names and not len(frame):
        raise QimputeError("The array has no rows, so there is nothing to fit.")
    options = replace(options, random_state=seed_from(options.random_state))
    frame = marked_frame(frame, options)
    cells = learnt = frame.all_cells()
    if weights is not None and not weights.all():
        # Rows without weight have no say in ranges, levels and relations either.
        rows = np.flatnonzero(weights)
        learnt, weights = [own.take(rows) for own in cells], weights[rows]
        weights = weights if np.ptp(weights) else None
    options = shortlisted(text_names(frame), learnt, options)
    plan = make_plan(text_names(frame), learnt, options)
    sample = training_rows(plan, learnt, options.random_state)
    model = fit_table(plan, learnt, sample, options, weights)
    with_gaps = [at for at, column in enumerate(cells) if column.gaps.any()]
    warn_of_gaps_left(plan.unfillable[at] for at in with_gaps if at in plan.unfillable)
    warn_of_blanks(plan.names, cells, plan.targets, options)
    named = frame.has_names and all(isinstance(name, str) for name in frame.names)
    fitted = Fitted(model, with_gaps, frame.has_names, frame.names if named else None)
    located = Located(frame, list(range(len(cells))), {at: cells[at] for at in plan.read})
    return Fit(fitted, len(sample), located)


class Filler:
    """Uses a fit on tables that have its columns."""

    def __init__(self, fitted: Fitted, n_jobs: int | None = None) -> None:
        self.fitted, self.model, self.plan = fitted, fitted.model, fitted.model.plan
        self.n_jobs = checked_jobs(n_jobs)

    def locate(self, table: Any) -> Located:
        frame, names = as_frame(table), self.plan.names
        if frame.has_names and self.fitted.has_names:
            place_of = {name: place for place, name in enumerate(text_names(frame))}
            if absent := [name for name in names if name not in place_of]:
                raise QimputeError(
                    f"The table lacks {listed_names(absent)}, which the model was fitted with. Add "
                    "what is absent, empty if need be, or fit again without it."
                )
            places = [place_of[name] for name in names]
        elif len(frame.names) == len(names):
            places = list(range(len(names)))
        else:
            # The wording is the one that scikit-learn's checks look for.
            raise QimputeError(
                f"X has {len(frame.names)} features, but QuantumImputer is expecting "
                f"{len(names)} features as input. Pass the columns it was fitted with."
            )
        frame = frame.with_markers({places[at]: own for at, own in self.plan.markers.items()})
        return Located(frame, places, {at: frame.cells(places[at]) for at in self.plan.read})

    def transform(self, table: Any, backend: Runner | None = None) -> Any:
        return self.fill(self.locate(table), backend)

    def fill(self, table: Located, backend: Runner | None = None) -> Any:
        """A copy of the table with its gaps filled. This uses up `table.cells`."""
        frame, places, cells = table
        self.warn_of_surprises(table)
        guess = partial(self.model.guesses, cells, self.n_jobs)
        if isinstance(backend, Backend):
            guesses = measured_together(guess, backend)
        else:
            guesses = guess(backend)
        fills = as_cells(self.plan, cells, guesses)
        cells.clear()  # They may be a copy of the table, and the result is about to be another.
        if len(frame) * len(places) >= _MANY_CELLS:
            return_freed_memory()
        return frame.filled({places[at]: fill for at, fill in fills.items()})

    def draw(self, table: Any, m: int, random_state: Any) -> "Draws":
        from qimpute.draws.new_rows import draw_new_rows  # Late, as fills need none of it.

        m, seed = checked_count("m", m, 1), seed_from(random_state)
        # A copy, so that later changes to the table do not reach the draws.
        self.warn_of_surprises(located := self.locate(as_frame(table).filled({})))
        return draw_new_rows(self.model, *located, m, seed, self.n_jobs)

    def workload(self, table: Any, backend: Backend) -> Workload:
        if not isinstance(backend, Backend):
            raise QimputeError(f"backend must be a qimpute.Backend, not {backend!r}.")
        guess = partial(self.model.guesses, self.locate(table).cells, self.n_jobs)
        return backend.workload(requests_of(guess))

    def warn_of_surprises(self, table: Located) -> None:
        (frame, places, cells), known = table, set(self.fitted.with_gaps)
        unseen = [(at, why) for at, why in self.plan.unfillable.items() if at not in known]
        warn_of_gaps_left(why for at, why in unseen if frame.gaps(places[at]).any())
        strays = (
            Decision(column.name, stray_remark(column, rows))
            for at, column in self.plan.columns.items()
            if len(rows := column.stray_rows(cells[at]))
        )
        warn_of("Some cells cannot be read", strays, "Correct them, or make them gaps.")

    def label_codes(self, at: int) -> dict[Label, int]:
        """A label column's labels in the order in which they are shown, with their codes."""
        column = self.plan.columns[at]
        if not isinstance(column, LabelColumn):
            raise QimputeError(
                f"Column {column.name!r} is of kind {column.kind}, so it has no labels. To treat "
                f"its values as labels, fit with kinds={{{column.name!r}: 'label'}}."
            )
        codes = {level: code for code, level in enumerate(column.levels)}
        return codes if column.ordered else {k: codes[k] for k in sorted(codes, key=natural_order)}

    def probabilities(self, table: Any, column: Any = None) -> Any:
        """One column per label of `column`, or of every label column that is filled."""
        (frame, _, cells), plan = self.locate(table), self.plan
        labelled = [at for at in plan.targets if plan.columns[at].kind in LABEL_KINDS]
        names: list[Label] = []
        chances = [np.empty((len(frame), 0))]
        for at in labelled if column is None else [plan.target(column)]:
            codes = self.label_codes(at)
            names += [f"{plan.names[at]}={key}" if column is None else key for key in codes]
            chances.append(self.model.probabilities(cells, at)[:, list(codes.values())])
        return frame.beside(names, np.hstack(chances), [])


def requests_of(fill: Callable[[Runner], object]) -> list[Request]:
    requests: list[Request] = []

    def note(circuit: Circuit, bits: Bits) -> Floats:
        requests.append((circuit, bits))
        return circuit.probabilities(bits)

    fill(note)
    return requests


def measured_together(fill: Callable[[Runner], Result], backend: Backend) -> Result:
    """Fill on a backend, with all of a table's circuits sent together.

    The fill is first made in closed form, to learn which circuits it runs on which rows. These are
    measured, and the fill is then made from the answers.
    """
    requests = requests_of(fill)
    answers = deque(zip(requests, backend.probabilities_together(requests), strict=True))

    def answer(circuit: Circuit, bits: Bits) -> Floats:
        if answers:
            (rehearsed, rehearsed_bits), shares = answers.popleft()
            if rehearsed == circuit and np.array_equal(rehearsed_bits, bits):
                return shares
        # An earlier measurement has changed what is asked.
        return backend.probabilities(circuit, bits)

    return fill(answer)
