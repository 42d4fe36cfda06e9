import sys

import numpy as np
import pandas as pd
import pytest
from oracles import all_inputs, simulate

from qimpute import Circuit
from qimpute.cli.commands.paper import Experiment
from qimpute.cli.main import main
from qimpute.paper.experiments import EXPERIMENTS
from qimpute.paper.settings import Settings


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper") / "new" / "figures"
    assert main(["paper", "-o", str(folder), "--quick", "--max-steps", "12"]) == 0
    return folder


def test_every_experiment_has_its_figure_and_numbers(folder):
    assert list(Experiment) == list(EXPERIMENTS)
    for name in EXPERIMENTS:
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert len(pd.read_csv(folder / f"{name}.csv")) >= 4


def test_histograms_are_distributions(folder):
    table = pd.read_csv(folder / "histograms.csv")
    totals = table.groupby(["distribution", "source"]).probability.sum()
    assert totals.tolist() == pytest.approx([1] * 7, abs=1e-5)


def test_our_distances_keep_the_bound_and_the_adaptive_ansatz_its_budget(folder):
    table = pd.read_csv(folder / "distances.csv").query("optimizer == 'lbfgs'")
    assert (table.hellinger <= table.bound + 1e-5).all()
    gates = table.query("distribution == 'majority'").set_index(["ansatz", "n_inputs"]).gates
    assert (gates["adaptive"] <= gates["quadratic"]).all()


def test_generalisation_splits_add_up(folder):
    table = pd.read_csv(folder / "majority-generalisation.csv")
    assert (table.seen + table.unseen).tolist() == pytest.approx(table["all"].tolist(), abs=1e-5)
    exact = table.query("ansatz == 'quadratic' and n_inputs == 4").iloc[0]
    assert exact.seen == pytest.approx(5 / 16, abs=0.03)
    assert exact.coin_toss == (1 + 6 / 16) / 2
    table = pd.read_csv(folder / "gaussian-generalisation.csv").query("n_inputs == 8")
    assert (table["all"] < 0.06).all()


def test_training_records_the_best_so_far(folder):
    cases = ["distribution", "n_inputs", "ansatz"]
    steps = pd.read_csv(folder / "training-steps.csv").groupby(cases).measured
    assert steps.ngroups == 3 * 2 * 2
    assert (steps.size() == 12).all()
    assert steps.is_monotonic_decreasing.all()
    assert steps.last().tolist() == pd.read_csv(folder / "training.csv").measured.tolist()


def test_training_on_a_fake_device_measures_its_noise(folder, tmp_path):
    flags = ["--only", "training", "--max-steps", "1", "--max-inputs", "3"]
    assert main(["paper", "-o", str(tmp_path), *flags, "--backend", "fake_manila"]) == 0
    noisy = pd.read_csv(tmp_path / "training.csv")
    ideal = pd.read_csv(folder / "training-steps.csv").query("n_inputs == 3 and step == 1")
    # The first angles are random, so both runs measured the same circuits.
    assert noisy.exact.tolist() == ideal.exact.tolist()
    assert np.abs(noisy.measured.to_numpy() - ideal.measured.to_numpy()).max() > 0.02


@pytest.mark.parametrize(
    ("flags", "way_out"),
    [
        (["--backend", "fake_manila"], "Lower --max-inputs"),
        (["--backend", "aer", "--only", "entropy"], "Add --only training"),
        (["--shots", "1000000"], "Use fewer shots"),
    ],
)
def test_training_that_cannot_run_stops_the_run_before_it_starts(tmp_path, capsys, flags, way_out):
    assert main(["paper", "-o", str(tmp_path), *flags]) == 1
    assert way_out in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_the_drawn_quadratic_circuit_meets_its_target(folder):
    rows = pd.read_csv(folder / "circuits.csv").query("ansatz == 'quadratic'")
    gates = [[int(index) for index in controls.split()] for controls in rows.controls[1:]]
    circuit = Circuit(2, gates, rows.angle)
    assert simulate(circuit, all_inputs(2)) == pytest.approx(
        Settings().target("random", 2), abs=1e-4
    )


def test_the_exponential_circuit_is_exact(folder):
    table = pd.read_csv(folder / "exponential.csv")
    assert (table.gates == 2**table.n_inputs - 1).all()
    assert table.largest_error.max() < 1e-12


def test_the_overlaps_gradient_variance_halves_with_each_qubit(folder):
    table = pd.read_csv(folder / "gradients.csv")
    assert np.allclose(table.overlap_variance, 0.5 ** (table.n_inputs + 1), rtol=0.4, atol=0)


def test_entropy_starts_at_zero_and_saturates(folder):
    table = pd.read_csv(folder / "entropy.csv")
    assert table.query("n_angles == 1").entropy.max() < 1e-9
    assert 0.98 < table.entropy.iloc[-1] <= 1
    assert pd.read_csv(folder / "entropy-fit.csv").rate[0] == pytest.approx(np.log(2), abs=0.2)


@pytest.mark.parametrize(("seed", "same"), [("0", True), ("1", False)])
def test_one_experiment_alone_depends_only_on_the_seed(folder, tmp_path, capsys, seed, same):
    assert main(["paper", "-o", str(tmp_path), "--quick", "--only", "entropy", "--seed", seed]) == 0
    printed = capsys.readouterr()
    assert "1/1 entropy" in printed.err
    assert sorted(printed.out.splitlines()) == sorted(map(str, tmp_path.iterdir()))
    assert ((tmp_path / "entropy.csv").read_text() == (folder / "entropy.csv").read_text()) == same


def test_an_unknown_experiment_is_refused_with_the_known_ones(tmp_path, capsys):
    assert main(["paper", "-o", str(tmp_path), "--only", "figure9"]) == 2
    assert "majority-generalisation" in capsys.readouterr().err


def test_a_file_is_not_taken_for_the_folder(tmp_path, capsys):
    (tmp_path / "taken").write_text("kept")
    assert main(["paper", "-o", str(tmp_path / "taken")]) == 1
    assert "it is a file" in capsys.readouterr().err
    assert (tmp_path / "taken").read_text() == "kept"


def test_a_missing_extra_stops_the_run_before_it_starts(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "bayes_opt", None)
    assert main(["paper", "-o", str(tmp_path)]) == 1
    assert "qimpute[paper]" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
