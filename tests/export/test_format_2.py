"""Scales, odd values and relations, as an outside program reads them."""

import json

import numpy as np
import pandas as pd
import pytest
from export.json_relations import Row
from json_reader import as_read, export, fill, first_pass_of, plain_rows, reading
from samples import SURVEY_OPTIONS, related_table, survey_table, with_gaps

from qimpute import QuantumImputer
from qimpute.cli.main import main


def odd_table():
    rng = np.random.default_rng(0)
    z = rng.normal(size=300)
    table = pd.DataFrame(
        {
            "x": z,
            "gdp": np.exp(3 * z + rng.normal(size=300)),
            "age": np.rint(45 + 9 * z + rng.normal(size=300)),
        }
    )
    table["tall"] = np.where(z < 0.3, z + rng.normal(0, 0.2, 300), np.nan)
    table.loc[::9, "age"], table.loc[6, "x"] = -999, 1e6
    return table


def replayed(model, names, rows):
    files = {name: json.loads(export(model, name).read_text()) for name in names}
    first_passes = {name: first_pass_of(model, file) for name, file in files.items()}
    columns = {name: it for file in files.values() for name, it in file["columns"].items()}
    relations = next((file["relations"] for file in files.values() if "relations" in file), None)
    assert 2 in {file["format"] for file in files.values()}
    for row in rows:
        gaps = [it for it in names if row[it] in (None, *columns[it].get("gap_values", ()))]
        related = Row(
            relations or {"rules": [], "order": [], "max_rounds": 1}, columns, as_read(columns, row)
        )
        known, found = dict(related.cells), {}
        for name in (name for name in gaps if known[name] is None):
            read = reading if name in related.members else fill
            found[name] = read(files[name], first_passes[name], known, files)
        related.settle({name: found[name] for name in found.keys() & related.members})
        yield row | {it: related.cells[it] if it in related.members else found[it] for it in gaps}


@pytest.mark.parametrize(
    ("truth", "options"),
    [(odd_table(), {"missing": [-999]}), (related_table(), {}), (survey_table(), SURVEY_OPTIONS)],
    ids=["odd", "found", "declared"],
)
def test_the_json_alone_reproduces_every_fill(truth, options, tmp_path):
    table = with_gaps(truth, 0.3)
    imputer = QuantumImputer(**options).fit(table)
    imputer.save(model := tmp_path / "model.qic")
    expected = plain_rows(imputer.transform(table[:40]))
    for found, wanted in zip(
        replayed(model, list(table), plain_rows(table[:40])), expected, strict=True
    ):
        assert found == pytest.approx(wanted)


def test_the_json_gives_a_text_files_rounding(penguins_path, tmp_path):
    model, out = tmp_path / "model.qic", str(tmp_path / "out.csv")
    assert main(["fit", str(penguins_path), "-o", str(model), "-q"]) == 0
    assert main(["fill", str(penguins_path), "--model", str(model), "-o", out, "-q"]) == 0
    table = pd.read_csv(penguins_path)
    files = {name: json.loads(export(model, name).read_text()) for name in table}
    file = files["bill_length_mm"]
    value = fill(file, first_pass_of(model, file), plain_rows(table)[3], files)
    decimals = file["columns"]["bill_length_mm"]["in_text"]["decimals"]
    assert value != round(value, decimals) == pd.read_csv(out).bill_length_mm[3]
    assert file["format"] == 1


def test_text_exports_state_scales_and_relations(tmp_path):
    table = with_gaps(odd_table().assign(twice=lambda t: 2 * t.gdp))
    QuantumImputer().fit(table).save(model := tmp_path / "model.qic")
    text = export(model, "gdp", name="out.qasm").read_text()
    assert all(
        part in text
        for part in ("asinh(", "twice == 2 * gdp", '"age" is read as a gap where it <=')
    )
