"""The work behind an evaluation: a sample of rows, and the fits and draws made on it."""

import math
import warnings
from collections import defaultdict
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qimpute.arrays import Bits, Floats, Indices
from qimpute.bits.neighbours.series import Neighbourhood, Surroundings
from qimpute.checks import seed_from
from qimpute.diagnostics.hiding import MECHANISMS, hidden_cells
from qimpute.diagnostics.scoring import Outcomes, number_outcomes, run_trial, score, scoring_scale
from qimpute.errors import QimputeError, QimputeWarning
from qimpute.fills.training import fit_table
from qimpute.fitting.screening import shortlisted
from qimpute.fitting.training_rows import training_rows
from qimpute.model.table_model import TableModel
from qimpute.model.valid_cells import Guesses
from qimpute.options import Options
from qimpute.planning.outside import Outside, outside_shares
from qimpute.planning.table import make_plan
from qimpute.sampling.rows import SampleSize, sample_among, stretch_for, tickets
from qimpute.tables.frames import Frame, as_frame
from qimpute.tables.kinds.names import LABEL_KINDS
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.kinds.scales import LINEAR
from qimpute.tables.markers import marked_frame
from qimpute.tables.names import by_position, text_names
from qimpute.tables.rows import Arrangement

if TYPE_CHECKING:
    from qimpute.draws.result import Draws

# Enough rows to score a column to about 2%, in a few seconds.
SCORED = SampleSize(rows=10_000, cells=1_000_000, rows_when_wide=2000)
_MIN_ROWS = 10
# Rounds of hiding go on until each column has about this many scored cells.
_ENOUGH_CELLS = 1000
_MAX_ROUNDS = 10
# A sweep refits every column with gaps, so wide tables get fewer sweeps and long ones fewer rows.
_CHAINS, _MIN_SWEEPS, _MAX_SWEEPS = 4, 12, 30
_FITS_PER_CHAIN = 600
_IN_CHAINS = SCORED._replace(cells=200_000)
# The summary of a command is one round of this, and leaves out tables too short to say anything.
_SUMMARY_SHARE, _SUMMARY_MIN_ROWS = 0.15, 20


class _NothingToFill(QimputeError):
    pass


class Study:
    """Hides and scores cells in a sample. `n_rows` is the full length, if `table` is a sample."""

    def __init__(
        self,
        table: Any,
        mechanism: str,
        share: float,
        options: Options,
        *,
        n_rows: int | None = None,
        max_rounds: int = _MAX_ROUNDS,
    ) -> None:
        self.mechanism, self.share = mechanism, share
        self.seed = seed_from(options.random_state)
        self.options = replace(options, random_state=self.seed)
        frame, rng = as_frame(table), np.random.default_rng([self.seed, 1])
        if len(frame) < _MIN_ROWS:
            raise QimputeError(
                f"The table has {len(frame)} row(s), too few to hide cells in. An evaluation "
                f"needs at least {_MIN_ROWS}, and says much only from about 100."
            )
        self.n_rows = n_rows or len(frame)
        self.frame = marked_frame(_sample(frame, SCORED, self.options), options)
        self.names, self.cells = text_names(self.frame), self.frame.all_cells()
        self.options = shortlisted(self.names, self.cells, self.options)
        self.plan = make_plan(self.names, self.cells, self.options)
        self._check_columns()
        self.values = self.plan.values(self.cells)
        structure, columns = self.plan.structure, self.plan.columns
        self.arrangement = Arrangement.of(structure, columns, self.cells) if structure else None
        self.n_rounds = self._count_rounds(max_rounds)
        self._interpolated: dict[int, list[Floats]] = defaultdict(list)
        self.outcomes = self._run_trials(rng)
        self.scores = {
            at: score(columns[at], self.values[at], parts) for at, parts in self.outcomes.items()
        }

    def __getstate__(self) -> dict[str, Any]:
        return _without_fit(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(_without_fit(state))

    def _check_columns(self) -> None:
        if not self.plan.targets:
            reasons = "".join(f" {item}." for item in list(self.plan.unfillable.values())[:3])
            raise _NothingToFill(
                f"No column can be filled, so there is nothing to evaluate.{reasons} Choose other "
                "columns, or declare their kinds."
            )
        if self.mechanism == "MAR" and len(self.plan.columns) < 2:
            raise QimputeError(
                "MAR hides cells according to another column, and there is none. Use MCAR or MNAR."
            )

    def _count_rounds(self, most: int) -> int:
        fewest = min(np.count_nonzero(~np.isnan(self.values[at])) for at in self.plan.targets)
        wanted = math.ceil(min(_ENOUGH_CELLS / fewest / self.share, most))
        affordable = SCORED.cells // (len(self.frame) * len(self.values))
        least = 2 if self.mechanism == "MAR" else 1
        return max(min(wanted, affordable, int(1 / self.share)), least)

    def _run_trials(self, rng: np.random.Generator) -> dict[int, list[Outcomes]]:
        # Left to inference, hiding a rare value could turn a column of numbers into yes/no.
        kinds = dict.fromkeys(range(len(self.names)), "ignore")
        kinds |= {at: column.kind for at, column in self.plan.columns.items()}
        declared = by_position(self.options.kinds, self.names, "kinds")
        kinds |= {at: kind for at, kind in declared.items() if kind and at in self.plan.columns}
        options = replace(self.options, kinds={self.names[at]: kinds[at] for at in kinds})
        targets = self.plan.targets
        outcomes: dict[int, list[Outcomes]] = {at: [] for at in targets}
        rounds = hidden_cells(
            self.values, targets, self.mechanism, self.share, self.n_rounds, rng, self.arrangement
        )
        for hidden in rounds:
            for at, part in run_trial(self.plan, self.cells, hidden, options).items():
                outcomes[at].append(part)
                if self.plan.structure.time is not None:
                    losses = self._interpolation_losses(at, hidden[at], part.rows)
                    self._interpolated[at].append(losses)
        return outcomes

    def _interpolation_losses(self, at: int, hidden: Bits, rows: Indices) -> Floats:
        assert self.arrangement is not None
        column, values = self.plan.columns[at], self.values[at]
        shown = np.where(hidden, np.nan, values)
        hood = Neighbourhood(self.arrangement, self.plan.columns, {at: shown})
        around, series = Surroundings(hood, at, self.arrangement.places[rows]), hood.by_place(at)
        if not isinstance(column, NumberColumn):
            nearest = np.where(around.has_neighbour, series[around.nearer], np.nan)
            return 1.0 * (nearest != values[rows])
        fills = np.where(around.has_neighbour, around.between(series), np.nanmean(shown))
        return number_outcomes(column, rows, fills, values, shown[~np.isnan(shown)]).losses

    @property
    def interpolation_errors(self) -> dict[str, float]:
        """With a time: the error of linear interpolation, or of a label's nearest neighbour."""
        errors = {}
        for at, parts in self._interpolated.items():
            power = 1.0 if self.plan.columns[at].kind in LABEL_KINDS else 0.5
            errors[self.names[at]] = float(np.concatenate(parts).mean() ** power)
        return errors

    def typical_factors(self) -> dict[str, float]:
        """For the columns scored on a log scale: the factor that nine fills in ten are within."""
        factors = {}
        for at, parts in self.outcomes.items():
            scale = scoring_scale(self.plan.columns[at], self.values[at])
            if parts and scale != LINEAR and not scale.centre:
                found = Outcomes.joined(parts)
                same_sign = np.sign(found.claimed) * np.sign(found.actual) > 0
                logs = np.log(np.abs([found.claimed[same_sign], found.actual[same_sign]]))
                if same_sign.mean() > 0.9:
                    reach = np.quantile(np.abs(logs[0] - logs[1]), 0.9)
                    factors[self.names[at]] = float(np.exp(reach))
        return factors

    @cached_property
    def outside(self) -> dict[str, Outside]:
        missing = {at: self.cells[at].gaps for at in self.plan.targets}
        return outside_shares(self.plan, missing, self.values, self.arrangement)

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
        """The model of the sample with nothing hidden."""
        sample = training_rows(self.plan, self.cells, self.seed)
        return fit_table(self.plan, self.cells, sample, self.options)

    @cached_property
    def fills(self) -> dict[int, Guesses]:
        with warnings.catch_warnings(action="ignore", category=QimputeWarning):
            return self.model.guesses(dict(enumerate(self.cells)), self.options.n_jobs)

    @cached_property
    def draws(self) -> "Draws":
        from qimpute.draws.multiple import draw_tables

        table = _sample(self.frame, _IN_CHAINS, self.options).table
        n_drawn = sum(self.cells[at].gaps.any() for at in self.plan.columns)
        sweeps = int(np.clip(_FITS_PER_CHAIN // max(n_drawn, 1), _MIN_SWEEPS, _MAX_SWEEPS))
        # The warnings repeat the decisions.
        with warnings.catch_warnings(action="ignore", category=QimputeWarning):
            return draw_tables(table, self.options, _CHAINS, sweeps=sweeps)


def _without_fit(state: dict[str, Any]) -> dict[str, Any]:
    """Leave out of a pickle what only one release could read. It is fitted again on demand."""
    return {name: value for name, value in state.items() if name not in ("model", "fills")}


class SummaryScore(NamedTuple):
    column: str
    error: float
    baseline_error: float
    interpolation_error: float | None
    outside: Outside


def summary_scores(table: Any, options: Options) -> list[SummaryScore]:
    """Run one quick round, and return the errors of the columns in which it hid a cell."""
    if len(table) < _SUMMARY_MIN_ROWS:
        return []
    try:
        study = Study(table, "MCAR", _SUMMARY_SHARE, options, max_rounds=1)
    except _NothingToFill:
        return []
    interpolated = study.interpolation_errors
    return [
        SummaryScore(name, error, baseline, interpolated.get(name), study.outside[name])
        for name, _, n_hidden, error, baseline, *_ in study.scores.values()
        if n_hidden
    ]


def _sample(frame: Frame, size: SampleSize, options: Options) -> Frame:
    """Copy the table, or a sample of its rows in their order if it is larger than `size`.

    Groups stay whole, and so do stretches of a long one.
    """
    n_rows, seed = size.for_width(len(frame.names)), options.random_state
    if len(frame) <= n_rows or stretch_for(options) == 1:
        return as_frame(frame.take(sample_among(np.arange(len(frame)), n_rows, seed)))
    cells = frame.all_cells()
    placing = make_plan(text_names(frame), cells, replace(options, find_relations=False))
    arrangement = Arrangement.of(placing.structure, placing.columns, cells)
    ranks = np.arange(len(frame)) - arrangement.starts
    pieces = arrangement.starts + ranks - ranks % (n_rows // 4)
    chosen = np.argsort(tickets(pieces, seed), kind="stable")[:n_rows]
    return as_frame(frame.take(np.sort(arrangement.order[chosen])))
