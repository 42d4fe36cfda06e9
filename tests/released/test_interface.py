"""A program written against a release keeps working. interface.jsonl only ever gains lines."""

import gzip
import json
from pathlib import Path

import pytest
from interface import command_flags, python_interface

from qimpute.cli.main import main

HERE = Path(__file__).parent
REQUIRED = "<class 'inspect._empty'>"


def released(section):
    records = map(json.loads, (HERE / "interface.jsonl").read_text().splitlines())
    return {name: record for key, name, record in records if key == section}


def test_released_calls_mean_what_they_meant():
    today = python_interface()
    for name, before in released("python").items():
        now = today[name]
        positional = [item for item in before if item[1] == "POSITIONAL_OR_KEYWORD"]
        assert [item[:2] for item in now[: len(positional)]] == [item[:2] for item in positional], (
            name
        )
        defaults = {key: default for key, _, default in now}
        for key, _, default in before:
            assert default in (defaults[key], REQUIRED), (name, key)
        added = [item for item in now if item[0] not in {key for key, _, _ in before}]
        assert all(default != REQUIRED or "VAR" in kind for _, kind, default in added), name


def test_released_flags_mean_what_they_meant():
    before, today = released("commands"), command_flags()
    assert {name: today.get(name) for name in before} == before
    commands = {name.split()[0] for name in before}
    added = [name for name in today.keys() - before if name.split()[0] in commands]
    assert not [name for name in added if today[name]["required"]]


def rounded(text):
    """Angles are sums, whose last digits may differ between machines."""
    return json.loads(text, parse_float=lambda number: pytest.approx(float(number), abs=1e-12))


@pytest.mark.parametrize(
    ("command", "expected"),
    json.loads(gzip.decompress((HERE / "exports.json.gz").read_bytes())).items(),
    ids=lambda item: item[:40],
)
def test_a_released_model_exports_the_json_that_it_did(command, expected, tmp_path):
    model, *flags = command.split()
    assert main(["export", str(HERE / model), *flags, "-o", str(tmp_path / "out.json")]) == 0
    assert json.loads((tmp_path / "out.json").read_text()) == rounded(expected)
