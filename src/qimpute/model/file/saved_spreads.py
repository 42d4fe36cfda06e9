"""A number's spread as JSON values, and back. Its circuits are saved as a column's are."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias, cast

import numpy as np

from qimpute.arrays import Floats
from qimpute.model.column_model import ColumnModel, LabelModel, NumberModel
from qimpute.model.file.checked_values import (
    checked_floats,
    checked_integers,
    checked_list,
    finite_or_null,
    must_hold,
    whole_number,
)
from qimpute.model.file.migrations import Document
from qimpute.model.spread import (
    GAP_POWERS,
    SCORES,
    Curve,
    GapCost,
    OtherGaps,
    Outlines,
    Parts,
    Spread,
    Support,
    Widening,
    spread_column,
)
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.label_column import LabelColumn

# Far beyond any fitted position or scale, and near enough to 1 that no product overflows.
_LARGEST = 1e30
_ANY_FLOAT = np.finfo(float).max.item()

DumpCircuits: TypeAlias = Callable[[ColumnModel], Document]
ParseCircuits: TypeAlias = Callable[[Document, Column], ColumnModel]


def dump_spread(spread: Spread, dump_circuits: DumpCircuits) -> Document:
    curves = [[part, _dump_curve(curve, dump_circuits)] for part, curve in spread.curves.items()]
    spikes = spread.fixed.tolist()
    saved: Document = {"curves": curves, "spikes": spikes, "support": None, "parts": None}
    if not spread.is_squeezed:
        floor, ceiling, walls, multiple, values = spread.support
        saved["support"] = {
            "limits": [floor, ceiling],
            "walls": finite_or_null(walls),
            "seen": spread.seen,
            "multiple": multiple,
            "values": values.tolist(),
        }
    if spread.parts and spread.chooser:
        saved["parts"] = {
            "ends": finite_or_null(np.column_stack(spread.parts[:2]).ravel()),
            "names": spread.parts.column.levels,
            "chooser": dump_circuits(spread.chooser),
        }
    return saved


def _dump_curve(curve: Curve, dump_circuits: DumpCircuits) -> Document:
    gaps, widening = cast(OtherGaps, curve.other_gaps), cast(Widening, curve.widening)
    return {
        "reliance": gaps.cost.reliance.tolist(),
        "stand_ins": gaps.cost.stand_ins.tolist(),
        "made_up": gaps.cost.made_up.tolist(),
        "gap_cost": gaps.cost.coefficients.tolist(),
        "variances": [gaps.usual_variance, gaps.seen_variance],
        "by_reading": curve.by_reading.tolist(),
        "widening": dump_circuits(widening.model),
        "factors": [widening.least, widening.most],
        "outlines": np.column_stack(curve.outlines).tolist(),
        "overall": np.column_stack(gaps.overall)[0].tolist(),
        "line": curve.line,
        "patience": gaps.patience,
    }


def _parse_ends(saved: Any, size: int) -> Floats:
    """Ascending numbers, of which the first and the last may be open."""
    ends = checked_floats([end or 0 for end in checked_list(saved)], size, _ANY_FLOAT)
    ends[0] = -np.inf if saved[0] is None else ends[0]
    ends[-1] = np.inf if saved[-1] is None else ends[-1]
    must_hold((ends[1:] >= ends[:-1]).all(), "order of values")
    return ends


def parse_spread(saved: Document, model: NumberModel, parse_circuits: ParseCircuits) -> Spread:
    n_parts = len(saved["parts"]["names"]) if saved["parts"] else 1
    curves = {
        whole_number(part, 0, n_parts - 1): _parse_curve(own, model, parse_circuits)
        for part, own in saved["curves"]
    }
    fixed = checked_floats(saved["spikes"], len(saved["spikes"]), _ANY_FLOAT)
    support = Support.of_fills(model.column)
    spread = Spread(support, curves, fixed=fixed, is_squeezed=saved["support"] is None)
    if own := saved["support"]:
        must_hold(np.isfinite(_parse_ends(own["limits"], 2)).all(), "limits")
        multiple, *seen = checked_floats([own["multiple"], *own["seen"]], 3, _ANY_FLOAT).tolist()
        values = checked_floats(own["values"], len(own["values"]), _ANY_FLOAT)
        must_hold(multiple >= 0 and (np.diff(values) > 0).all(), "values of a number")
        (floor, ceiling), walls = own["limits"], tuple(_parse_ends(own["walls"], 2).tolist())
        support = Support(floor, ceiling, walls, multiple, values)
        spread = replace(spread, support=support, seen=(seen[0], seen[1]))
    if own := saved["parts"]:
        names = LabelColumn(model.column.name, "ordered", [str(it) for it in own["names"]], 0)
        ends = _parse_ends(own["ends"], 2 * len(names.levels))
        chooser = cast(LabelModel, parse_circuits(own["chooser"], names))
        spread = replace(spread, parts=Parts(ends[::2], ends[1::2], names), chooser=chooser)
    return spread


def _parse_curve(saved: Document, model: NumberModel, parse_circuits: ParseCircuits) -> Curve:
    n_sources, outlines = len(model.sources), _parse_outlines(saved["outlines"])
    reliance = checked_floats(saved["reliance"], n_sources, 1)
    made_up = checked_floats(saved["made_up"], n_sources, 1)
    stand_ins = checked_integers(saved["stand_ins"], 1, 0, n_sources - 1).reshape(n_sources)
    coefficients = checked_floats(saved["gap_cost"], len(GAP_POWERS), _LARGEST)
    by_reading = checked_floats(saved["by_reading"], len(outlines.centres), _LARGEST)
    numbers = [*saved["variances"], *saved["factors"], saved["patience"], *saved["line"]]
    usual, seen, least, most, patience, *line = checked_floats(numbers, 7, _LARGEST).tolist()
    must_hold((np.concatenate([reliance, made_up, coefficients, by_reading]) >= 0).all(), "spread")
    must_hold(usual > 1 / _LARGEST and 0 < least <= most and patience > 0, "spread")
    cost = GapCost(reliance, stand_ins.astype(np.intp), made_up, coefficients)
    qubit = cast(NumberModel, parse_circuits(saved["widening"], spread_column(model.column)))
    other_gaps = OtherGaps(cost, usual, seen, _parse_outlines([saved["overall"]]), patience)
    return Curve(outlines, by_reading, tuple(line), Widening(qubit, least, most), other_gaps)


def _parse_outlines(saved: Any) -> Outlines:
    must_hold(checked_list(saved), "outlines")
    lines = np.array([checked_floats(line, 2 + len(SCORES), _LARGEST) for line in saved])
    centres, scales, knots = lines[:, 0], lines[:, 1], lines[:, 2:]
    must_hold((np.diff(centres) > 0).all(), "order of outlines")
    must_hold((scales > 1 / _LARGEST).all() and (np.diff(knots) >= 0).all(), "outline")
    return Outlines(centres, scales, knots)
