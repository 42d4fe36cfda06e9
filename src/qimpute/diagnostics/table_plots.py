"""Plots of the whole table, one line per column."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from rich.cells import cell_len

from qimpute.diagnostics.canvas import BLUE, GREY, LITERAL, ORANGE, PALE, add_axes
from qimpute.diagnostics.scoring import INFORMATIVE, Score
from qimpute.diagnostics.summary import shortened
from qimpute.planning.outside import Outside
from qimpute.tables.cells import Cells

_MAX_LINES = 100
_MAX_PATTERNS = 10
_MAX_STRIPES = 400
_WIDTH, _LINE, _BELOW, _ABOVE = 10.0, 0.21, 0.55, 0.35


def _lines(names: Sequence[str], right_margin: float) -> tuple[Figure, Axes]:
    labels = [shortened(name, 30) for name in names]
    left = min(0.3 + 0.075 * max(map(cell_len, labels), default=0), 3.5)
    figure = Figure((_WIDTH, _BELOW + _ABOVE + _LINE * max(len(names), 2)))
    axes = add_axes(figure, left, _WIDTH - left - right_margin, _BELOW, _ABOVE)
    axes.set_yticks(range(len(names)), labels, **LITERAL)
    axes.set_ylim(max(len(names), 1) - 0.5, -0.5)
    return figure, axes


def _title(axes: Axes, text: str, n_columns: int = 0, which: str = "") -> None:
    cut = f" (the {_MAX_LINES} {which} of {n_columns:,} columns)" if n_columns > _MAX_LINES else ""
    axes.set_title(text + cut, fontsize=10, loc="left")


def gaps(names: Sequence[str], cells: Sequence[Cells]) -> Figure:
    """Where in the table each column's gaps lie, and which columns lack cells together."""
    shares = np.array([column.gaps.mean() for column in cells])
    shown = np.argsort(-shares, kind="stable")[: min(np.count_nonzero(shares), _MAX_LINES)]
    figure, axes = _lines([names[at] for at in shown], 4.3)
    if not len(shown):
        axes.set_axis_off()
        _title(axes, "The table has no gaps")
        return figure
    matrix = np.array([cells[at].gaps for at in shown])
    parts = np.array_split(matrix, min(matrix.shape[1], _MAX_STRIPES), axis=1)
    axes.imshow(
        np.column_stack([part.mean(axis=1) for part in parts]),
        cmap=LinearSegmentedColormap.from_list("gaps", [PALE, ORANGE]),
        vmin=0, vmax=1, aspect="auto", interpolation="none",
        extent=(0.5, matrix.shape[1] + 0.5, len(shown) - 0.5, -0.5),
    )  # fmt: skip
    axes.hlines(np.arange(1, len(shown)) - 0.5, *axes.get_xlim(), color="white", linewidth=2)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.set_xlabel("rows, in the table's order")
    _title(axes, "Gaps", int(np.count_nonzero(shares)), "emptiest")
    for line, share in enumerate(shares[shown]):
        text = f"{share:.1%}" if share >= 0.001 else "<0.1%"
        axes.text(1.01, line, text, transform=axes.get_yaxis_transform(), va="center", size=8)

    patterns, counts = np.unique(matrix.T, axis=0, return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:_MAX_PATTERNS]
    axes = add_axes(figure, _WIDTH - 3.6, 3.5, _BELOW, _ABOVE)
    x, y = np.indices(patterns[commonest].shape).reshape(2, -1)
    axes.scatter(x, y, s=60, marker="s", c=np.where(patterns[commonest].ravel(), ORANGE, PALE))
    axes.set_xticks(range(len(commonest)), map(str, counts[commonest]))
    axes.set(yticks=[], xlim=(-0.5, _MAX_PATTERNS - 0.5), ylim=(len(shown) - 0.5, -0.5))
    axes.set_xlabel("rows with that pattern", loc="left")
    axes.spines[:].set_visible(False)
    _title(axes, f"Commonest patterns ({len(commonest)} of {len(counts):,})")
    return figure


def scores(found: Sequence[Score], outside: Mapping[str, Outside]) -> Figure:
    """Each column's gain and its interval, with a hollow mark if many gaps lie outside."""
    ranked = sorted(found, key=lambda score: np.nan_to_num(-score.gain, nan=np.inf))[:_MAX_LINES]
    figure, axes = _lines([score.column for score in ranked], 1.7)
    gain, lower, upper = np.array([(s.gain, s.gain_lower, s.gain_upper) for s in ranked]).T
    verdicts = [outside[score.column].verdict(score.verdict) for score in ranked]
    is_far = [outside[score.column].is_large for score in ranked]
    colours = np.select([is_far, np.isin(verdicts, INFORMATIVE)], [ORANGE, BLUE], GREY).tolist()
    least = max(np.nanmin([*lower, 0]) - 0.03, -1.0)
    lines = np.arange(len(ranked))
    axes.hlines(lines, least, 1.02, color=PALE, linewidth=0.6)
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.hlines(lines, lower, upper, colors=colours, linewidth=1.6)
    faces, shown = np.where(is_far, "white", colours), np.maximum(gain, least)
    axes.scatter(shown, lines, 24, faces, edgecolors=colours, zorder=3, clip_on=False)
    for line, (verdict, colour) in enumerate(zip(verdicts, colours, strict=True)):
        place = axes.get_yaxis_transform()
        axes.text(1.01, line, verdict, transform=place, va="center", size=8, color=colour)
    axes.set_xlim(least, 1.02)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.set_xlabel("share of the error on hidden cells removed, with its 95% interval")
    _title(axes, "Gain over mean/mode filling", len(found), "best")
    return figure
