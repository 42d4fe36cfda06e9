"""Scores as text, for the terminal and the page alike."""

import math
from collections.abc import Collection, Iterator, Mapping

from rich.cells import cell_len

from qimpute.diagnostics.scoring import UNCLEAR, UNPREDICTABLE, Score
from qimpute.errors import listed, listed_names, printable

_HEADINGS = (
    "column", "kind", "hidden", "error", "mean/mode", "gain", "95% interval", "slope", "bias",
    "verdict",
)  # fmt: skip
_TEXT_HEADINGS = ("column", "kind", "verdict")
LEGEND = (
    "Error: share of wrong labels, or RMSE over the standard deviation (of logs, if skewed).",
    "Gain: how much of the error of mean/mode filling is removed.",
    "Calibration: the slope of truth on prediction should be near 1, and the bias near 0.",
)
_LONGEST_NAME = 40


def shortened(text: object, most: int = _LONGEST_NAME) -> str:
    """On one line and cut in the middle, since the end is often what tells names apart."""
    line = printable(str(text))
    return line if len(line) <= most else f"{line[: most // 2]}…{line[1 - most // 2 :]}"


def number(value: float, form: str = ".2f") -> str:
    return "-" if math.isnan(value) else format(value, form)


def headings(interpolated: Mapping[str, float]) -> tuple[str, ...]:
    return (*_HEADINGS[:5], *["interpolation"] * bool(interpolated), *_HEADINGS[5:])


def cells_of(score: Score, interpolated: Mapping[str, float]) -> list[str]:
    interval = f"{score.gain_lower:z.0%} to {score.gain_upper:z.0%}"
    return [
        shortened(score.column),
        score.kind,
        f"{score.n_hidden:,}",
        number(score.error),
        number(score.baseline_error),
        *[number(interpolated.get(score.column, math.nan))] * bool(interpolated),
        number(score.gain, "z.0%"),
        "-" if math.isnan(score.gain_lower) else interval,
        number(score.slope),
        number(score.bias, "+z.2f"),
        score.verdict,
    ]


def findings(scores: Collection[Score], factors: Mapping[str, float]) -> Iterator[str]:
    def among(verdict: str) -> str:
        return listed_names(
            [shortened(score.column) for score in scores if score.verdict == verdict]
        )

    if names := among(UNPREDICTABLE):
        yield (
            f"{names} cannot be predicted from the other columns: fills are no better than the "
            "mean or the commonest label."
        )
    if names := among(UNCLEAR):
        yield f"Too few known cells to tell whether {names} can be predicted."
    if factors:
        worst = sorted(factors, key=factors.__getitem__, reverse=True)
        sizes = [f"{_factor(factors[name])} for {shortened(name)!r}" for name in worst]
        yield f"In the skewed columns, nine fills in ten are within a factor of {listed(sizes)}."


def _factor(factor: float) -> str:
    """A factor near 1 is rounded up, as "within a factor of 1.0" would say that fills are exact."""
    return f"{math.ceil(100 * factor) / 100:.2f}" if factor < 1.1 else f"{factor:,.1f}"


def table_lines(scores: Collection[Score], interpolated: Mapping[str, float]) -> Iterator[str]:
    rows = [headings(interpolated), *(cells_of(score, interpolated) for score in scores)]
    widths = [max(map(cell_len, cells)) for cells in zip(*rows, strict=True)]
    for row in rows:
        padded = [
            cell + padding if heading in _TEXT_HEADINGS else padding + cell
            for heading, cell, width in zip(rows[0], row, widths, strict=True)
            for padding in [" " * (width - cell_len(cell))]
        ]
        yield "  ".join(padded).rstrip()
