"""Plots of one column: its calibration, its draws, their chains, and its series in time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator

from qimpute.arrays import Bits, Floats, Indices
from qimpute.bits.neighbours.series import running_sums
from qimpute.diagnostics.canvas import BLUE, GREY, LITERAL, ORANGE, add_axes
from qimpute.diagnostics.scoring import Outcomes
from qimpute.diagnostics.study import Study
from qimpute.diagnostics.summary import number, shortened
from qimpute.draws.chains.convergence import r_hat
from qimpute.draws.result import Draws
from qimpute.errors import QimputeError
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.rows import Arrangement
from qimpute.tables.times import NANOSECONDS

_MAX_POINTS = 250
_CELLS_PER_BIN, _MAX_BINS = 30, 10
_MAX_BARS = 24
_MAX_LABELS = 6
# Matplotlib's own arithmetic overflows or underflows beyond this many decimal places.
_MAX_EXPONENT = 100
# The years 1000 to 9000, in days from 1970; Matplotlib's calendar ends not far beyond.
_CALENDAR = (-354_000, 2_567_000)
# More cells than this blur into one another in a small panel.
_MAX_CELLS = 100


class Chains(NamedTuple):
    column: Column
    observed: Floats
    drawn: list[Floats]
    # Chains by sweeps.
    trace: Floats


def chains_of(draws: Draws, name: str) -> Chains | None:
    """Return a column's draws and trace, or None if nothing was drawn in it."""
    if name not in draws.traces:
        return None
    at = draws._plan.names.index(name)
    column = draws._plan.columns[at]
    values = column.values(draws._frame.cells(at))
    drawn = [chain[at].values for chain in draws._drawn]
    if not any(map(len, drawn)):
        return None
    return Chains(column, values[~np.isnan(values)], drawn, draws.traces[name])


def column_panel(column: Column, title: str) -> tuple[Figure, Axes]:
    figure = Figure((3.7, 2.9))
    axes = add_axes(figure, 0.8, 2.7, 0.55, 0.55)
    figure.text(0.02, 0.98, shortened(column.name, 36), va="top", size=8, color=GREY, **LITERAL)
    figure.text(0.02, 0.92, title, va="top", size=10)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    return figure, axes


def _percent(share: float, place: float) -> str:
    return f"{100 * share:.3g}%"


def value_axis(axis: Axis, column: NumberColumn, label: str) -> Any:
    """Label an axis for a column's values, and return the function that places them on it."""
    size, unit, origin = max(abs(float(column.low)), abs(float(column.high))), 1.0, 0.0
    if column.family == "datetime":
        unit = NANOSECONDS["D"]
        if _CALENDAR[0] < column.low / unit and column.high / unit < _CALENDAR[1]:
            origin, locator = dates.date2num(np.datetime64(0, "D")), _DateLocator()
            axis.set_major_locator(locator)
            axis.set_major_formatter(dates.ConciseDateFormatter(locator))
        else:
            label += " (days from 1970)"
    elif column.family != "number":
        unit, name = (3600e9, "hours") if size > 7200e9 else (1e9, "seconds")
        label += f" ({name})"
    elif size and abs(exponent := int(np.log10(size))) > _MAX_EXPONENT:
        unit = 10.0**exponent
        label += f" (in 1e{exponent})"
    axis.set_label_text(label)
    return lambda values: np.asarray(values, dtype=float) / unit + origin


class _DateLocator(dates.AutoDateLocator):
    """Few ticks. Asking the stock locator for so few makes it warn on some ranges."""

    def __call__(self) -> Any:
        ticks = super().__call__()
        return ticks[:: len(ticks) // 6 + 1]


def calibration(column: Column, parts: Sequence[Outcomes]) -> Figure:
    """Hidden cells, grouped by what was claimed of them, against what was true."""
    is_label = isinstance(column, LabelColumn)
    title = "Hidden cells: calibration" if is_label else "Hidden cells: truth by fill"
    figure, axes = column_panel(column, title)
    if not parts:
        axes.set_axis_off()
        axes.text(0.4, 0.5, "No cell was hidden", ha="center", color=GREY)
        return figure
    found = Outcomes.joined(parts)
    claimed, actual = found.claimed, found.actual
    if isinstance(column, NumberColumn):
        claimed = value_axis(axes.xaxis, column, "fill")(claimed)
        actual = value_axis(axes.yaxis, column, "truth")(actual)
        _spread_small_values(axes, column)
        some = np.random.default_rng(0).permutation(len(claimed))[:_MAX_POINTS]
        axes.plot(claimed[some], actual[some], ".", color=GREY, alpha=0.35, markersize=4, mew=0)
    else:
        axes.set(xlabel="probability of the filled label", ylabel="share right", ylim=(-0.03, 1.03))
    # Equal claims stay in one group.
    n_bins = np.clip(len(claimed) // _CELLS_PER_BIN, 1, _MAX_BINS)
    bins = np.searchsorted(np.quantile(claimed, np.arange(1, n_bins) / n_bins), claimed)
    groups = [bins == index for index in np.unique(bins)]
    x, y = ([values[group].mean() for group in groups] for values in (claimed, actual))
    reach = [1.96 * actual[group].std() / np.sqrt(group.sum()) for group in groups]
    # In a long tail, a normal interval can reach beyond every value.
    bars = np.minimum(reach, np.abs([y - actual.min(), actual.max() - y]))
    axes.errorbar(x, y, bars.tolist(), fmt="o", color=BLUE, markersize=4, linewidth=1)
    ends = [min(claimed.min(), actual.min()), max(claimed.max(), actual.max())]
    axes.plot(*[[0, 1] if is_label else ends] * 2, "--", color=GREY, linewidth=0.8)
    return figure


def _spread_small_values(axes: Axes, column: NumberColumn) -> None:
    """Give a skewed amount asinh axes. On linear ones nearly all cells would lie in one corner."""
    (centre, unit), largest = column.scale, max(-column.low, column.high)
    is_plain = column.family == "number" and not centre and 1e-9 < unit < 1e15
    if not (is_plain and 10 * unit < largest < 1e30):
        return
    axes.set_xscale("asinh", linear_width=unit, subs=None)
    axes.set_yscale("asinh", linear_width=unit, subs=None)
    # Ticks within a unit of zero would run into one another.
    first, last = np.ceil(np.log10([unit, largest]))
    step = (last - first) // 5 + 1
    sizes = 10 ** np.arange(first + step - 1, last + 1, step)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(FixedLocator([*-sizes, 0, *sizes]))
        axis.set_major_formatter("{x:,g}")
        axis.set_minor_locator(NullLocator())


def distribution(chains: Chains) -> Figure:
    column = chains.column
    figure, axes = column_panel(column, "Observed against drawn")
    if isinstance(column, LabelColumn):
        _label_shares(axes, column, chains.observed, np.concatenate(chains.drawn))
    elif isinstance(column, NumberColumn):
        _histograms(axes, column, chains.observed, np.concatenate(chains.drawn))
    figure.legend(loc="upper right", fontsize=8, frameon=False, handlelength=1)
    return figure


def _histograms(axes: Axes, column: NumberColumn, observed: Floats, drawn: Floats) -> None:
    place = value_axis(axes.xaxis, column, "value")
    observed, drawn = place(observed), place(drawn)
    # A few wild values would squeeze the rest into one bar; they join the bars at the ends.
    low, high = np.quantile(observed, [0.002, 0.998], method="nearest")
    ends = np.quantile(drawn, [0.002, 0.998], method="nearest")
    low, high = min(low, ends[0]), max(high, ends[1])
    width = (high - low) / _MAX_BARS or abs(high) / 100 or 1.0
    step = float(place(column.step) - place(0))
    # Bars of whole steps, or some would hold more possible values than others.
    width = max(step * np.ceil(width / step) if step else width, 4 * np.spacing(abs(high)))
    edges = low - (step or width) / 2 + width * np.arange(int((high - low) / width) + 3)
    shares = [np.histogram(np.clip(x, low, high), edges)[0] / len(x) for x in (observed, drawn)]
    axes.stairs(shares[0], edges, fill=True, color=BLUE, alpha=0.4, label="observed")
    axes.stairs(shares[1], edges, color=ORANGE, linewidth=1.4, label="drawn")
    axes.yaxis.set_major_formatter(_percent)
    axes.set_ylabel("share of cells")


def _label_shares(axes: Axes, column: LabelColumn, observed: Floats, drawn: Floats) -> None:
    labels = [shortened(level, 36) for level in column.levels]
    shares = np.array(
        [np.bincount(x.astype(np.intp), minlength=len(labels)) / len(x) for x in (observed, drawn)]
    )
    if len(labels) > _MAX_LABELS:
        kept = np.sort(np.argsort(-shares.sum(axis=0), kind="stable")[: _MAX_LABELS - 1])
        labels = [*(labels[code] for code in kept), f"({len(labels) - len(kept):,} others)"]
        shares = np.column_stack([shares[:, kept], 1 - shares[:, kept].sum(axis=1)])
    lines = np.arange(len(labels))
    axes.barh(lines, shares[0], 0.22, color=BLUE, alpha=0.4, label="observed")
    axes.barh(lines + 0.22, shares[1], 0.22, color=ORANGE, label="drawn")
    place = axes.get_yaxis_transform()
    for line, label in enumerate(labels):
        axes.text(0.015, line - 0.14, label, transform=place, size=8, **LITERAL)
    axes.set(yticks=[], ylim=(len(labels) - 0.55, -0.55), xlabel="share of cells")
    axes.xaxis.set_major_formatter(_percent)


def trace(chains: Chains) -> Figure:
    column, values = chains.column, chains.trace
    figure, axes = column_panel(column, f"Chains (R-hat {number(r_hat(values))})")
    if isinstance(column, NumberColumn):
        values = value_axis(axes.yaxis, column, "mean of the draws")(values)
    else:
        axes.set_ylabel("share of the commonest label")
    n_sweeps = values.shape[1]
    axes.plot(np.arange(1, n_sweeps + 1), values.T, marker="." * (n_sweeps == 1), linewidth=0.9)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.set_xlabel("sweep")
    return figure


def series(study: Study, at: int) -> Figure:
    arrangement, time = study.arrangement, study.plan.structure.time
    if arrangement is None or time is None:
        raise QimputeError("A series needs a time. Evaluate again with a column in `time`.")
    column, observed, times = study.plan.columns[at], study.values[at], study.values[time]
    filled = observed.copy()
    if at in study.fills:
        filled[study.fills[at].rows] = study.fills[at].values
    is_fill = np.isnan(observed) & ~np.isnan(filled)
    rows = _telling_rows(arrangement, is_fill, ~np.isnan(observed))
    figure, axes = column_panel(column, "A stretch with its fills")
    x = _placed(axes.xaxis, study.plan.columns[time], shortened(study.names[time]), times[rows])
    y = _placed(axes.yaxis, column, "value", filled[rows])
    axes.plot(x, y, color=GREY, linewidth=0.6)
    marked = is_fill[rows]
    axes.plot(x[~marked], y[~marked], ".", color=BLUE, markersize=5, label="observed")
    axes.plot(x[marked], y[marked], ".", color=ORANGE, markersize=5, label="filled")
    figure.legend(loc="upper right", fontsize=8, frameon=False, handlelength=1)
    return figure


def _telling_rows(arrangement: Arrangement, is_fill: Bits, is_observed: Bits) -> Indices:
    """Choose a stretch of one group that has many fills among yet more observed cells."""
    starts = np.arange(len(is_fill))
    stops = np.maximum(np.minimum(starts + _MAX_CELLS, arrangement.timed_stops), starts)
    fills, observed = (running_sums(it[arrangement.order]) for it in (is_fill, is_observed))
    n_fills, n_observed = fills[stops] - fills[starts], observed[stops] - observed[starts]
    start = (np.minimum(n_fills, n_observed / 2) + (stops - starts) / _MAX_CELLS).argmax()
    return arrangement.order[start : stops[start]]


def _placed(axis: Any, column: Column, label: str, values: Floats) -> Floats:
    if isinstance(column, NumberColumn):
        place = value_axis(axis, column, label)
        axis.label.update(LITERAL)
        return place(values)
    assert isinstance(column, LabelColumn)
    codes = np.unique(values[~np.isnan(values)])
    shown = codes[:: len(codes) // 6 + 1]
    labels = [shortened(column.levels[int(code)], 9) for code in shown]
    axis.set_ticks(codes.searchsorted(shown), labels, **LITERAL)
    return np.where(np.isnan(values), np.nan, codes.searchsorted(values))
