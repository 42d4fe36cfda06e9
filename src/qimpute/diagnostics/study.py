"""The work behind an evaluation: a sample of rows, and the fits and draws made on it."""

import math
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from sklearn.base import clone

from qimpute import options as settings
from qimpute.diagnostics.hiding import MECHANISMS, hidden_cells
from qimpute.diagnostics.holdout import run_trial
from qimpute.diagnostics.scoring import Outcomes, outcomes_of, score
from qimpute.draws.multiple import multiple_impute
from qimpute.draws.result import Draws
from qimpute.errors import QimputeError, QimputeWarning
from qimpute.fills.estimator import QuantumImputer
from qimpute.model.table_model import TableModel
from qimpute.tables.frames import Frame, as_frame
from qimpute.tables.names import text_names
from qimpute.tables.plan import by_position, make_plan
from qimpute.tables.storage import without_views

MAX_ROWS = 10_000
_MAX_CELLS = 1_000_000
_ROWS_WHEN_WIDE = 2000
_MIN_ROWS = 10
# Rounds of hiding go on until each column has about this many scored cells.
_ENOUGH_CELLS = 1000
_MAX_ROUNDS = 10
# A sweep refits every column with gaps, so wide tables get fewer sweeps and long ones fewer rows.
_CHAINS, _MIN_SWEEPS, _MAX_SWEEPS = 4, 12, 30
_FITS_PER_CHAIN = 600
_MAX_CELLS_IN_CHAINS = 200_000


class Study:
    """`n_rows` is the length of the whole table, where `table` is a sample already."""

    def __init__(
        self,
        table: Any,
        mechanism: str,
        share: float,
        options: Mapping[str, Any],
        n_rows: int | None = None,
    ) -> None:
        self.mechanism, self.share = mechanism, share
        self.seed = settings.seed_from(options["random_state"])
        self.imputer = imputer = QuantumImputer(**{**options, "random_state": self.seed})
        frame, rng = as_frame(table), np.random.default_rng([self.seed, 1])
        if len(frame) < _MIN_ROWS:
            raise QimputeError(
                f"The table has {len(frame)} row(s), too few to hide cells in. An evaluation "
                f"needs at least {_MIN_ROWS}, and says much only from about 100."
            )
        self.n_rows = n_rows or len(frame)
        self.frame = _sample(frame, _MAX_CELLS, rng)
        self.names, self.cells = text_names(self.frame), self.frame.all_cells()
        self.plan = make_plan(
            self.names,
            self.cells,
            imputer.columns,
            imputer.predictors,
            imputer.kinds,
            imputer.bounds,
        )
        self._check_columns()
        self.values = {at: item.values(self.cells[at]) for at, item in self.plan.columns.items()}
        self.n_rounds = self._count_rounds()
        self.outcomes = self._run_trials(rng)
        self.scores = {
            at: score(self.plan.columns[at], self.values[at], parts)
            for at, parts in self.outcomes.items()
        }

    def _check_columns(self) -> None:
        if not self.plan.targets:
            reasons = "".join(f" {item}." for item in list(self.plan.unfillable.values())[:3])
            raise QimputeError(
                f"No column can be filled, so there is nothing to evaluate.{reasons} Choose other "
                "columns, or declare their kinds."
            )
        if self.mechanism == "MAR" and len(self.plan.columns) < 2:
            raise QimputeError(
                "MAR hides cells according to another column, and there is none. Use MCAR or MNAR."
            )

    def _count_rounds(self) -> int:
        fewest = min(np.count_nonzero(~np.isnan(self.values[at])) for at in self.plan.targets)
        wanted = math.ceil(min(_ENOUGH_CELLS / fewest / self.share, _MAX_ROUNDS))
        affordable = _MAX_CELLS // (len(self.frame) * len(self.values))
        least = 2 if self.mechanism == "MAR" else 1
        return max(min(wanted, affordable, int(1 / self.share)), least)

    def _run_trials(self, rng: np.random.Generator) -> dict[int, list[Outcomes]]:
        # Left to inference, hiding a rare value could turn a column of numbers into yes/no.
        kinds = dict.fromkeys(range(len(self.names)), "ignore")
        kinds |= {at: column.kind for at, column in self.plan.columns.items()}
        declared = by_position(self.imputer.kinds, self.names, "kinds")
        kinds |= {at: kind for at, kind in declared.items() if kind and at in self.plan.columns}
        imputer = clone(self.imputer).set_params(kinds={self.names[at]: kinds[at] for at in kinds})
        targets = self.plan.targets
        outcomes: dict[int, list[Outcomes]] = {at: [] for at in targets}
        rounds = hidden_cells(self.values, targets, self.mechanism, self.share, self.n_rounds, rng)
        for hidden in rounds:
            trial = run_trial(imputer, self.names, self.cells, hidden)
            for at, part in outcomes_of(trial, hidden, self.cells).items():
                outcomes[at].append(part)
        return outcomes

    @property
    def method(self) -> str:
        rows = f"{len(self.frame):,} rows"
        if len(self.frame) < self.n_rows:
            rows = f"a sample of {len(self.frame):,} of the {self.n_rows:,} rows"
        rounds = f", in each of {self.n_rounds} rounds" if self.n_rounds > 1 else ""
        return (
            f"Hid {100 * self.share:.3g}% of the known cells of {rows}, "
            f"{MECHANISMS[self.mechanism]} ({self.mechanism}){rounds}."
        )

    @cached_property
    def model(self) -> TableModel:
        """Fitted with nothing hidden."""
        return self.imputer._fit_cells(self.names, self.cells)

    @cached_property
    def draws(self) -> Draws:
        shared = ("columns", "predictors", "kinds", "bounds", "max_gates", "max_qubits", "n_jobs")
        options = {name: getattr(self.imputer, name) for name in shared}
        table = _sample(self.frame, _MAX_CELLS_IN_CHAINS, np.random.default_rng(self.seed)).table
        n_drawn = sum(self.cells[at].gaps.any() for at in self.plan.columns)
        sweeps = int(np.clip(_FITS_PER_CHAIN // max(n_drawn, 1), _MIN_SWEEPS, _MAX_SWEEPS))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", QimputeWarning)  # They repeat the decisions.
            return multiple_impute(table, _CHAINS, self.seed, sweeps=sweeps, **options)


def _sample(frame: Frame, max_cells: int, rng: np.random.Generator) -> Frame:
    """A copy of every row, or of as many as bound the time, in their order."""
    size = np.clip(max_cells // max(len(frame.names), 1), _ROWS_WHEN_WIDE, MAX_ROWS)
    rows, table = np.sort(rng.choice(len(frame), min(size, len(frame)), replace=False)), frame.table
    if isinstance(table, pa.Table | pa.RecordBatch):
        columns = [without_views(column).take(rows) for column in table.columns]
        return as_frame(pa.table(columns, names=frame.names))
    return as_frame(getattr(table, "iloc", table)[rows] if frame.names else table)
