"""Making a plan: first each column on its own, then what the columns show together."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import replace
from typing import Any

import numpy as np

from qimpute.arrays import Floats
from qimpute.errors import QimputeError
from qimpute.options import Options
from qimpute.planning.odd_cells import borne_out, remarks_on
from qimpute.planning.plan import MAX_COMPARED, MAX_FEATURES, Plan
from qimpute.planning.scaling import checked_scales, kept_linear
from qimpute.planning.structure import (
    named_structure,
    observed_structure,
    structure_hints,
    time_column,
)
from qimpute.planning.unseen import unseen_regions
from qimpute.relations.declared import declared_relations, named_in_formulas
from qimpute.relations.linear import Linear, implied_equalities
from qimpute.relations.search.table import found_relations
from qimpute.relations.system import Relations, settling_order
from qimpute.sampling.rows import SampleSize, sample_among
from qimpute.tables.cells import Cells
from qimpute.tables.decisions import Decision
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.describing_numbers import MAX_WIDTH
from qimpute.tables.kinds.inference import Unusable, describe
from qimpute.tables.kinds.names import KINDS
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.markers import markers_by_position
from qimpute.tables.names import by_position, own_predictors, positions_of
from qimpute.tables.rows import RowStructure

# Features per label column: the first of these with which the table stays within MAX_FEATURES.
_FEATURE_CAPS = (64, 32, 16, 8)
# The sample in which columns are compared with one another.
_COMPARED = SampleSize(rows=20_000, cells=2_000_000, rows_when_wide=2000)


def make_plan(names: list[str], cells: Sequence[Cells], options: Options) -> Plan:
    """Plans a table. Its cells come from a `marked_frame`, so `missing` values are gaps already."""
    structure = named_structure(options, names, cells)
    plan = _columns_alone(names, cells, options, structure)
    if not isinstance(options.find_relations, bool | np.bool_):
        raise QimputeError(f"find_relations must be True or False, not {options.find_relations!r}.")
    kept, decisions = declared_relations(options, names, plan.columns, cells)
    columns, asked = dict(plan.columns), checked_scales(options.scales, plan, cells)
    for values in sampled_parts(plan.columns, cells, plan.targets):
        if options.find_relations:
            found, reported = found_relations(plan.columns, values, cells, plan.targets, kept)
            kept, decisions = kept + found, decisions + reported
        columns |= kept_linear(plan.columns, values, kept)
        columns |= {at: asked[at] for at in values if at in asked}
        unseen = unseen_regions(columns, values, plan.targets, kept)
        columns |= unseen.columns
        decisions += unseen.remarks
    columns |= {at: own for at, own in asked.items() if columns[at] is plan.columns[at]}
    if structure:
        structure, reported = observed_structure(plan, structure, cells)
        decisions += reported
    decisions += structure_hints(plan, structure, cells)
    # Differences between related columns can be far finer than either's own spread.
    for at in {at for relation in kept if isinstance(relation, Linear) for at in relation.members}:
        if isinstance(column := columns[at], NumberColumn):
            columns[at] = replace(column, width=MAX_WIDTH)
    return replace(
        plan,
        columns=_with_capped_features(columns),
        decisions=plan.decisions + decisions,
        structure=structure,
        markers=markers_by_position(options.missing, names),
        relations=Relations(kept, implied_equalities(kept), settling_order(kept, columns)),
    )


def _columns_alone(
    names: list[str], cells: Sequence[Cells], options: Options, structure: RowStructure
) -> Plan:
    wanted = positions_of(options.columns, names, "columns")
    shared = None if isinstance(options.predictors, Mapping) else options.predictors
    allowed = positions_of(shared, names, "predictors")
    declared = by_position(options.kinds, names, "kinds")
    limits = by_position(options.bounds, names, "bounds")
    described: dict[int, Column] = {}
    decisions: list[Decision] = []
    unfillable = {}
    placing = {*structure.group, *([] if structure.time is None else [structure.time])}
    for at in sorted(placing):
        lost = "has no neighbours in time" if at == structure.time else "is a group of its own"
        message = f"places the rows, so a gap in it stays, and its row {lost}"
        unfillable[at] = Decision(names[at], message)
        decisions += [unfillable[at]] * bool(cells[at].gaps.any())
    if (at_time := structure.time) is not None:
        kind = _checked_kind(declared.get(at_time), names[at_time])
        described[at_time] = time_column(names[at_time], cells[at_time], kind)
    wanted -= placing
    for at in sorted((wanted | allowed | named_in_formulas(options, names)) - placing):
        if (kind := _checked_kind(declared.get(at), names[at])) == "ignore":
            continue
        try:
            described[at] = describe(names[at], cells[at], kind, limits.get(at))
        except Unusable as reason:
            decisions.append(Decision(names[at], f"{reason}, so it is passed through unchanged"))
            if at in wanted:
                unfillable[at] = decisions[-1]
    for at in list(borne_out(described, cells)):
        kind = declared.get(at)
        described[at] = describe(names[at], cells[at], kind, limits.get(at), trusts_all=True)
    for at, column in described.items():
        decisions += remarks_on(column, cells[at], is_inferred=declared.get(at) is None)
    described = dict(sorted(described.items()))
    place = {name: at for at, name in enumerate(names)}
    decisions.sort(key=lambda decision: place[decision.column])
    targets = [at for at in described if at in wanted]
    predictors = [at for at in described if at in allowed]
    given = own_predictors(options.predictors, names)
    return Plan(names, described, targets, predictors, decisions, unfillable, own_predictors=given)


def _checked_kind(kind: Any, name: str) -> Any:
    if isinstance(kind, Iterable) and not isinstance(kind, str | bytes | Set | Mapping):
        return list(kind)
    if kind is not None and not (isinstance(kind, str) and kind in KINDS):
        raise QimputeError(
            f"kinds: {kind!r} is not a kind for column {name!r}. Choose from {', '.join(KINDS)}, "
            "or give a list of the labels in their order."
        )
    return kind


def _with_capped_features(columns: dict[int, Column]) -> dict[int, Column]:
    """Where labels would make the table too wide, only their commonest levels are features."""
    sizes = np.array([len(column.widths) for column in columns.values()])
    fitting = (cap for cap in _FEATURE_CAPS if np.minimum(sizes, cap).sum() <= MAX_FEATURES)
    cap = next(fitting, _FEATURE_CAPS[-1])
    return {at: column.with_at_most(cap) for at, column in columns.items()}


def sampled_parts(
    columns: Mapping[int, Column], cells: Sequence[Cells], targets: Collection[int]
) -> Iterator[dict[int, Floats]]:
    """The values of each run of neighbouring columns that has one to fill."""
    for start in range(0, len(columns), MAX_COMPARED):
        part = sorted(columns)[start : start + MAX_COMPARED]
        if len(part) > 1 and not set(part).isdisjoint(targets):
            size = _COMPARED.for_width(len(part))
            rows = sample_among(np.arange(len(cells[0].gaps)), size, seed=0)
            yield {at: columns[at].values(cells[at].take(rows)) for at in part}
