"""What the plots share: colours, blank figures, and turning one into an image for the page."""

import warnings
from base64 import b64encode
from io import BytesIO
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

BLUE, ORANGE, GREY, PALE = "#2166ac", "#d95f02", "#6b7280", "#e5e7eb"
# For the user's names and labels, in which $ must not start a formula.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def add_axes(figure: Figure, left: float, width: float, below: float, above: float) -> Axes:
    """Add plain axes, placed in inches. A layout engine would double a wide table's time."""
    across, up = figure.get_size_inches()
    axes = figure.add_axes((left / across, below / up, width / across, 1 - (below + above) / up))
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_fontsize(9)
        axis.get_offset_text().set_fontsize(8)
    return axes


def as_data_uri(figure: Figure) -> str:
    """An SVG whose text the browser sets, so that it shows every script that it has a font for."""
    svg = BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "qimpute"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + b64encode(svg.getvalue()).decode()
