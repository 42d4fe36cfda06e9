"""A column's strongest rules, in the units of the table."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, cast

import numpy as np

from qimpute.arrays import Bits, Floats
from qimpute.bits.readout import ANGLE_SPAN, position_at
from qimpute.bits.signals import Clause, Condition, Signals, Terms, input_name
from qimpute.errors import printable
from qimpute.model.angle_sum import AngleSum, Forest
from qimpute.model.qubit import QubitModel
from qimpute.model.table_model import TableModel
from qimpute.model.table_rows import OwnCellHidden
from qimpute.planning.plan import Plan
from qimpute.relations.linear import Linear
from qimpute.relations.lookup import Lookup
from qimpute.sampling.rows import sample_among
from qimpute.tables.cells import Cells
from qimpute.tables.kinds.column import MISSING, TOP, Column
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.kinds.number_column import NumberColumn
from qimpute.tables.kinds.scales import LINEAR
from qimpute.tables.times import NANOSECONDS
from qimpute.ties import best_first

# Enough to rank the rules; of a label's qubits, those that most rows reach.
_MAX_ROWS = 2000
_MAX_QUBITS = 8
# Beside the strongest rule, one this much weaker is only a distraction.
_NEGLIGIBLE = 0.02
# Low digits alone rise and fall like a saw. A slope must explain this share of their variance.
_STRAIGHT = 0.5
_OPPOSITES = {
    " is missing": " is observed",
    " is observed": " is missing",
    " = ": " is not ",
    " > ": " <= ",
    " >= ": " < ",
    " <= ": " > ",
}
_TIME_UNITS = {"days": NANOSECONDS["D"], "hours": 3600e9, "minutes": 60e9, "seconds": 1e9}


class _Effect(NamedTuple):
    """A rule, or all rules on the digits of the same registers."""

    # The mean distance of its angle from its own mean. For a rule that holds in a share p of the
    # rows that is 2 p (1 - p) times the angle: one that always holds tells no rows apart.
    strength: float
    clauses: Terms
    qubit: "_Qubit"


@dataclass
class _Qubit:
    """One target qubit on the rows that reach it."""

    circuit: QubitModel
    target: Column
    question: str
    sources: list[Column]
    signals: Signals
    # All rows, also those that do not reach it.
    n_rows: int
    # The sources from this one on are measures of other rows.
    first_neighbour: int = TOP
    _bits: dict[Condition, Bits] = field(default_factory=dict)

    def holds(self, clause: Clause) -> Bits:
        holds = np.ones(len(self.signals), dtype=bool)
        for condition, value in clause:
            if condition not in self._bits:
                self._bits[condition] = condition.holds(self.signals)
            holds &= self._bits[condition] == value
        return holds

    def turns(self, terms: Terms) -> Floats:
        return np.sum([angle * self.holds(clause) for clause, angle in terms.items()], axis=0)

    def _with_whole_main_effects(self) -> QubitModel:
        """Scale a number's main effects up by the part that lies in leaves too small to list."""
        circuit = self.circuit
        if not isinstance(circuit, AngleSum) or not isinstance(self.target, NumberColumn):
            return circuit
        main = replace(circuit, forest=Forest()).angles(self.signals)
        if not np.ptp(main):
            return circuit
        main -= main.mean()
        scale = main @ circuit.angles(self.signals) / (main @ main)
        return circuit.with_rules(circuit.forest, max(float(scale), 1.0), 0.0)

    def effects(self) -> Iterator[_Effect]:
        groups: dict[Clause | frozenset[int], Terms] = defaultdict(dict)
        for clause, angle in self._with_whole_main_effects().terms()[1].items():
            has_digit = any(condition.digit >= 0 for condition, _ in clause)
            key = frozenset(item.tested.source for item, _ in clause) if has_digit else clause
            groups[key][clause] = angle
        for terms in groups.values():
            if np.ptp(turns := self.turns(terms)):
                yield _Effect(float(np.abs(turns - turns.mean()).sum()), terms, self)

    def change(self, before: Floats, turn: float) -> str:
        """Say what a turn from the angles `before` does, on average, to the fill."""
        if isinstance(self.target, NumberColumn):
            starts = position_at(before)
            ends = [self.target.at(starts + shift) / 2 for shift in (0, turn / ANGLE_SPAN)]
            # On a log scale the amount differs from row to row.
            size = 2 * abs(float(np.median(ends[1] - ends[0])))
            verb = "rises" if turn > 0 else "falls"
            return f"{self.target.name} {verb} by {amount_in_words(self.target, size)}"
        points = 100 * np.mean(np.sin(before + turn) ** 2 - np.sin(before) ** 2)
        verb = "rises" if points > 0 else "falls"
        return f"the chance of [{self.question}] {verb} by {to_digits(abs(points), 2)} points"

    def sentence(self, terms: Terms) -> str:
        theta, turns = self.circuit.angles(self.signals), self.turns(terms)
        conditions = {condition for clause in terms for condition, _ in clause}
        if any(item.tested.source >= self.first_neighbour for item in conditions):
            # Such a measure is a share of the column's range, which would tell a reader nothing.
            read = dict.fromkeys(self.sources[it.tested.source].name for it in sorted(conditions))
            return f"{self.question} follows {' and '.join(f'[{name}]' for name in read)}."
        if all(condition.digit < 0 for condition in conditions):
            ((clause, angle),) = terms.items()
            holds = self.holds(clause)
            where = " and ".join(self._condition(*item) for item in sorted(clause))
            change = self.change(theta[holds] - angle, angle)
            share = to_digits(100 * holds.sum() / self.n_rows, 2)
            return f"If {where} ({share}% of rows), {change}."
        sources = [self.sources[at] for at in sorted({item.tested.source for item in conditions})]
        typical = float(np.abs(turns - turns.mean()).mean())
        if len(sources) > 1:
            change = self.change(theta, typical)
            names = " and ".join(source.name for source in sources)
            return f"Where {names} together have a typical upward effect, {change}."
        # A small circuit keeps only some digits, so the slope is measured rather than read off.
        (source,), digit = sources, max(conditions, key=lambda condition: condition.digit)
        assert isinstance(source, NumberColumn)
        positions = self.signals[:, digit.signal] / source.top
        centred = positions - positions.mean()
        if (centred @ turns) ** 2 < _STRAIGHT * (centred @ centred) * len(turns) * turns.var():
            change = self.change(theta, typical)
            return f"{source.name} has an uneven effect. Where that is upward, typically {change}."
        if source.scale != LINEAR:
            quartiles = np.quantile(positions, [0.25, 0.75])
            ends = quartiles if np.ptp(quartiles) else np.array([positions.min(), positions.max()])
            low, high = ends_in_words(source, *source.at(ends))
            move, distance = f"goes from {low} to {high}", np.ptp(ends)
        else:
            half_range = float(source.high) / 2 - float(source.low) / 2
            step = round_step(source, 2 * positions.std() * half_range)
            move, distance = f"rises by {amount_in_words(source, step)}", step / 2 / half_range
        turn = centred @ turns / (centred @ centred) * distance
        return f"When {source.name} {move}, {self.change(theta - turn / 2, turn)}."

    def _condition(self, condition: Condition, value: bool) -> str:
        source = self.sources[condition.tested.source]
        has_gaps = (self.signals[:, condition.signal] == MISSING).any()
        is_yes_no = isinstance(source, LabelColumn) and len(source.levels) == 2
        if not value and is_yes_no and not has_gaps and 0 <= condition.low == condition.high:
            # "Is not False" reads better as "= True".
            other = 1 - condition.low
            condition, value = condition._replace(low=other, high=other), True
        text = input_name(condition, self.sources)
        # The page says once that gaps are read as their estimates.
        ending = text.removeprefix(source.name)
        if condition.tested.completed:
            ending = ending.removeprefix(" (or its estimate)")
        if value:
            return source.name + ending
        for start, opposite in _OPPOSITES.items():
            if ending.startswith(start):
                is_range = start.strip()[0] in "<>" and condition.low != MISSING
                text = source.name + opposite + ending.removeprefix(start)
                return f"({text} or is missing)" if is_range and has_gaps else text
        return f"not ({text})"


def strongest_rules(
    model: TableModel, cells: Mapping[int, Cells], position: int, most: int
) -> list[str]:
    """Put into words the rules that move the angle most, over the rows that have the column."""
    own = model.models[position]
    values = own.column.values(cells[position])
    rows = sample_among(np.flatnonzero(~np.isnan(values)), _MAX_ROWS, seed=0)
    batch = model.batch(OwnCellHidden(model.plan, cells, position), rows, {})
    signals = batch.signals(position, np.arange(len(rows)))
    sources, questions = own.read_columns(model.plan.columns), own.questions()
    reaching = [reach for reach, _ in own.targets_per_qubit(values[rows])]
    n_rows, n_own = len(rows), len(own.sources)
    effects: list[_Effect] = []
    for k in sorted(range(len(reaching)), key=lambda k: -len(reaching[k]))[:_MAX_QUBITS]:
        if len(reached := signals[reaching[k]]):
            qubit = _Qubit(own.qubits[k], own.column, questions[k], sources, reached, n_rows, n_own)
            effects += qubit.effects()
    effects = [effects[at] for at in best_first([effect.strength for effect in effects])]
    effects = [item for item in effects if item.strength >= _NEGLIGIBLE * effects[0].strength]
    sentences = list(deductions_in_words(model.plan, position, cells))
    sentences += [effect.qubit.sentence(effect.clauses) for effect in effects[:most]]
    return [printable(sentence) for sentence in dict.fromkeys(sentences[:most])]


def _unit(column: NumberColumn, size: float) -> tuple[str, float]:
    if column.family == "number":
        return "", 1.0
    return next((unit for unit in _TIME_UNITS.items() if unit[1] <= size), ("seconds", 1e9))


def round_step(column: NumberColumn, deviation: float) -> float:
    """The power of ten of the column's unit next below its spread, and no finer than its step."""
    scale = _unit(column, deviation)[1]
    return max(scale * 10.0 ** math.floor(math.log10(deviation / scale)), column.step)


def amount_in_words(column: NumberColumn, size: float, digits: int = 3) -> str:
    name, scale = _unit(column, abs(size))
    number = to_digits(size / scale, digits)
    return f"{number} {name.removesuffix('s') if number == '1' else name}".strip()


def ends_in_words(column: NumberColumn, low: float, high: float) -> tuple[str, str]:
    """Two values of the column, with enough digits to show how far apart they are."""
    if column.family in ("datetime", "time"):
        first, second = column.rounded(np.array([low, high])).tolist()
        return column.spelled(first), column.spelled(second)
    digits = 3 + max(math.floor(math.log10(max(-low, high) / (high - low))), 0) if low < high else 3
    return amount_in_words(column, low, digits), amount_in_words(column, high, digits)


def to_digits(number: float, digits: int) -> str:
    return f"{float(f'{number:.{digits}g}'):,.12g}"


def deductions_in_words(plan: Plan, position: int, cells: Mapping[int, Cells]) -> Iterator[str]:
    """The relations that give a cell wherever their other cells are known."""
    target = plan.columns[position]
    for relation in (it for it in plan.relations.kept if position in it.members):
        other = next((at for at in relation.members if at != position), position)
        source = plan.columns[other]
        is_told = isinstance(relation, Lookup) and other == relation.members[0]
        if not (relation.is_equality or is_told):
            continue
        is_unit = isinstance(relation, Linear) and len(relation.members) == 2
        if is_unit and isinstance(source, NumberColumn) and isinstance(target, NumberColumn):
            weights = dict(zip(relation.members, cast(Linear, relation).weights, strict=True))
            step = round_step(source, float(np.nanstd(source.values(cells[other]))))
            slope = -weights[other] / weights[position]
            change = slope * step / source.quantity_unit * target.quantity_unit
            yield (
                f"When {source.name} rises by {amount_in_words(source, step)}, {target.name} "
                f"{'rises' if change > 0 else 'falls'} by {amount_in_words(target, abs(change))}."
            )
        else:
            yield f"Where it can be, it is deduced: {relation.in_words(plan.columns)}."
