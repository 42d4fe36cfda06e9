"""A number's calibration for quantiles as JSON values, and back. Its qubit is saved like any."""

from collections.abc import Callable

import numpy as np

from qimpute.model.file.checked_values import (
    checked_floats,
    checked_integers,
    checked_list,
    must_hold,
)
from qimpute.model.file.migrations import Document
from qimpute.model.qubit import QubitModel
from qimpute.model.spread import GAP_POWERS, SCORES, GapCost, Outline, Spread, Widening

# Far beyond any fitted position or scale, and near enough to 1 that no product overflows.
_LARGEST = 1e30


def dump_spread(spread: Spread, dump_qubit: Callable[[QubitModel], Document]) -> Document:
    return {
        "reliance": spread.gap_cost.reliance.tolist(),
        "stand_ins": spread.gap_cost.stand_ins.tolist(),
        "made_up": spread.gap_cost.made_up.tolist(),
        "gap_cost": spread.gap_cost.coefficients.tolist(),
        "variances": [spread.usual_variance, spread.seen_variance],
        "by_reading": spread.by_reading.tolist(),
        "qubit": dump_qubit(spread.widening.qubit),
        "factors": [spread.widening.least, spread.widening.most],
        "outlines": [_dump_outline(outline) for outline in spread.outlines],
        "overall": _dump_outline(spread.overall),
        "spikes": spread.spikes.tolist(),
    }


def _dump_outline(outline: Outline) -> list[float]:
    return [outline.centre, outline.scale, *outline.knots.tolist()]


def parse_spread(saved: Document, qubit: QubitModel, n_sources: int) -> Spread:
    outlines = [_parse_outline(outline) for outline in checked_list(saved["outlines"])]
    must_hold(outlines and (np.diff([it.centre for it in outlines]) > 0).all(), "order of outlines")
    reliance = checked_floats(saved["reliance"], n_sources, 1)
    made_up = checked_floats(saved["made_up"], n_sources, 1)
    stand_ins = checked_integers(saved["stand_ins"], 1, 0, n_sources - 1).reshape(n_sources)
    coefficients = checked_floats(saved["gap_cost"], len(GAP_POWERS), _LARGEST)
    by_reading = checked_floats(saved["by_reading"], len(outlines), _LARGEST)
    usual, seen, least, most = checked_floats(
        [*saved["variances"], *saved["factors"]], 4, _LARGEST
    ).tolist()
    must_hold((np.concatenate([reliance, made_up, coefficients, by_reading]) >= 0).all(), "spread")
    must_hold(usual > 1 / _LARGEST and 0 < least <= most, "spread")
    return Spread(
        GapCost(reliance, stand_ins.astype(np.intp), made_up, coefficients),
        usual,
        seen,
        by_reading,
        Widening(qubit, least, most),
        outlines,
        _parse_outline(saved["overall"]),
        checked_floats(saved["spikes"], len(saved["spikes"]), np.finfo(float).max.item()),
    )


def _parse_outline(saved: list[float]) -> Outline:
    numbers = checked_floats(saved, 2 + len(SCORES), _LARGEST)
    must_hold(numbers[1] > 1 / _LARGEST and (np.diff(numbers[2:]) >= 0).all(), "outline")
    return Outline(float(numbers[0]), float(numbers[1]), numbers[2:])
