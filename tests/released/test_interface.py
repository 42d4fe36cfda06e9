"""A program written against a release keeps working. interface.jsonl only ever gains lines."""

import gzip
import json
from pathlib import Path

import pytest
from interface import command_flags, python_interface, tuple_fields

from qimpute.cli.main import main

HERE = Path(__file__).parent
REQUIRED = "<class 'inspect._empty'>"


def released(section):
    """Names and their records. A name has one for each release that changed it."""
    records = map(json.loads, (HERE / "interface.jsonl").read_text().splitlines())
    return [(name, record) for key, name, record in records if key == section]


def test_released_calls_mean_what_they_meant():
    today = python_interface()
    for name, before in released("python"):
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
    assert [(name, today.get(name)) for name, _ in before] == before
    commands = {name.split()[0] for name, _ in before}
    added = [name for name in today.keys() - dict(before) if name.split()[0] in commands]
    assert not [name for name in added if today[name]["required"]]


def test_released_tuples_unpack_as_they_did():
    before, today = released("tuples"), tuple_fields()
    assert [(name, today[name]) for name, _ in before] == before


def rounded(text):
    """Angles are sums, whose last digits may differ between machines."""
    return json.loads(text, parse_float=lambda number: pytest.approx(float(number), abs=1e-12))


EXPORTS = {
    command: text
    for name in ("exports.json.gz", "exports-3.json.gz")
    for command, text in json.loads(gzip.decompress((HERE / name).read_bytes())).items()
}


@pytest.mark.parametrize("command", EXPORTS)
def test_a_released_model_exports_the_json_that_it_did(command, tmp_path, monkeypatch):
    monkeypatch.chdir(HERE)
    assert main(["export", *command.split(), "-o", str(tmp_path / "out.json")]) == 0
    assert json.loads((tmp_path / "out.json").read_text()) == rounded(EXPORTS[command])
