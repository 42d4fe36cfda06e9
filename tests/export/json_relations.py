"""The section "Relations" of docs/export.md, one row at a time and with no help from qimpute."""

import math
import operator

from scipy.optimize import brentq

INF = math.inf
OPERATIONS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "==": operator.eq,
    "<": operator.lt,
    "<=": operator.le,
}


def ends(pair):
    return [-INF if pair[0] is None else pair[0], INF if pair[1] is None else pair[1]]


def named(tree):
    if tree[0] in ("column", "one_of"):
        return {tree[1]}
    return set() if tree[0] == "number" else set().union(*map(named, tree[1:]))


class Row:
    def __init__(self, relations, columns, cells):
        self.rules, self.columns, self.cells = relations["rules"], columns, dict(cells)
        self.members = {member["column"]: member for member in relations["order"]}
        self.conditions = {it["follow_up"]: it["tree"] for it in self.rules if it.get("follow_up")}
        self.answered = {name for name in self.conditions if cells[name] is not None}
        for _ in self.conditions:
            self.answered |= self.conditions.keys() & set().union(
                *(named(self.conditions[it]) for it in self.answered)
            )
        self.limits, self.is_relaxed, self.max_rounds = {}, False, relations["max_rounds"]
        self.deduce()

    def unit(self, name):
        return 86_400e9 if self.columns[name].get("unit") else 1

    def quantity(self, name, cell):
        if "labels" in self.columns[name]:
            return self.members[name]["quantities"][self.columns[name]["labels"].index(cell)]
        return cell / self.unit(name)

    def value(self, tree, **tried):
        if tree[0] == "number":
            return tree[1]
        if tree[0] in ("column", "one_of"):
            if (cell := (self.cells | tried)[tree[1]]) is None:
                return None
            return cell in tree[2] if tree[0] == "one_of" else self.quantity(tree[1], cell)
        arguments = [self.value(argument, **tried) for argument in tree[1:]]
        return None if None in arguments else OPERATIONS[tree[0]](*arguments)

    def open(self):
        for name, member in self.members.items():
            applies = name not in self.conditions or self.value(self.conditions[name])
            if self.cells[name] is None and name not in self.limits and applies:
                column = self.columns[name]
                own = member.get("quantities") or [
                    column.get(end, 0) / self.unit(name) for end in ("floor", "ceiling")
                ]
                self.limits[name] = [min(own), max(own)]

    def span(self, name):
        if self.cells[name] is not None:
            return [self.quantity(name, self.cells[name])] * 2
        return self.limits.get(name, [-INF, INF])

    def set(self, name, cell):
        self.cells[name] = cell
        del self.limits[name]

    def deduce(self):
        for _ in range(self.max_rounds):
            before = repr((self.cells, self.limits))
            self.open()
            self.confined, self.is_cramped = {}, False
            for rule in self.rules:
                getattr(self, rule["sort"])(rule)
            for name, (low, high) in self.confined.items():
                if name in self.limits:
                    self.set(name, self.deduced(name, low, high))
            if self.is_cramped and not self.is_relaxed:
                self.is_relaxed = True
                for name in self.limits:
                    if "widest" in self.members[name]:
                        self.limits[name] = [
                            end / self.unit(name) for end in ends(self.members[name]["widest"])
                        ]
            if before == repr((self.cells, self.limits)):
                return

    def confine(self, name, low, high):
        self.confined[name] = [
            min(max(end, low), high) for end in self.confined.get(name, [-INF, INF])
        ]

    def linear(self, rule):
        total, weights = rule.get("equals", rule.get("at_most")), rule["weights"]
        terms = {name: sorted(w * end for end in self.span(name)) for name, w in weights.items()}
        unknown = [name for name in weights if self.cells[name] is None]
        size = abs(total) + sum(abs(terms[name][0]) for name in weights if name not in unknown)
        room = (rule["tolerance"] + rule["relative_tolerance"] * size) * ("equals" in rule)
        for name in (name for name in unknown if name in self.limits):
            least, most = (
                sum(terms[other][k] for other in weights if other != name) for k in (0, 1)
            )
            below = total - most - room if "equals" in rule else -INF
            low, high = sorted([below / weights[name], (total - least + room) / weights[name]])
            old = self.limits[name]
            if low > old[1] + 1e-9 * abs(low) or high < old[0] - 1e-9 * abs(high):
                self.is_cramped = True
            else:
                self.limits[name] = [min(max(end, low), high) for end in old]
            if "equals" in rule and len(unknown) == 1:
                self.confine(name, low, high)

    def lookup(self, rule):
        for row in (row for row in rule["rows"] if row[0] == self.cells[rule["columns"][0]]):
            for name, entry in zip(rule["columns"], row, strict=True):
                if name in self.limits and entry is not None:
                    self.set(name, entry)

    def equation(self, rule):
        unknown = [name for name in named(rule["tree"]) if self.cells[name] is None]
        if len(unknown) == 1 and (name := unknown[0]) in self.limits:
            difference, column = ["-", *rule["tree"][1:]], self.columns[name]
            root = brentq(
                lambda x: self.value(difference, **{name: x}),
                column["low"] / 9,
                column["high"] * 9,
                xtol=1e-14,
            )
            room = self.grain(name) / 2 * rule["rounded"] + 1e-12 * abs(root)
            self.confine(name, root - room, root + room)

    def is_binding(self, rule):
        return rule["sort"] == "requirement" and rule["follow_up"] in (None, *self.answered)

    def requirement(self, rule):
        for name in named(rule["tree"]) & self.limits.keys() if self.is_binding(rule) else ():
            labels = self.columns[name].get("labels", ())
            if (
                len(left := [it for it in labels if self.value(rule["tree"], **{name: it}) != 0])
                == 1
            ):
                self.set(name, left[0])

    def grain(self, name):
        decimals = self.members[name]["decimals"]
        return self.columns[name]["step"] or (0 if decimals is None else 10**-decimals)

    def rounded(self, name, value, low, high):
        value, grain = min(max(value, low), high), self.grain(name)
        if not grain:
            return value
        start = self.columns[name]["low"] if self.columns[name]["step"] else 0
        nearest = start + grain * round((value - start) / grain)
        inside = [
            it
            for it in (nearest, nearest + grain, nearest - grain)
            if low - 1e-6 * grain <= it <= high + 1e-6 * grain
        ]
        return inside[0] if inside else nearest if self.columns[name]["step"] else value

    def deduced(self, name, low, high):
        column, middle = self.columns[name], (low + high) / 2
        if "labels" in column:
            return min(column["labels"], key=lambda label: abs(self.quantity(name, label) - middle))
        low, middle, high = (it * self.unit(name) for it in (low, middle, high))
        usual = min(max(middle, column["floor"]), column["ceiling"])
        return self.rounded(name, usual if low <= usual <= high else middle, low, high)

    def allows(self, name, cell):
        if self.members[name].get("quantities") and not (
            self.limits[name][0] - 1e-9 <= self.quantity(name, cell) <= self.limits[name][1] + 1e-9
        ):
            return False
        cells = self.cells | {name: cell}
        for rule in self.rules:
            if self.is_binding(rule) and self.value(rule["tree"], **{name: cell}) == 0:
                return False
            if name in rule.get("columns", ()) and not any(
                all(
                    cells[key] in (None, entry)
                    for key, entry in zip(rule["columns"], row, strict=True)
                )
                for row in rule["rows"]
            ):
                return False
        return True

    def settle(self, readings):
        for rule in (rule for rule in self.rules if rule.get("one_hot")):
            group = [name for name in rule["weights"] if name in readings]
            winner = max(group, key=lambda name: readings[name][1], default=None)
            readings |= {name: {0: name != winner, 1: name == winner} for name in group}
        for name in self.members:
            if name in self.limits and name in readings:
                self.set(name, self.chosen(name, readings[name]))
                self.deduce()

    def chosen(self, name, reading):
        if isinstance(reading, dict):
            return max((label for label in reading if self.allows(name, label)), key=reading.get)
        entries = [
            row[it["columns"].index(name)]
            for it in self.rules
            if name in it.get("columns", ())
            for row in it["rows"]
        ]
        low, high = (end * self.unit(name) for end in self.limits[name])
        if entries:
            value = reading
        elif self.members[name]["decimals"] == 0:
            value = min(max(reading, low), high)
        else:
            value = self.rounded(name, reading, low, high)
        options = entries or [value + k * self.grain(name) for k in range(-99, 99)]
        return min((it for it in options if self.allows(name, it)), key=lambda it: abs(it - value))
