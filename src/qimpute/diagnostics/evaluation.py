"""`evaluate`, and the object that it returns."""

from collections.abc import Sequence
from numbers import Real
from os import PathLike, fspath
from typing import Any

from qimpute.checks import checked_count
from qimpute.diagnostics import summary
from qimpute.diagnostics.hiding import MAX_SHARE, MECHANISMS
from qimpute.diagnostics.rules import strongest_rules
from qimpute.diagnostics.scoring import Score
from qimpute.diagnostics.study import Study
from qimpute.draws.chains.convergence import r_hat
from qimpute.draws.result import Draws
from qimpute.errors import QimputeError, require
from qimpute.files.atomic import atomic_path
from qimpute.options import OPTION_NAMES, Options
from qimpute.tables.names import position_of

_TABLE_PLOTS = ("gaps", "scores")
_COLUMN_PLOTS = ("calibration", "distribution", "trace", "series")


def evaluate(
    table: Any,
    mechanism: str = "MCAR",
    share: float = 0.15,
    random_state: Any = 0,
    **options: Any,
) -> "Evaluation":
    """Hide known cells, fill them from a fresh fit, and score the fills column by column.

    Args:
        table: A NumPy array or a pandas, polars or pyarrow table. A long one is sampled.
        mechanism: Hide at random ("MCAR"), where a related column is high ("MAR"), or where the
            cell's own value is high ("MNAR").
        share: The share of known cells hidden at a time, up to 0.5.
        random_state: Seeds the sample, the hiding and the fits.
        **options: Arguments of `QuantumImputer`, such as `columns`, `kinds` or `max_gates`.

    Examples:
        >>> from importlib.resources import files
        >>> import pandas as pd
        >>> from qimpute import evaluate
        >>> penguins = pd.read_csv(files("qimpute") / "data" / "penguins.csv")
        >>> evaluate(penguins, columns=["sex"]).report("report.html")
    """
    if unknown := [name for name in options if name not in OPTION_NAMES]:
        raise QimputeError(
            f"evaluate has no argument {unknown[0]!r}. It takes mechanism, share and those of "
            f"QuantumImputer: {', '.join(OPTION_NAMES)}."
        )
    hiding = checked_hiding(mechanism, share)
    return Evaluation(Study(table, *hiding, Options(random_state=random_state, **options)))


def checked_hiding(mechanism: Any, share: Any) -> tuple[str, float]:
    if not isinstance(mechanism, str) or mechanism.upper() not in MECHANISMS:
        raise QimputeError(f"mechanism must be one of {', '.join(MECHANISMS)}, not {mechanism!r}.")
    if not isinstance(share, Real) or not 0 < float(share) <= MAX_SHARE:
        raise QimputeError(
            f"share must be above 0 and at most {MAX_SHARE}, such as 0.15; got {share!r}."
        )
    return mechanism.upper(), float(share)


class Evaluation:
    """Prints as a table of scores.

    Methods that take `draws` show that result of `multiple_impute`. Without it they draw a few
    chains of their own, once.

    Attributes:
        scores: Each column's name to its `Score`.
        outside: Each column's share of real gaps that lie outside its observed rows. Its score
            says nothing of those.
        interpolation_errors: With `time`, each column's error under plain interpolation.
        decisions: What was decided without being told, each with `.column` and `.message`.
    """

    def __init__(self, study: Study) -> None:
        self._study = study
        self.scores: dict[str, Score] = {score.column: score for score in study.scores.values()}
        self.interpolation_errors = study.interpolation_errors
        self.decisions = list(study.plan.decisions)

    @property
    def outside(self) -> dict[str, float]:
        return {name: found.share for name, found in self._study.outside.items()}

    def __repr__(self) -> str:
        study = self._study
        lines = [study.method, "", *summary.table_lines(study), "", *summary.legend(study)]
        if findings := list(summary.findings(study)):
            lines += ["", *findings]
        return "\n".join(lines)

    def to_pandas(self) -> Any:
        """The scores as a DataFrame, one row per column, with `outside` last."""
        table = require("pandas", "stats").DataFrame(self.scores.values()).set_index("column")
        return table.assign(outside=table.index.map(self.outside))

    def rules(self, column: Any, most: int = 5) -> list[str]:
        """The rules that move a column's fills most, in words and in the table's units."""
        study, most = self._study, checked_count("most", most)
        at = self._position(column)
        return strongest_rules(study.model, dict(enumerate(study.cells)), at, most)

    def r_hat(self, draws: Draws | None = None) -> dict[str, float]:
        """Per column with gaps, how far the chains disagree. Near 1 is good."""
        return {name: r_hat(trace) for name, trace in self._draws(draws).traces.items()}

    def plot(self, kind: str, column: Any = None, *, draws: Draws | None = None) -> Any:
        """A Matplotlib figure: the table's "gaps" or "scores", or one column's "calibration",
        "distribution" (observed against drawn), "trace" or, with `time`, "series".
        """
        if kind not in (_TABLE_PLOTS if column is None else _COLUMN_PLOTS):
            raise QimputeError(
                f"Cannot plot {kind!r} {'without' if column is None else 'for'} a column. The "
                f"table has the plots {', '.join(_TABLE_PLOTS)}; a column has "
                f"{', '.join(_COLUMN_PLOTS)}."
            )
        require("matplotlib", "report")
        from qimpute.diagnostics import column_plots, table_plots

        study = self._study
        if kind == "gaps":
            return table_plots.gaps(study.names, study.cells)
        if kind == "scores":
            return table_plots.scores(list(self.scores.values()), study.outside)
        at = self._position(column)
        if kind == "series":
            return column_plots.series(study, at)
        if kind == "calibration":
            return column_plots.calibration(study.plan.columns[at], study.outcomes[at])
        if not (chains := column_plots.chains_of(self._draws(draws), study.names[at])):
            raise QimputeError(
                f"No cell of column {study.names[at]!r} was drawn, so it has no {kind}. Choose a "
                "column with gaps."
            )
        return column_plots.trace(chains) if kind == "trace" else column_plots.distribution(chains)

    def report(self, path: str | PathLike[str], *, draws: Draws | None = None) -> None:
        """Write one self-contained HTML page with the scores, plots, rules and decisions."""
        self._write_report(fspath(path), draws, "", ())

    def _write_report(self, path: str, draws: Any, title: str, notes: Sequence[str]) -> None:
        require_report_extra()
        from qimpute.diagnostics.report import render

        with atomic_path(path) as scratch:
            page = render(self._study, self._draws(draws), title, notes)
            scratch.write_text(page, encoding="utf-8")

    def _draws(self, draws: Any) -> Draws:
        if draws is None:
            return self._study.draws
        if not isinstance(draws, Draws) or draws._plan.names != self._study.names:
            raise QimputeError(
                "draws must be what multiple_impute returned for a table with the same columns."
            )
        return draws

    def _position(self, column: Any) -> int:
        at = position_of(column, self._study.names)
        if at not in self._study.scores:
            reason = self._study.plan.unfillable.get(at, f"{column!r} is not among those to fill")
            raise QimputeError(
                f"Not evaluated: column {reason}. Evaluate again with its name in `columns` or "
                "its kind in `kinds`."
            )
        return at


def require_report_extra() -> None:
    for module in ("matplotlib", "jinja2"):
        require(module, "report")
