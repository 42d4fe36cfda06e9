"""The report: one HTML page that needs no other file, no network and no script."""

from collections.abc import Sequence
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
from jinja2 import Environment, StrictUndefined

from qimpute import __version__
from qimpute.diagnostics import column_plots, summary, table_plots
from qimpute.diagnostics.canvas import as_data_uri
from qimpute.diagnostics.rules import strongest_rules
from qimpute.diagnostics.scoring import INFORMATIVE, PREDICTABLE, UNPREDICTABLE, Score
from qimpute.diagnostics.study import Study
from qimpute.draws.chains.convergence import r_hat
from qimpute.draws.result import Draws
from qimpute.errors import listed_names, printable
from qimpute.runtime.progress import report

MAX_SECTIONS = 100
_RULES_SHOWN = 5
_TONES = dict.fromkeys(INFORMATIVE, "fair") | {PREDICTABLE: "good", UNPREDICTABLE: "poor"}


class _Row(NamedTuple):
    position: int
    score: Score
    cells: dict[str, str]
    n_gaps: int
    r_hat: float
    tone: str


class _Section(NamedTuple):
    row: _Row
    # What each picture shows, and the picture.
    pictures: dict[str, str]
    rules: list[str]


def render(study: Study, draws: Draws, title: str, notes: Sequence[str]) -> str:
    rows = []
    for at, cells in summary.table(study).items():
        score, n_gaps = study.scores[at], int(study.cells[at].gaps.sum())
        mixing = r_hat(draws.traces[score.column]) if score.column in draws.traces else np.nan
        rows.append(_Row(at, score, cells, n_gaps, mixing, _TONES.get(cells["verdict"], "unknown")))
    detailed = sorted(sorted(rows, key=lambda row: -row.n_gaps)[:MAX_SECTIONS])
    sections: list[_Section] = []
    for row in detailed:
        report("Drawing the report", len(sections), len(detailed))
        sections.append(_section(study, draws, row))
    n_sweeps = max((trace.shape[1] for trace in draws.traces.values()), default=1)
    limit = r_hat_limit(n_sweeps)
    findings = list(summary.findings(study))
    if unsettled := [summary.shortened(r.score.column) for r in rows if r.r_hat > limit]:
        findings.append(
            f"The chains of {listed_names(unsettled)} disagree (R-hat above {limit}). Look at "
            "their traces, and draw with more sweeps."
        )
    gaps = np.column_stack([column.gaps for column in study.cells])
    return _template().render(
        version=__version__,
        title=title,
        study=study,
        is_sample=len(gaps) < study.n_rows,
        gap_share=f"{gaps.mean():.1%}",
        complete_share=f"{1 - gaps.any(axis=1).mean():.1%}",
        n_predictable=sum(row.cells["verdict"] == PREDICTABLE for row in rows),
        findings=findings,
        summary=summary,
        headings=list(rows[0].cells)[2:-1],
        informative=INFORMATIVE,
        rows=rows,
        sections=sections,
        linked={row.position for row in detailed},
        r_hat_limit=limit,
        chains=(len(draws), n_sweeps, len(draws._frame)) if draws.traces else None,
        gaps_picture=as_data_uri(table_plots.gaps(study.names, study.cells)) if gaps.any() else "",
        scores_picture=as_data_uri(table_plots.scores([row.score for row in rows], study.outside)),
        notes=[*notes, *map(str, study.plan.decisions)],
    )


def r_hat_limit(n_sweeps: int) -> float:
    """Return the highest R-hat that is usual for settled chains of this length.

    Over n sweeps R-hat is near 1 + (t - 1) / 2n, with t the sweeps that a chain takes to forget.
    So the 1.01 of long MCMC runs would raise false alarms.
    """
    return round(max(1 + 6 / n_sweeps, 1.1), 2)


def _section(study: Study, draws: Draws, row: _Row) -> _Section:
    at, rules = row.position, []
    column = study.plan.columns[at]
    figures = {"Calibration": column_plots.calibration(column, study.outcomes[at])}
    if study.plan.structure.time is not None and row.n_gaps:
        figures["The series with its fills"] = column_plots.series(study, at)
    if chains := column_plots.chains_of(draws, column.name):
        figures["Observed against drawn values"] = column_plots.distribution(chains)
        figures["Chain traces"] = column_plots.trace(chains)
    # Rules that did not hold up on hidden cells are noise, and would be read as findings.
    if row.score.verdict in INFORMATIVE:
        rules = strongest_rules(study.model, dict(enumerate(study.cells)), at, _RULES_SHOWN)
    return _Section(row, {about: as_data_uri(figure) for about, figure in figures.items()}, rules)


def _template() -> Any:
    environment = Environment(
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if str(value).isprintable() else printable(str(value)),
    )
    return environment.from_string((files(__package__) / "report.html").read_text("utf-8"))
