"""Scores as text, for the terminal and the page alike."""

import math
from collections.abc import Iterator

from rich.cells import cell_len

from qimpute.diagnostics.scoring import UNCLEAR, UNPREDICTABLE
from qimpute.diagnostics.study import Study
from qimpute.errors import listed, listed_names, printable

_TEXT_HEADINGS = ("column", "kind", "verdict")
_LEGEND = (
    "Error: share of wrong labels, or RMSE over the standard deviation (of logs, if skewed).",
    "Gain: how much of the error of mean/mode filling is removed.",
    "Calibration: the slope of truth on prediction should be near 1, and the bias near 0.",
)
_OUTSIDE = "Outside: the share of real gaps in rows unlike any where the column was observed."
_LONGEST_NAME = 40
# Beyond this many columns with gaps outside, the rest are only named.
_MOST_EXPLAINED = 5


def shortened(text: object, most: int = _LONGEST_NAME) -> str:
    """Put a text on one line, cut in the middle, since the end often tells names apart."""
    line = printable(str(text))
    return line if len(line) <= most else f"{line[: most // 2]}…{line[1 - most // 2 :]}"


def number(value: float, form: str = ".2f") -> str:
    return "-" if math.isnan(value) else format(value, form)


def _any_outside(study: Study) -> bool:
    return any(found.share for found in study.outside.values())


def legend(study: Study) -> list[str]:
    return [*_LEGEND, *[_OUTSIDE] * _any_outside(study)]


def table(study: Study) -> dict[int, dict[str, str]]:
    """Each column's cells by their headings."""
    interpolated, has_outside, rows = study.interpolation_errors, _any_outside(study), {}
    for at, score in study.scores.items():
        interval = f"{score.gain_lower:z.0%} to {score.gain_upper:z.0%}"
        outside = study.outside[score.column]
        cells = {
            "column": shortened(score.column),
            "kind": score.kind,
            "hidden": f"{score.n_hidden:,}",
            "error": number(score.error),
            "mean/mode": number(score.baseline_error),
            "interpolation": number(interpolated.get(score.column, math.nan)),
            "gain": number(score.gain, "z.0%"),
            "95% interval": "-" if math.isnan(score.gain_lower) else interval,
            "slope": number(score.slope),
            "bias": number(score.bias, "+z.2f"),
            "outside": f"{outside.share:.0%}",
            "verdict": outside.verdict(score.verdict),
        }
        is_shown = {"interpolation": bool(interpolated), "outside": has_outside}
        rows[at] = {heading: cell for heading, cell in cells.items() if is_shown.get(heading, True)}
    return rows


def findings(study: Study) -> Iterator[str]:
    def among(verdict: str) -> str:
        scores = study.scores.values()
        return listed_names([shortened(it.column) for it in scores if it.verdict == verdict])

    far = [(shortened(name), found) for name, found in study.outside.items() if found.is_large]
    far.sort(key=lambda it: -it[1].share)
    yield from (printable(found.in_words(name)) for name, found in far[:_MOST_EXPLAINED])
    if names := listed_names([name for name, _ in far[_MOST_EXPLAINED:]]):
        yield f"Many gaps of {names} lie outside too."
    if names := among(UNPREDICTABLE):
        yield (
            f"{names} cannot be predicted from the other columns: fills are no better than the "
            "mean or the commonest label."
        )
    if names := among(UNCLEAR):
        yield f"Too few known cells to tell whether {names} can be predicted."
    if factors := study.typical_factors():
        worst = sorted(factors, key=factors.__getitem__, reverse=True)
        sizes = [f"{_factor(factors[name])} for {shortened(name)!r}" for name in worst]
        yield f"In the skewed columns, nine fills in ten are within a factor of {listed(sizes)}."


def _factor(factor: float) -> str:
    """Write a factor, rounded up if near 1: "within a factor of 1.0" would claim exact fills."""
    return f"{math.ceil(100 * factor) / 100:.2f}" if factor < 1.1 else f"{factor:,.1f}"


def table_lines(study: Study) -> Iterator[str]:
    by_heading = list(table(study).values())
    rows = [list(by_heading[0]), *(list(cells.values()) for cells in by_heading)]
    widths = [max(map(cell_len, cells)) for cells in zip(*rows, strict=True)]
    for row in rows:
        padded = []
        for heading, cell, width in zip(rows[0], row, widths, strict=True):
            padding = " " * (width - cell_len(cell))
            padded.append(cell + padding if heading in _TEXT_HEADINGS else padding + cell)
        yield "  ".join(padded).rstrip()
