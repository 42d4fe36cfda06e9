"""One drawing per experiment, from its tables alone."""

from collections.abc import Sequence
from io import BytesIO
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from qimpute.circuit.gates import PAPER_ANSATZES, ansatz_gates, ansatz_size
from qimpute.errors import require
from qimpute.paper.appendix import saturation
from qimpute.paper.fits import DRAWN_INPUTS, OUTCOMES, UNSEEN_PERCENTS
from qimpute.paper.settings import DISTRIBUTIONS, TWO_ANSATZES, ResultRow, Tables
from qimpute.quantum.circuit import Circuit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = {
    "target": "#333333",
    "linear": "#0072B2",
    "quadratic": "#E69F00",
    "adaptive": "#009E73",
    "exponential": "#CC79A7",
}
_SERIES_COLOURS = ("#0072B2", "#009E73", "#E69F00", "#D55E00", "#CC79A7")
_N = "input qubits N"
_M = "angles M"
_DISTANCE = "Hellinger distance"


def circuits(figure: "Figure", tables: Tables) -> None:
    read_image = require("matplotlib.image", "paper").imread
    figure.set_size_inches(6.5, 3.2)
    panels = figure.subplots(len(TWO_ANSATZES), sharex=True)
    for axes, ansatz in zip(panels, TWO_ANSATZES, strict=True):
        angles = _column(_where(tables["circuits"], ansatz=ansatz), "angle")
        circuit = Circuit(DRAWN_INPUTS, ansatz_gates(ansatz, DRAWN_INPUTS), angles)
        # A circuit draws a figure of its own, so it joins this one as a picture.
        picture = BytesIO()
        circuit.draw("figure").savefig(picture, format="png", dpi=220)
        picture.seek(0)
        axes.imshow(read_image(picture))
        axes.set_title(f"{ansatz.title()} ansatz, N = {DRAWN_INPUTS}", loc="left")
        axes.set_anchor("W")
        axes.set_axis_off()


def exponential(figure: "Figure", tables: Tables) -> None:
    panels = _panels(figure, ["Exponential ansatz: error", "Gates"], _N, "largest error in p(1|n)")
    for name, colour in zip(DISTRIBUTIONS, _SERIES_COLOURS, strict=False):
        rows = _where(tables["exponential"], distribution=name)
        _line(panels[0], rows, "n_inputs", "largest_error", ".-", colour, name)
    # Linear below the rounding of one operation, so that an error of 0 shows.
    panels[0].set_yscale("symlog", linthresh=1e-16)
    panels[0].set_ylim(bottom=0)
    sizes = _distinct(tables["exponential"], "n_inputs")
    for ansatz in PAPER_ANSATZES:
        gates = [ansatz_size(ansatz, n_inputs) for n_inputs in sizes]
        panels[1].plot(sizes, gates, ".-", color=_COLOURS[ansatz], label=ansatz)
    panels[1].set(ylabel="controlled NOTs", yscale="log")
    _legends(panels)


def histograms(figure: "Figure", tables: Tables) -> None:
    figure.set_size_inches(11, 3.6)
    for axes, name in zip(figure.subplots(1, 2), ("gaussian", "majority"), strict=True):
        rows = _where(tables["histograms"], distribution=name)
        sources = _distinct(rows, "source")
        width = 0.8 / len(sources)
        for position, source in enumerate(sources):
            bars = _where(rows, source=source)
            label = source if source == "target" else f"{source}, {bars[0]['gates']} gates"
            centres = np.arange(len(bars)) - 0.4 + (position + 0.5) * width
            heights = _column(bars, "probability")
            axes.bar(centres, heights, width, color=_COLOURS[source], label=label)
        axes.set_xticks(range(len(bars)), [f"{row['input']},{row['target_bit']}" for row in bars])
        axes.set(title=f"{name.title()}, N = 3", xlabel="input n, target bit a", ylabel="p(n, a)")
        axes.set_ylim(0, 0.16)
        axes.legend(ncols=2, fontsize=8, loc="upper center")


def distances(figure: "Figure", tables: Tables) -> None:
    titles = ["Gaussian", "Majority", "Random: mean and SD", "Gates in the majority fits"]
    panels = _panels(figure, titles, _N, _DISTANCE, n_rows=2)
    for axes, name in zip(panels[:2], ("gaussian", "majority"), strict=True):
        rows = _where(tables["distances"], distribution=name)
        _by_ansatz(axes, _where(rows, optimizer="lbfgs"), "hellinger")
        _by_ansatz(axes, _where(rows, optimizer="slsqp"), "hellinger", ", SLSQP", ":")
    rows = _where(tables["distances"], distribution="random")
    for field, suffix, style in (("hellinger", "", ".-"), ("squared", ", squared", "--")):
        _by_ansatz(panels[2], rows, field, suffix, style, spread=f"{field}_sd")
    _gate_counts(panels[3], _where(tables["distances"], distribution="majority", optimizer="lbfgs"))
    _legends(panels, crowded=panels[:3])


def gaussian_generalisation(figure: "Figure", tables: Tables) -> None:
    parts = ("seen", "unseen", "all")
    panels = _panels(figure, [f"Gaussian: {part} inputs" for part in parts], _N, _DISTANCE)
    for axes, part in zip(panels, parts, strict=True):
        for percent, colour in zip(UNSEEN_PERCENTS, _SERIES_COLOURS, strict=False):
            rows = _where(tables["gaussian-generalisation"], unseen_percent=percent)
            linear, quadratic = (_where(rows, ansatz=ansatz) for ansatz in TWO_ANSATZES)
            _line(axes, linear, "n_inputs", part, ".-", colour, f"{percent}% unseen")
            _line(axes, quadratic, "n_inputs", part, ":", colour, None)
    panels[2].legend(fontsize=8, title="solid: linear\ndotted: quadratic", title_fontsize=8)


def majority_generalisation(figure: "Figure", tables: Tables) -> None:
    rows = tables["majority-generalisation"]
    titles = ["Correct, on a seen input", "Correct, on an unseen input", "Correct in all", "Gates"]
    panels = _panels(figure, titles, _N, f"share of {OUTCOMES:,} outcomes", n_rows=2)
    figure.suptitle("Majority with 70% of the inputs unseen")
    for axes, part in zip(panels[:3], ("seen", "unseen", "all"), strict=True):
        _by_ansatz(axes, rows, part, spread="all_sd" if part == "all" else None)
    _line(panels[2], _where(rows, ansatz="linear"), "n_inputs", "coin_toss", ":", "k", "coin toss")
    _gate_counts(panels[3], rows)
    _legends(panels, crowded=panels[:3])


def training(figure: "Figure", tables: Tables) -> None:
    parts = ("linear, best so far", "quadratic, best so far", "after the last step")
    titles = [f"{name.title()}: {part}" for name in DISTRIBUTIONS for part in parts]
    panels = _panels(figure, titles, "step", f"measured {_DISTANCE}", n_rows=len(DISTRIBUTIONS))
    for row, name in enumerate(DISTRIBUTIONS):
        *by_step, by_size = panels[row * len(parts) : (row + 1) * len(parts)]
        ends = _where(tables["training"], distribution=name)
        for axes, ansatz in zip(by_step, TWO_ANSATZES, strict=True):
            steps = _where(tables["training-steps"], distribution=name, ansatz=ansatz)
            for n_inputs, colour in zip(_distinct(ends, "n_inputs"), _SERIES_COLOURS, strict=False):
                rows = _where(steps, n_inputs=n_inputs)
                _line(axes, rows, "step", "measured", "-", colour, f"N = {n_inputs}")
        _by_ansatz(by_size, ends, "measured")
        _by_ansatz(by_size, ends, "closed_form", ", closed form", ".--")
        by_size.set(xlabel=_N, ylabel=_DISTANCE)
    for axes in panels:
        axes.set_ylim(0, 0.7)
    _legends(panels, crowded=panels)


def gradients(figure: "Figure", tables: Tables) -> None:
    panels = _panels(figure, ["Linear", "Quadratic", "Adding Toffolis at N = 9"], _N, "gradient")
    for axes, series in zip(panels, (*TWO_ANSATZES, "partly quadratic"), strict=True):
        rows = _where(tables["gradients"], series=series)
        x = "n_inputs" if series in TWO_ANSATZES else "n_angles"
        _line(axes, rows, x, "mean_absolute", ".-", _SERIES_COLOURS[0], "mean absolute value")
        _line(axes, rows, x, "variance", ".-", _SERIES_COLOURS[3], "variance")
        axes.set(yscale="log", ylim=(3e-6, 1))
    panels[2].set_xlabel(_M)
    _legends(panels)


def entropy(figure: "Figure", tables: Tables) -> None:
    panels = _panels(figure, ["Adding CNOTs, then Toffolis", "Linear"], _M, "mean entropy (bits)")
    growing, linear = (_where(tables["entropy"], series=series) for series in ("growing", "linear"))
    for n_inputs, colour in zip(_distinct(growing, "n_inputs"), _SERIES_COLOURS, strict=False):
        rows = _where(growing, n_inputs=n_inputs)
        _line(panels[0], rows, "n_angles", "entropy", ".-", colour, f"N = {n_inputs}")
    _line(panels[1], linear, "n_inputs", "entropy", "o", _COLOURS["linear"], "sampled")
    sizes = np.linspace(linear[0]["n_inputs"], linear[-1]["n_inputs"], 100)
    for fit, style in zip(tables["entropy-fit"], ("-", "k:"), strict=True):
        exponent = f"-{fit['rate']:.2f}(N{-fit['offset']:+.2f})"
        curve = saturation(sizes, fit["rate"], fit["offset"])
        panels[1].plot(sizes, curve, style, label=f"{fit['source']}: $1 - e^{{{exponent}}}$")
    panels[1].set_xlabel(_N)
    _legends(panels)


def _where(rows: list[ResultRow], **wanted: object) -> list[ResultRow]:
    return [row for row in rows if all(row[field] == value for field, value in wanted.items())]


def _column(rows: list[ResultRow], field: str) -> NDArray[Any]:
    return np.array([row[field] for row in rows])


def _distinct(rows: list[ResultRow], field: str) -> list[Any]:
    return list(dict.fromkeys(row[field] for row in rows))


def _panels(
    figure: "Figure", titles: Sequence[str], xlabel: str, ylabel: str, n_rows: int = 1
) -> list["Axes"]:
    n_columns = len(titles) // n_rows
    figure.set_size_inches(3.8 * n_columns + 1.2 * (n_columns < 3), 3.4 * n_rows)
    panels = list(np.ravel(figure.subplots(n_rows, n_columns)))
    for axes, title in zip(panels, titles, strict=True):
        axes.set(title=title, xlabel=xlabel, ylabel=ylabel)
        axes.locator_params(axis="x", integer=True, nbins=8)
        axes.grid(color="#EEEEEE")
    return panels


def _line(
    axes: "Axes", rows: list[ResultRow], x: str, y: str, style: str, colour: str, label: str | None
) -> None:
    axes.plot(_column(rows, x), _column(rows, y), style, color=colour, label=label)


def _by_ansatz(
    axes: "Axes",
    rows: list[ResultRow],
    field: str,
    suffix: str = "",
    style: str = ".-",
    spread: str | None = None,
) -> None:
    for ansatz in _distinct(rows, "ansatz"):
        own, colour = _where(rows, ansatz=ansatz), _COLOURS[ansatz]
        _line(axes, own, "n_inputs", field, style, colour, ansatz + suffix)
        if spread:
            x, mean, sd = (_column(own, name) for name in ("n_inputs", field, spread))
            axes.fill_between(x, (mean - sd).clip(0), mean + sd, color=colour, alpha=0.2, lw=0)


def _gate_counts(axes: "Axes", rows: list[ResultRow]) -> None:
    _by_ansatz(axes, rows, "gates")
    axes.set_ylabel("controlled NOTs")


def _legends(panels: Sequence["Axes"], crowded: Sequence["Axes"] = ()) -> None:
    """A crowded panel has no free corner, so room is made above its lines."""
    for axes in panels:
        if axes in crowded:
            bottom, top = axes.get_ylim()
            axes.set_ylim(bottom, top + 0.25 * (top - bottom))
            axes.legend(fontsize=8, ncols=2, loc="upper center", columnspacing=1)
        else:
            axes.legend(fontsize=8)
