"""The relations and follow-ups that the user declares, checked against each other and the data."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from qimpute.arrays import Floats, Indices, complete_rows
from qimpute.errors import QimputeError, listed, listed_names
from qimpute.options import Options
from qimpute.relations.expressions import Expression, as_linear, columns_in
from qimpute.relations.formulas import Equation, Requirement
from qimpute.relations.linear import Linear, tolerant_forms
from qimpute.relations.parsing import names_in, parse_expression
from qimpute.relations.row_state import Relation
from qimpute.tables.cells import Cells
from qimpute.tables.decisions import Concern, Decision
from qimpute.tables.kinds.column import Column
from qimpute.tables.names import by_position

# An equality is taken to be exact, and not rounded, if this share of the rows has it exactly.
_MOSTLY = 0.8
# A relation that this share of at least so many observed rows breaks contradicts the table.
_NEARLY_ALL, _ENOUGH_ROWS = 0.9, 5
# How far inside a strict inequality a fill stays where the columns have no grain, by their range.
_STRICTLY = 1e-9


def declared_relations(
    options: Options, names: list[str], columns: Mapping[int, Column], cells: Sequence[Cells]
) -> tuple[list[Relation], list[Decision]]:
    named = [at for at in named_in_formulas(options, names) if at in columns]
    values = {at: columns[at].values(cells[at]) for at in named}
    declared = [
        (text, _relation(text, part, columns, values))
        for text in _texts(options.relations)
        for part in _conjuncts(parse_expression(text, "relations", names, columns))
    ]
    _check_consistent([pair for pair in declared if isinstance(pair[1], Linear)], columns)
    follow_ups = _follow_ups(options.applies, names, columns)
    remarks = [_remark(text, relation, columns, values) for text, relation in declared]
    remarks += [_remark_on_answers(item, columns, values) for item in follow_ups]
    return [*(relation for _, relation in declared), *follow_ups], list(dict.fromkeys(remarks))


def _texts(relations: Any) -> list[Any]:
    if relations is None or isinstance(relations, str):
        return [relations] if relations else []
    if isinstance(relations, Mapping) or not isinstance(relations, Collection):
        raise QimputeError(
            f'relations must be a list of texts such as "a <= b", not {relations!r}.'
        )
    return list(relations)


def named_in_formulas(options: Options, names: list[str]) -> set[int]:
    """Return the columns that formulas name. They are read even if not filled nor predictors."""
    conditions = by_position(options.applies, names, "applies")
    texts = [*_texts(options.relations), *conditions.values()]
    used = {name for text in texts for name in names_in(str(text))}
    return {at for at, name in enumerate(names) if name in used} | set(conditions)


def _conjuncts(tree: Expression) -> list[Expression]:
    """Split into parts that must each hold. Those can limit a cell while others are unknown."""
    match tree:
        case ("and", first, second):
            parts = [first, second]
        case ("<" | "<=" as sign, ("max", first, second), upper):
            parts = [(sign, first, upper), (sign, second, upper)]
        case ("<" | "<=" as sign, lower, ("min", first, second)):
            parts = [(sign, lower, first), (sign, lower, second)]
        case _:
            return [tree]
    return [simple for part in parts for simple in _conjuncts(part)]


def _relation(
    text: str, tree: Expression, columns: Mapping[int, Column], values: Mapping[int, Floats]
) -> Relation:
    members = tuple(columns_in(tree))
    if not members or tree[0] not in ("==", "!=", "<", "<=", "or", "not", "one_of"):
        raise QimputeError(
            f'relations: {text!r} must compare columns, as in "total == a + b" or "start <= end".'
        )
    form = as_linear(("-", *tree[1:])) if tree[0] in ("==", "<", "<=") else None
    if form is None and tree[0] != "==":
        return Requirement(text, tree, members)
    forms: list[Relation]
    if form is None:
        forms = [Equation(text, tree, members, is_rounded=it) for it in (False, True)]
    elif not form[0] or not np.isfinite([*form[0].values(), form[1]]).all():
        raise QimputeError(
            f"relations: {text!r} is the same whatever the columns hold. Correct it."
        )
    else:
        weights, constant = form
        exact = Linear(tuple(weights), tuple(weights.values()), -constant, tree[0] == "==")
        if tree[0] != "==":
            return exact if tree[0] == "<=" else strictly(exact, columns)
        forms = list(tolerant_forms(exact, columns))
    n_complete = np.count_nonzero(complete_rows([values[at] for at in members]))
    n_broken = [np.count_nonzero(item.broken(columns, values)) for item in forms]
    # Rounding leaves many rows a little off. A few that are off by as little are mistakes.
    bearable = max(min(n_broken), (1 - _MOSTLY) * n_complete)
    return next(item for item, count in zip(forms, n_broken, strict=True) if count <= bearable)


def strictly(relation: Linear, columns: Mapping[int, Column]) -> Linear:
    """The inequality without its equal case: below the total by the least step of its terms."""
    steps = []
    for at, weight in zip(relation.members, relation.weights, strict=True):
        low, high = columns[at].usual_range
        grain = columns[at].grain or _STRICTLY * max(high - low, abs(high), 1e-300)
        steps.append(abs(weight) * grain)
    step = min(steps)
    multiples = [part / step for part in (*steps, relation.total)]
    is_on_steps = all(abs(it - round(it)) < 1e-6 for it in multiples)
    return replace(relation, total=relation.total - (step if is_on_steps else step / 1000))


def _check_consistent(linear: list[tuple[str, Any]], columns: Mapping[int, Column]) -> None:
    """Add the relations one by one, so that the error can name the first that cannot hold."""
    if not linear:
        return
    from scipy.optimize import linprog

    members = sorted({at for _, relation in linear for at in relation.members})
    lines, totals = [], []
    for text, relation in linear:
        line = np.zeros(len(members))
        line[np.searchsorted(members, relation.members)] = relation.weights
        for sign in (1, -1) if relation.is_equality else (1,):
            lines.append(sign * line)
            totals.append(sign * relation.total + relation.tolerance)
        if not relation.is_equality and "=" not in text:
            totals[-1] -= 1e-6  # The solver would overlook a smaller margin.
        bounds = [columns[at].declared_range for at in members]
        if linprog(np.zeros(len(members)), lines, totals, bounds=bounds).status == 2:
            raise QimputeError(
                f"relations: {text!r} contradicts the relations before it, or its columns' bounds: "
                "no row could keep them all. Correct one, or leave it out."
            )


def _remark(
    text: str, relation: Relation, columns: Mapping[int, Column], values: Mapping[int, Floats]
) -> Decision:
    rows = np.flatnonzero(relation.broken(columns, values))
    n_complete = np.count_nonzero(complete_rows([values[at] for at in relation.members]))
    if n_complete >= _ENOUGH_ROWS and len(rows) >= _NEARLY_ALL * n_complete:
        raise QimputeError(
            f"relations: {text!r} contradicts the table: {len(rows):,} of the {n_complete:,} rows "
            "that have its columns break it. Check its direction, and its units: "
            "dates count in days."
        )
    message = f"keeps the declared relation {text} in its fills"
    if len(rows):
        message = (
            f"breaks the declared relation {text} in {len(rows):,} observed row(s), which are left "
            f"as they are: {_row_list(rows)}"
        )
    return (Concern if len(rows) else Decision)(columns[relation.members[0]].name, message)


def _row_list(rows: Indices) -> str:
    return f"{listed(rows[:5].tolist(), len(rows))}, counting from 0"


def _follow_ups(applies: Any, names: list[str], columns: Mapping[int, Column]) -> list[Requirement]:
    found = []
    for at, text in by_position(applies, names, "applies").items():
        tree = parse_expression(text, "applies", names, columns)
        if not columns_in(tree):
            raise QimputeError(
                f"applies: {text!r} must test another column, as in \"smokes == 'yes'\"."
            )
        # A follow-up that is passed through stays empty anyway.
        if at in columns:
            found.append(Requirement(text, tree, tuple(columns_in(tree)), follow_up=at))
    try:
        TopologicalSorter({item.follow_up: item.members for item in found}).prepare()
    except CycleError as error:
        circle = listed_names([names[at] for at in error.args[1][1:]])
        raise QimputeError(
            f"applies: whether {circle} applies depends on itself. Let each condition test only "
            "questions that come before its own."
        ) from None
    return found


def _remark_on_answers(
    condition: Requirement, columns: Mapping[int, Column], values: Mapping[int, Floats]
) -> Decision:
    assert condition.follow_up is not None
    message = f"is filled only where {condition.text}"
    if len(rows := np.flatnonzero(condition.broken(columns, values))):
        message = (
            f"has {len(rows):,} answer(s) although {condition.text} does not hold, which are left "
            f"as they are: row(s) {_row_list(rows)}"
        )
    return (Concern if len(rows) else Decision)(columns[condition.follow_up].name, message)
