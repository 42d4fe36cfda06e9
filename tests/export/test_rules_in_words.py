"""The rules for people, judged by a reader who has only the text."""

import json
import re
import shutil
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from json_reader import export
from samples import mixed_table, panel_table

from qimpute import Circuit, QuantumImputer
from qimpute.circuit.rules import Rule, gates_from_rules

ESTIMATE = " (or its estimate)"
SECONDS = {"day": 86_400, "hour": 3600, "minute": 60, "second": 1}


def rules_of(imputer, column, folder, *flags):
    imputer.save(model := folder / "model.qic")
    return export(model, column, *flags, name="out.txt").read_text("utf-8")


def gain_in(text):
    found = re.search(r"with gain (\S+)", text)
    return float(found[1]) if found else 1


def number(cell):
    if isinstance(cell, str):
        cell = pd.Timestamp(cell) if re.match(r"\d{4}-", cell) else float(cell)
    return float(cell.value if isinstance(cell, pd.Timestamp) else cell)


class Reader:
    """Follows the text on a row that has no other gap."""

    def __init__(self, text, row):
        self.text, self.row = text, row
        self.holds, self.register = cache(self.holds), cache(self.register)

    def register(self, name):
        """The register, the value that it stands for, and the scale."""
        pattern = rf'"{name}": low (\S+), high (\S+), top (\d+)(?:, .*x - (\S+)\) / (\S+)\))?'
        low, high, top, centre, unit = (
            float(it or 0) for it in re.search(pattern, self.text).groups()
        )
        f = (lambda x: np.arcsinh((x - centre) / unit)) if unit else (lambda x: x)
        share = np.clip((f(number(self.row[name])) - f(low)) / (f(high) - f(low)), 0, 1)
        scaled = f(low) + round(top * share) / top * (f(high) - f(low))
        return round(top * share), centre + unit * np.sinh(scaled) if unit else scaled, f

    def holds(self, test):
        pattern = r"(\w+)( \(or its estimate\))?,? (bit|register|is|[<>]?=|>) (.*)"
        name, is_rounded, sign, other = re.fullmatch(pattern, test).groups()
        cell = self.row[name]
        if sign == "bit":
            return self.register(name)[0] >> int(other) & 1
        if sign == "register":
            low, high = map(int, other.split(" to "))
            return low <= self.register(name)[0] <= high
        if sign == "is":
            return other == "observed"
        if listed := re.search(rf'  \[{re.escape(test)}\]: "\w+" is ([^;]*)', self.text):
            return cell in map(json.loads, listed[1].split(" or "))
        if isinstance(cell, str | bool):
            return str(cell) == other
        value = self.register(name)[1] if is_rounded else number(cell)
        return (value > number(other)) == (sign == ">")

    def count(self, amount, subject, start):
        name, _, bits = subject.replace(ESTIMATE, "").partition(", bits ")
        register, value, f = self.register(name)
        if amount == "unit":
            lowest, highest = map(int, bits.split(" to "))
            return register % 2 ** (highest + 1) >> lowest
        if amount == "log step":
            return (f(value) - f(number(start))) / np.log(2)
        size, _, unit = amount.replace(",", "").partition(" ")
        size = float(size) * (1e9 * SECONDS[unit.removesuffix("s")] if unit else 1)
        return (value - number(start)) / size

    def probabilities(self):
        found = []
        for base, steps in re.findall(
            r"angle (\S+), in radians.\n(.*?)The target", self.text, re.S
        ):
            angle = float(base)
            for verb, size, rest in re.findall(r"^(Add|Subtract) (\S+) (.*)\.$", steps, re.M):
                rates, _, tests = f" {rest}".partition(" if ")
                turn = float(size) * (1 if verb == "Add" else -1)
                for rate in re.findall(r"per (.+?) of \[(.+?)\](?: (?:above|after) (\S+))?", rates):
                    turn *= self.count(*rate)
                tests = re.findall(r"(not )?\[(.+?)\]", tests)
                angle += turn * all(self.holds(test) != bool(negated) for negated, test in tests)
            if held := re.search(r"outside (\S+) to (\S+), rounded to steps of (\S+)\.", steps):
                low, high, step = map(float, held.groups())
                excess = (angle - np.clip(angle, low, high)) / step
                # Six digits cannot say which way to round an excess that is halfway.
                is_clear = abs(excess % 1 - 0.5) * step > 3e-5
                angle -= step * round(excess) if is_clear else np.nan
            found.append(np.sin(angle) ** 2)
        return found


def assert_followed(imputer, table, column, text):
    circuits = zip(imputer.circuits(column), imputer.encode(table, column), strict=True)
    expected = np.transpose([circuit.probabilities(bits) for circuit, bits in circuits])
    found = [Reader(text, row).probabilities() for row in table.to_dict("records")]
    assert np.isnan(found).mean() < 0.3
    np.testing.assert_allclose(found, np.where(np.isnan(found), np.nan, expected), atol=3e-5)


@pytest.fixture(scope="module")
def table():
    table, rng = mixed_table(), np.random.default_rng(1)
    return table.assign(
        amount=np.exp(2 * table["float"] + rng.normal(size=len(table))),
        narrow=1e9 + table["step"] + rng.normal(size=len(table)),
    )


@pytest.mark.parametrize("options", [{}, {"max_qubits": 12}, {"max_gates": 60}])
@pytest.mark.parametrize("column", ["float", "step", "ordered"])
def test_following_all_rules_gives_the_probabilities(table, options, column, tmp_path):
    imputer = QuantumImputer(columns=[column], find_relations=False, **options).fit(table)
    assert_followed(imputer, table[:12], column, rules_of(imputer, column, tmp_path, "--all-rules"))


def test_a_register_is_one_line_in_its_own_units(tmp_path):
    rng = np.random.default_rng(0)
    grams, income, days = (
        rng.normal(4000, 800, 900),
        rng.lognormal(9, 2, 900),
        rng.integers(0, 999, 900),
    )
    y = 3 * grams / 1000 + 2 * np.log2(income) - days / 100
    seen = pd.Timestamp("2020") + pd.to_timedelta(days, "D")
    table = pd.DataFrame({"grams": grams, "income": income, "seen": seen, "y": y})
    imputer = QuantumImputer(columns=["y"], scales={"income": "log"}).fit(table)
    text = rules_of(imputer, "y", tmp_path)
    assert ", bit" not in text
    worth = gain_in(text) * np.ptp(y) / (np.pi / 4)
    for rate, effect in {
        r"Add (\S+) per 1,000 of \[grams": 3,
        r"Add (\S+) per log step of \[income": 2,
        r"Subtract (\S+) per 100 days of \[seen.*after 2020-01-0": 1,
    }.items():
        (angle,) = re.findall(rate, text)
        assert float(angle) * worth == pytest.approx(effect, rel=0.1)


def test_products_of_registers_and_labels(table, tmp_path):
    table = table[["float", "amount", "label", "integer"]]
    imputer = QuantumImputer(columns=["integer"]).fit(table)
    own = imputer._fitted.model.models[3]
    first, second = own.qubits[0].registers.tolist()
    products = np.array([first + second, [*first, 5, ~1], first + first], dtype=np.int32)
    own.qubits[0] = replace(
        own.qubits[0], products=products, product_angles=np.array([3e-8, -1e-4, 1e-8])
    )
    text = rules_of(imputer, "integer", tmp_path, "--all-rules")
    assert len(re.findall(r"per .*\[float.* per log step of \[amount", text)) == 1
    assert len(re.findall(r"per .*\[float.* if \[label", text)) == 1
    assert_followed(imputer, table[:12], "integer", text)


def test_the_penguins_fit_on_two_screens_and_say_what_is_left_out(penguins, tmp_path):
    imputer = QuantumImputer().fit(penguins)
    short, whole = (rules_of(imputer, "year", tmp_path, *flags) for flags in ([], ["--all-rules"]))
    assert len(short.splitlines()) < 80
    shown, every = (re.findall(r"^(?:Add|Subtract) .*", text, re.M) for text in (short, whole))
    count, largest = re.search(r"Left out: ([\d,]+) .* up to (\S+) each", short).groups()
    others = [float(line.split()[1]) for line in every if line not in shown]
    assert (len(others), max(others)) == (
        int(count.replace(",", "")),
        pytest.approx(float(largest), rel=0.05),
    )
    assert "Left out" not in whole
    first_pass = rules_of(imputer, "sex", tmp_path, "--first-pass")
    assert "per 1,000 of [body_mass_g] above 2700." in first_pass
    assert ", bit" not in first_pass


def test_a_released_model(tmp_path):
    saved = Path(__file__).parents[1] / "released"
    model = shutil.copy(saved / "version-1-adaptive.qic", tmp_path)
    assert "of [step (or its estimate)] above" in export(model, "float", name="o.txt").read_text()


def test_measures_of_other_rows_are_one_line_each(tmp_path):
    imputer = QuantumImputer(group="patient", time="day").fit(panel_table(20, 12))
    text = rules_of(imputer, "level", tmp_path, "--all-rules")
    (line,) = re.findall(r"Add (\S+) per 0.1 of \[level between its neighbours\] above 0\.", text)
    # A fill follows the interpolation, and a number's range is a quarter of pi.
    assert 10 * float(line) * gain_in(text) == pytest.approx(np.pi / 4, rel=0.15)
    assert ", bit" not in text
    assert '"level between its neighbours": low 0.0, high 1.0' in text
    n_alone = text.count("[level has no known neighbour]")
    assert f"Left out: {n_alone:,} rule(s) for a cell with no" in rules_of(
        imputer, "level", tmp_path
    )
    assert "ONE VALUE PER GROUP" in rules_of(imputer, "sex", tmp_path)


def described(*rules):
    names = ["x, bit 2", "x, bit 3", "x, bit 4", "flag"]
    return Circuit(names, *gates_from_rules(0.0, [Rule(*rule) for rule in rules])).describe()


def test_a_circuit_gathers_bits_only_if_each_doubles_the_angle():
    doubling = [(((k, 1), (3, 0)), -0.01 * 2**k) for k in range(3)]
    assert described(*doubling).splitlines()[1:3] == [
        "Subtract 0.01 per unit of [x, bits 2 to 4] if not [flag].",
        "Bits count as a whole number, in which the first one named is worth 1.",
    ]
    for rules in (
        [(((0, 1),), 0.01), (((1, 1),), 0.0201)],
        [(((0, 1),), 0.01), (((2, 1),), 0.02)],
        [(((0, 1),), 0.01), (((1, 0),), 0.02)],
        [(((0, 1),), 0.01), (((1, 1), (3, 1)), 0.02)],
    ):
        assert " per " not in described(*rules)
