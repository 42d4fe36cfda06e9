"""The section "Other rows" of docs/export.md, followed one cell at a time."""

import json
import math
from statistics import fmean

import numpy as np
import pytest
from json_reader import export, fill, first_pass_of, on_scale, plain_rows
from samples import panel_table, with_gaps

from qimpute import QuantumImputer

NAN = math.nan


def in_steps(value):
    return round(value * 2**16) / 2**16


def mean_of_known(values):
    return fmean([it for it in values if not math.isnan(it)] or [NAN])


class Cell:
    """Row i of a group's rows, which are in order of time."""

    def __init__(self, file, rows, i, name):
        self.file, self.rows, self.i, self.name = file, rows, i, name
        self.time, self.step = file["neighbours"]["time"], file["neighbours"]["time_step"]
        self.others = [k for k, row in enumerate(rows) if row[name] is not None and k != i]
        self.before, self.after = (
            [k for k in self.others if k < i][::-1],
            [k for k in self.others if k > i],
        )
        self.p, self.q = (
            [*near, *far, None][0]
            for near, far in ((self.before, self.after), (self.after, self.before))
        )
        if self.others and self.time:
            self.a, self.b = self.t(i) - self.t(self.p), self.t(self.q) - self.t(i)

    def t(self, k):
        return self.rows[k][self.time]

    def line(self, measure):
        column = self.file["columns"][measure["column"]]

        def value(k):
            if k is None or (cell := self.rows[k][measure["column"]]) is None:
                return NAN
            if "labels" in column:
                return float(cell in measure["one_of"])
            cell, low, high = (on_scale(column, it) for it in (cell, column["low"], column["high"]))
            return min(max((cell - low) / (high - low), 0), 1)

        return value

    def completed(self, measure):
        y = self.line(measure)

        def value(k):
            if not math.isnan(y(k)):
                return y(k)
            own = Cell(self.file, self.rows, k, measure["column"])
            return (
                own.between(y)
                if self.time
                else mean_of_known([in_steps(y(it)) for it in own.others])
            )

        return value

    def between(self, y):
        if not self.others:
            return NAN
        weight = self.a / (self.a + self.b) if self.a + self.b > 0 else 0.5
        return y(self.p) + weight * (y(self.q) - y(self.p))

    def slope(self, y, side):
        return (
            (y(side[0]) - y(side[1])) / (self.t(side[0]) - self.t(side[1]))
            if len(side) > 1
            else NAN
        )

    def lagged(self, y, offset):
        def value(k):
            near = (
                j
                for j in range(len(self.rows))
                if abs(self.t(j) - self.t(k) - offset) <= self.step / 2
            )
            return y(next(near, None))

        return value

    def measured(self, measure):
        sort, numbers, y, i = measure["sort"], measure["numbers"], self.line(measure), self.i
        if sort.startswith("label"):
            side = self.before if sort == "label before" else self.after
            return self.rows[side[0]][self.name] if side else None
        own = (
            self.of_group(measure)
            if sort in ("company", "others", "group mean", "group slope")
            else self.of_time(measure, sort, numbers, y, i)
        )
        return measure["default"] if math.isnan(own) else own

    def of_time(self, measure, sort, numbers, y, i):
        if sort == "alone":
            return float(not self.others)
        if sort == "phase":
            return self.t(i) / numbers[0] % 1
        if sort == "wave":

            def wave(k):
                return math.sin(2 * math.pi * (self.t(k) / numbers[0] + numbers[1]))

            return wave(i) - (self.between(wave) if self.others else 0)
        if not self.others:
            return NAN
        a, b, middle, is_inside = self.a, self.b, self.between(y), self.before and self.after
        depth = (a * b / (a + b) if is_inside else abs(a)) / self.step
        remoteness = depth / (depth + 2)
        lags = [self.lagged(y, k * numbers[0]) for k in (-3, -2, -1, 1, 2, 3) if "season" in sort]
        match sort:
            case "interpolation":
                return middle
            case "remoteness":
                return remoteness
            case "nearer":
                return y(self.q if a > b and is_inside else self.p) - middle
            case "nearby" | "remote nearby":
                near = self.before[: int(numbers[0])] + self.after[: int(numbers[0])]
                return (fmean(in_steps(y(k)) for k in near) - middle) * (
                    1 if sort == "nearby" else remoteness
                )
            case "trend":
                return 0 if is_inside else self.slope(y, self.before or self.after) * a
            case "bend" if is_inside:
                outer = self.slope(y, self.before if numbers[0] < 0 else self.after)
                return numbers[0] * ((y(self.q) - y(self.p)) / (a + b) - outer) * a * b / (a + b)
            case "departure":
                return (x := self.completed(measure))(i) - self.between(x)
            case "season":
                return mean_of_known([lag(i) - self.between(lag) for lag in lags])
            case "seasonal level":
                return remoteness * (mean_of_known([lag(i) for lag in lags]) - middle)
        assert sort == "bend"
        return NAN

    def of_group(self, measure):
        sort, (usual, *_, k), n = (
            measure["sort"],
            [*measure["numbers"][:1], *measure["numbers"]],
            len(self.others),
        )
        if sort == "company":
            return n / (n + k)
        if sort == "group mean":
            known = [
                it for it in map(self.line(measure), range(len(self.rows))) if not math.isnan(it)
            ]
            return (sum(map(in_steps, known)) - len(known) * usual) / (len(known) + k)
        x = self.completed(measure)
        xs = np.array([in_steps(np.nan_to_num(x(j) - usual)) for j in [*self.others, self.i]])
        if sort == "others":
            return xs[:-1].sum() / (n + k)
        _, own_usual, common, _ = measure["numbers"]
        y = self.line({"column": self.name})
        ys, xs = (
            np.array([in_steps(y(j) - own_usual) for j in self.others]),
            xs - xs[:-1].sum() / max(n, 1),
        )
        return (xs[:-1] @ ys - common * xs[:-1] @ xs[:-1]) / (xs[:-1] @ xs[:-1] + k) * xs[-1]


@pytest.mark.parametrize(
    ("time", "sorts"), [("day", {"season", "wave", "departure", "bend"}), (None, {"group slope"})]
)
def test_the_json_alone_reproduces_fills_from_other_rows(time, sorts, tmp_path):
    truth = panel_table(30, 42).assign(day=lambda it: it.index % 42)
    slopes = np.repeat(np.random.default_rng(0).normal(size=30), 42)
    truth["level"] += 2 * np.sin(truth.day * 2 * np.pi / 7) + slopes * truth.dose
    table = with_gaps(truth, 0.25, columns=["sex", "dose", "level", "ward"])
    table.loc[table.patient == "P001", ["sex", "level"]] = None
    imputer = QuantumImputer(group="patient", time=time).fit(table)
    imputer.save(model := tmp_path / "model.qic")
    files = {name: json.loads(export(model, name).read_text()) for name in table.columns[2:]}
    first_passes = {name: first_pass_of(model, file) for name, file in files.items()}
    assert sorts <= {it["sort"] for it in files["level"]["neighbours"]["measures"].values()}
    for patient in "P000", "P001":
        group = table[table.patient == patient]
        expected = plain_rows(imputer.transform(table)[table.patient == patient])
        rows = plain_rows(group.assign(sex=group.sex.ffill().bfill()))
        for i, name in ((i, name) for i in range(16) for name in files if rows[i][name] is None):
            file, measures = files[name], files[name]["neighbours"]["measures"]
            row = rows[i] | {
                key: Cell(file, rows, i, name).measured(it) for key, it in measures.items()
            }
            maps = {key: it["map"] for key, it in measures.items()}
            found = fill(file | {"columns": file["columns"] | maps}, first_passes[name], row, files)
            assert found == pytest.approx(expected[i][name], abs=1e-3), (patient, i, name)
