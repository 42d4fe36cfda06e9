"""`qimpute joint`."""

from pathlib import Path

import pandas as pd
import pytest
from samples import with_gaps

from qimpute import fit_joint
from qimpute.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@pytest.fixture
def table(survey, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with_gaps(survey[:80], 0.1).to_csv("in.csv", index=False)
    return pd.read_csv("in.csv")


def run(flags):
    return main(["joint", "in.csv", *flags.split()])


@pytest.mark.parametrize("flags", ["", "--backend aer --max-qubits 5"])
def test_it_draws_the_gaps_and_keeps_the_rest(table, flags, capsys):
    assert run(f"-o out.csv {flags}") == 0
    drawn = pd.read_csv("out.csv")
    assert drawn.notna().all().all()
    assert drawn.where(table.notna()).equals(table)
    assert f"Drew {table.isna().sum().sum()} gaps." in capsys.readouterr().err


def test_a_backend_gets_a_smaller_circuit_by_default(penguins, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    penguins.dropna().to_csv("in.csv", index=False)
    assert run("--backend aer -o out.csv") == 0
    assert "circuit of 12 qubits" in capsys.readouterr().err


def test_several_draws_differ_and_a_seed_repeats_them(table):
    assert run("-m 2 -o a.csv") == run("-m 2 -o b.csv") == 0
    assert Path("a.csv").read_bytes() == Path("b.csv").read_bytes()
    original, first, second = (
        block[list(table)].reset_index(drop=True)
        for _, block in pd.read_csv("a.csv").groupby(".imp")
    )
    assert original.equals(table)
    assert not first.equals(second)


def test_it_exports_the_circuit_that_python_fits(table, capsys):
    joint = fit_joint(table, columns=["smokes", "town"])
    cost = joint.cost(lowered=True)
    for flags, expected in {
        "--measure --lowered": joint.to_qasm(measure=True, lowered=True),
        "--format rules": joint.describe(),
        "--format diagram": joint.diagram(),
        "--format cost --lowered": "{} qubits, {} two-qubit gates, depth {}\n".format(*cost),
    }.items():
        assert run(f"--columns smokes,town --circuit - {flags}") == 0
        assert capsys.readouterr().out == expected
    assert run("--columns smokes,town --circuit row.png") == 0
    assert Path("row.png").read_bytes().startswith(b"\x89PNG")


def test_blanks_that_are_no_gaps_stay_unless_they_are_named(table, capsys):
    table.assign(ticked=["x", None] * 40).to_csv("in.csv", index=False)
    assert run("-o out.csv") == 0
    assert pd.read_csv("out.csv").isna().sum().loc[lambda n: n > 0].to_dict() == {"ticked": 40}
    assert "tick box" in capsys.readouterr().err
    assert run("-o out.csv --columns smokes,ticked") == 0
    assert pd.read_csv("out.csv").ticked.notna().all()


@pytest.mark.parametrize(
    ("flags", "is_lost"),
    [("-o out.csv", False), ("-o out.csv -m 2", True), ("-o out.parquet", True)],
)
def test_it_says_what_the_output_will_not_keep(table, flags, is_lost, capsys):
    table.assign(cost=[f"${k % 7}" for k in range(80)]).to_csv("in.csv", index=False)
    assert run(flags) == 0
    assert ("does not keep the units" in capsys.readouterr().err) == is_lost


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o out.csv --max-qubits 3", "--max-qubits 5"),
        ("--lowered", "Add --circuit"),
        ("--circuit row.doc", "--format takes"),
        ("--circuit row.png --measure", "does not apply"),
        ("--circuit in.csv --format qasm", "also an input"),
        ("--circuit - -m 2", "one place"),
        ("-o out.csv --circuit row.cost --device fake_manila", "device takes 5"),
    ],
)
def test_a_refusal_writes_nothing(table, flags, message, capsys):
    assert run(flags) == 1
    assert message in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ["in.csv"]
