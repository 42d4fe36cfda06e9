"""A program that fills rows from exported JSON, written from docs/export.md alone."""

import json
from pathlib import Path

import numpy as np

from qimpute.cli.main import main


def export(model, column, *options, name="out.json"):
    path = Path(model).with_name(name)
    assert main(["export", str(model), "--column", column, "-o", str(path), *options]) == 0
    return path


def final_angle(circuit, bits):
    angle = circuit["angles"][0]
    for gate, turn in zip(circuit["gates"], circuit["angles"][1:], strict=True):
        angle = (np.pi / 2 - angle if all(bits[at] == v for at, v in gate) else angle) + turn
    return angle


def p1(circuit, bits):
    return np.sin(final_angle(circuit, bits)) ** 2


def position(circuit, bits):
    angle = np.arcsin(np.sqrt(p1(circuit, bits)))
    return 1 / 2 + circuit.get("gain", 1) * (angle - np.pi / 4) / (np.pi / 4)


def with_excess(file, bits):
    """The bits, in which each circuit's excess was 0, with those set."""
    registers = {}
    for circuit in file["circuits"]:
        if own := circuit.get("excess"):
            t = final_angle(circuit, bits) - own["zero"] * own["step"]
            beyond = t - min(max(t, own["low"]), own["high"])
            registers[circuit["number"]] = own["zero"] + round(beyond / own["step"])
    return [
        registers[entry["excess_of"]] >> entry["digit"] & 1 if "excess_of" in entry else bit
        for entry, bit in zip(file["inputs"], bits, strict=True)
    ]


def register(share, digits):
    return round(min(max(share, 0), 1) * (2**digits - 1))


def on_scale(column, value):
    scale = column.get("scale")
    return np.arcsinh((value - scale["centre"]) / scale["unit"]) if scale else value


def number_register(column, value):
    value, low, high = (on_scale(column, x) for x in (value, column["low"], column["high"]))
    return register((value - low) / (high - low), column["digits"])


def read_position(column, circuit, bits):
    share = position(circuit, bits)
    for knee, end in zip(column.get("knees", ()), (0, 1), strict=False):
        if knee != end and (u := (share - knee) / (end - knee)) > 0:
            share = knee + (end - knee) * u / (1 + u)
    return share


def as_read(columns, row):
    """The row with None wherever circuits see a gap."""
    row = dict(row)
    for name, column in columns.items():
        below, above = column.get("fences", (None, None))
        if row[name] is not None and (
            row[name] in column.get("gap_values", ())
            or (below is not None and row[name] <= below)
            or (above is not None and row[name] >= above)
        ):
            row[name] = None
    return row


def estimates(file, row):
    entries, columns = file["first_pass"]["registers"], file["columns"]
    values = []
    for entry in entries:
        cell = row[entry["column"]]
        if cell is None:
            values.append(entry["start"])
        elif "one_of" in entry:
            values.append(register(cell in entry["one_of"], entry["digits"]))
        else:
            values.append(number_register(columns[entry["column"]], cell))
    for group in {entry["group"] for entry in entries}:
        for _ in range(file["first_pass"]["max_sweeps"]):
            moved = 0
            for circuit in file["circuits"]:
                k = circuit["sets_register"]
                if entries[k]["group"] == group and row[entries[k]["column"]] is None:
                    bits = [values[i["register"]] >> i["digit"] & 1 for i in file["inputs"]]
                    new = register(position(circuit, bits), entries[k]["digits"])
                    moved = max(moved, abs(new - values[k]) / (2 ** entries[k]["digits"] - 1))
                    values[k] = new
            if moved <= file["first_pass"]["tolerance"]:
                break
    found = {}
    for name, column in columns.items():
        own = [(v, e) for v, e in zip(values, entries, strict=True) if e["column"] == name]
        n = sum(value > (2 ** entry["digits"] - 1) / 2 for value, entry in own)
        if "labels" not in column:
            found[name] = own[0][0]
        elif own[0][1]["cumulative"]:
            found[name] = own[n - 1][1]["one_of"][0] if n else column["labels"][0]
        else:
            found[name] = max(own, key=lambda pair: pair[0])[1]["one_of"][0] if n else None
    return found


def input_bit(entry, columns, row, estimated):
    if "excess_of" in entry:
        return 0
    name = entry["column"]
    cell, by_register = row[name], "digit" in entry or "register_range" in entry
    if cell is None and entry["estimated"]:
        cell = estimated[name]
    elif cell is not None and by_register:
        cell = number_register(columns[name], cell)
    if cell is None:
        return entry["if_missing"]
    if "digit" in entry:
        return cell >> entry["digit"] & 1
    if by_register:
        return entry["register_range"][0] <= cell <= entry["register_range"][1]
    if "one_of" in entry:
        return cell in entry["one_of"]
    above, at_most = entry["above"], entry["at_most"]
    return (above is None or cell > above) and (at_most is None or cell <= at_most)


def refined(estimated, refinement, files, row):
    for _ in range(refinement["rounds"]):
        before, estimated = estimated, dict(estimated)
        for name in (name for name in refinement["columns"] if row[name] is None):
            inputs, columns, (circuit,) = (
                files[name][k] for k in ("inputs", "columns", "circuits")
            )
            bits = [input_bit(entry, columns, row, before) for entry in inputs]
            new = register(read_position(columns[name], circuit, bits), columns[name]["digits"])
            estimated[name] = round(before[name] + refinement["share"] * (new - before[name]))
    return estimated


def reading(file, first_pass, row, refining_files=None):
    """A number within its range, or each label's probability."""
    estimated = estimates(first_pass, row) if first_pass else {}
    if refining_files and first_pass and (refinement := first_pass["first_pass"]["refinement"]):
        estimated = refined(estimated, refinement, refining_files, row)
    bits = [input_bit(entry, file["columns"], row, estimated) for entry in file["inputs"]]
    bits, column = with_excess(file, bits), file["columns"][file["column"]]
    if "labels" not in column:
        low, high = on_scale(column, column["low"]), on_scale(column, column["high"])
        value = low + read_position(column, file["circuits"][0], bits) * (high - low)
        if scale := column.get("scale"):
            value = scale["centre"] + scale["unit"] * np.sinh(value)
        return min(max(value, column["floor"]), column["ceiling"])

    def chances(branch, mass):
        if "label" in branch:
            return {branch["label"]: mass}
        circuit = file["circuits"][branch["circuit"]]
        p = p1(circuit, bits)
        return chances(circuit["if_0"], mass * (1 - p)) | chances(circuit["if_1"], mass * p)

    return chances({"circuit": 0}, 1)


def fill(file, first_pass, row, refining_files=None):
    """For a column that is part of no relation."""
    value, column = reading(file, first_pass, row, refining_files), file["columns"][file["column"]]
    if "labels" in column:
        return max(value, key=value.get)
    low, step = column["low"], column["step"]
    return low + step * round((value - low) / step) if step else value


def plain_rows(table):
    cells = table.astype(object).where(table.notna(), None)
    return [
        {name: getattr(cell, "value", cell) for name, cell in row.items()}
        for row in cells.to_dict("records")
    ]


def first_pass_of(model, file):
    if any(entry["estimated"] for entry in file["inputs"]):
        return json.loads(export(model, file["column"], "--first-pass").read_text())
    return None
