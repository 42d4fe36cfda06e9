"""A plan from the JSON values that `writing` gives."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qimpute.model.file.checked_values import (
    checked_floats,
    checked_list,
    checked_positions,
    must_hold,
    whole_number,
)
from qimpute.model.file.saved_relations import parse_relations
from qimpute.planning.plan import Plan
from qimpute.tables.decisions import Concern, Decision
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.describing_numbers import MAX_WHOLE, MAX_WIDTH
from qimpute.tables.kinds.inference import MAX_FEATURES_PER_LABEL, MAX_LEVELS
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.kinds.names import LABEL_KINDS, NUMBER_KINDS
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.kinds.scales import Scale
from qimpute.tables.labels import Label
from qimpute.tables.rows import RowStructure
from qimpute.tables.storage import TEMPORAL, content_of, named_type

_LARGEST = float(np.finfo(float).max)


def parse_plan(saved: dict[str, Any]) -> Plan:
    names = [str(name) for name in checked_list(saved["names"])]
    must_hold(len(set(names)) == len(names), "column names")
    last = len(names) - 1
    columns = {whole_number(at, 0, last): parse_column(column) for at, column in saved["columns"]}
    concerns = set(checked_positions(saved["concerns"], range(len(saved["decisions"]))))
    sorts = [Concern if place in concerns else Decision for place in range(len(saved["decisions"]))]
    return Plan(
        names,
        columns,
        checked_positions(saved["targets"], columns),
        checked_positions(saved["predictors"], columns),
        [sort(*map(str, it)) for sort, it in zip(sorts, saved["decisions"], strict=True)],
        {whole_number(at, 0, last): Decision(*map(str, it)) for at, it in saved["unfillable"]},
        {whole_number(at, 0, last): _labels(own) for at, own in saved["markers"]},
        parse_relations(saved["relations"], columns),
        _structure(saved["structure"], columns, len(names)),
    )


def _structure(
    saved: dict[str, Any] | None, columns: Mapping[int, Column], n_columns: int
) -> RowStructure:
    if saved is None:
        return RowStructure()
    (step,) = checked_floats([saved["time_step"]], 1, _LARGEST).tolist()
    must_hold(step > 0, "time step")
    return RowStructure(
        group=tuple(checked_positions(saved["group"], range(n_columns))),
        time=None if saved["time"] is None else checked_positions([saved["time"]], columns)[0],
        past_only=bool(saved["past_only"]),
        time_step=step,
        constants=tuple(checked_positions(saved["constants"], columns)),
    )


def _labels(saved: Any) -> list[Label]:
    must_hold(all(isinstance(label, str | int | float) for label in checked_list(saved)), "label")
    return saved


def parse_column(saved: dict[str, Any]) -> Column:
    name, kind, stored_as = str(saved["name"]), saved["kind"], saved["stored_as"]
    must_hold(stored_as is None or content_of(named_type(stored_as)), "type")
    if kind in LABEL_KINDS:
        levels = _labels(saved["levels"])
        must_hold(0 < len(set(levels)) == len(levels) <= MAX_LEVELS, "labels")
        n_features = whole_number(saved["n_features"], 0, min(len(levels), MAX_FEATURES_PER_LABEL))
        return LabelColumn(name, kind, levels, n_features, stored_as)
    family = saved["family"]
    must_hold(kind in NUMBER_KINDS and family in ("number", *TEMPORAL), "kind")
    step, width = whole_number(saved["step"], 0, 2**62), whole_number(saved["width"], 1, MAX_WIDTH)
    low, high, floor, ceiling = ends = [saved[end] for end in ("low", "high", "floor", "ceiling")]
    must_hold(all(map(math.isfinite, ends)) and low <= high and floor <= ceiling, "range")
    must_hold(not step or all(type(end) is int for end in ends), "range")
    must_hold(not step or max(-low, high) <= MAX_WHOLE, "range")
    edges = checked_floats(saved["edges"], len(saved["edges"]), _LARGEST)
    scale = Scale(*checked_floats(saved["scale"], 2, _LARGEST).tolist())
    must_hold(scale.unit == 0 or scale.unit > 1e-101 * max(-low, high, abs(scale.centre)), "scale")
    below, above = saved["fences"]
    knees = None if saved["knees"] is None else checked_floats(saved["knees"], 2, 1.0).tolist()
    has_floor, has_ceiling = map(bool, saved["is_bounded"])
    below = -math.inf if below is None else float(below)
    above = math.inf if above is None else float(above)
    column = NumberColumn(name, kind, family, low, high, floor, ceiling, step, edges, width)
    return replace(
        column,
        stored_as=stored_as,
        scale=scale,
        fences=(below, above),
        decimals=None if saved["decimals"] is None else whole_number(saved["decimals"], 0, 20),
        is_bounded=(has_floor, has_ceiling),
        knees=(knees[0], knees[1]) if knees else None,
    )
