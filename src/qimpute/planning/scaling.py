"""Scales that a column's own values do not decide: the user's, and those of linear relations."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qimpute.arrays import Floats
from qimpute.errors import QimputeError
from qimpute.planning.plan import Plan
from qimpute.relations.linear import Linear
from qimpute.relations.row_state import Relation
from qimpute.relations.search.candidates import sparse_fits
from qimpute.relations.search.equalities import most_complete, varying
from qimpute.tables.cells import Cells
from qimpute.tables.kinds.column import Column
from qimpute.tables.kinds.describing_numbers import on_scale
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.kinds.scales import LINEAR, SCALE_NAMES, log_scale
from qimpute.tables.names import by_position

# A linear fit is worth a closer look if it leaves less than this share of the variance.
_CLOSE_FIT = 0.02
# It keeps the linear scale if its typical error is under this share of that on the other scale.
_CLEARLY_BETTER = 0.5


def checked_scales(scales: Any, plan: Plan, cells: Sequence[Cells]) -> dict[int, Column]:
    """The columns whose scale the user names, on that scale."""
    asked: dict[int, Column] = {}
    for at, name in by_position(scales, plan.names, "scales").items():
        column = plan.columns.get(at)
        if not isinstance(name, str) or name not in SCALE_NAMES:
            raise QimputeError(
                f"scales: {name!r} is not a scale for column {plan.names[at]!r}. Choose "
                f"{' or '.join(SCALE_NAMES)}."
            )
        if not isinstance(column, NumberColumn):
            raise QimputeError(
                f"scales: column {plan.names[at]!r} is not modelled as a number. Leave it out, or "
                f"declare it with kinds={{{plan.names[at]!r}: 'float'}}."
            )
        known = _ascending(column.values(cells[at]))
        asked[at] = on_scale(column, log_scale(known) if name == "log" else LINEAR, known)
    return asked


def _ascending(values: Floats) -> Floats:
    return np.sort(values[~np.isnan(values)])


def kept_linear(
    columns: Mapping[int, Column], values: Mapping[int, Floats], relations: Sequence[Relation]
) -> dict[int, Column]:
    """The skewed columns that are nearly a weighted sum of others, or part of one, made linear.

    No main effect on a log scale could follow such a sum. A kept equality needs none.
    """
    equalities = [it for it in relations if isinstance(it, Linear) and it.is_equality]
    deduced = {at for relation in equalities for at in relation.members}
    numbers = {at: column for at in values if isinstance(column := columns[at], NumberColumn)}
    skewed = {at for at, column in numbers.items() if column.scale != LINEAR and at not in deduced}
    if len(numbers) < 2 or not skewed:
        return {}
    lines = most_complete(np.array([values[at] for at in numbers]))
    columns_at, lines = np.array(list(numbers))[varying(lines)], lines[varying(lines)]
    targets = np.flatnonzero(np.isin(columns_at, list(skewed)))
    if not len(targets):
        return {}
    made_linear: set[int] = set()
    for fit in sparse_fits(lines, np.zeros(len(lines)), targets):
        members = [numbers[at] for at in columns_at[list(fit.members)]]
        if fit.unexplained < _CLOSE_FIT and _linear_is_better(members, lines[list(fit.members)]):
            made_linear.update(columns_at[list(fit.members)].tolist())
    made_linear = made_linear & skewed
    return {at: on_scale(numbers[at], LINEAR, _ascending(values[at])) for at in made_linear}


def _linear_is_better(members: list[NumberColumn], lines: Floats) -> bool:
    """Compares the fits on both scales by their errors on the first member's own scale."""
    lines = lines[:, ~np.isnan(lines).any(axis=0)]
    scaled = np.array([column.positions(line) for column, line in zip(members, lines, strict=True)])
    linear = np.abs(members[0].positions(_fitted(lines)) - scaled[0]).mean()
    return bool(linear < _CLEARLY_BETTER * np.abs(_fitted(scaled) - scaled[0]).mean())


def _fitted(lines: Floats) -> Floats:
    """The first line's least-squares fit on the others."""
    centred = lines - lines.mean(axis=1, keepdims=True)
    terms = (centred[1:] / (centred[1:].std(axis=1, keepdims=True) + 1e-300)).T
    return lines[0].mean() + terms @ np.linalg.lstsq(terms, centred[0])[0]
