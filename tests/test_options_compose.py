"""Every two options together, in fills, draws, `evaluate`, a saved model and an export."""

import json
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from json_reader import export
from oracles import simulate

from qimpute import QuantumImputer, evaluate, load, multiple_impute

pytestmark = pytest.mark.filterwarnings("ignore::qimpute.errors.InferenceWarning")


def clinic(n_rows=160):
    rng = np.random.default_rng(0)
    x, site = rng.normal(size=n_rows), np.arange(n_rows) % 20
    smokes = x + rng.normal(size=n_rows) > 0
    table = pd.DataFrame(
        {
            "site": site,
            "day": np.arange(n_rows) // 20,
            "x": x,
            "y": np.rint(50 + 10 * x + 4 * rng.normal(size=20)[site] + rng.normal(size=n_rows)),
            "smokes": np.where(smokes, "yes", "no"),
            "cigs": np.where(smokes, 1 + rng.poisson(9, n_rows), np.nan),
        }
    )
    table["cap"] = table.y + rng.exponential(5, n_rows).round(1)
    return table, table.mask((rng.random(table.shape) < 0.15) & (np.arange(7) > 1))


TRUTH, TABLE = clinic()
IS_GAP = TABLE.y.isna()
OPTIONS = {
    "max_qubits": 9,
    "max_gates": 30,
    "columns": ["y", "smokes", "cigs", "cap"],
    "predictors": {"y": ["x", "smokes"]},
    "kinds": {"smokes": ["no", "yes"], "y": "float"},
    "bounds": {"y": (10, 90)},
    "missing": {"y": [-999]},
    "scales": {"y": "log"},
    "relations": ["y <= cap"],
    "find_relations": False,
    "applies": {"cigs": "smokes == 'yes'"},
    "group": "site",
    "time": "day",
}


def assert_honours(options, filled):
    pd.testing.assert_frame_equal(filled.mask(TABLE.isna()), TABLE)
    assert filled[["y", "smokes", "cap"]].notna().all(axis=None)
    assert filled.x.isna().any() == ("columns" in options)
    assert (filled.y - TRUTH.y)[IS_GAP].std() < TRUTH.y.std() * 1.1
    assert "bounds" not in options or filled.y.between(10, 90).all()
    assert "relations" not in options or (filled.y <= filled.cap).all()
    assert "applies" not in options or filled.cigs.notna().equals(filled.smokes == "yes")


@pytest.mark.parametrize("pair", list(combinations(OPTIONS, 2)), ids="+".join)
def test_two_options_hold_together(pair, tmp_path):
    options = {name: OPTIONS[name] for name in pair}
    table = TABLE.fillna({"y": -999}) if "missing" in options else TABLE
    QuantumImputer(n_jobs=1, **options).fit(table).save(model := tmp_path / "model.qic")
    imputer = load(model)
    filled, draws = imputer.transform(table), multiple_impute(table, 1, sweeps=2, **options)
    for result in filled, draws[0], imputer.draw(table, 1)[0]:
        assert_honours(options, result)
    score = evaluate(table, n_jobs=1, **options).scores["y"]
    assert score.error < score.baseline_error

    [circuit], [bits] = imputer.circuits("y"), imputer.encode(table, "y")
    replayed = imputer.decode("y", [simulate(circuit, bits)], table)
    np.testing.assert_allclose(replayed[IS_GAP], filled.y[IS_GAP])
    [exported] = json.loads(export(model, "y").read_text())["circuits"]
    assert exported["angles"] == circuit.angles.tolist()
    for own in circuit, *draws.circuits("y"), *imputer.circuits("y", spread=True):
        assert own.n_qubits <= options.get("max_qubits", np.inf)
        assert len(own.gates) <= options.get("max_gates", np.inf)
        assert "predictors" not in options or not any("cap" in name for name in own.inputs)


@pytest.mark.parametrize(
    "options",
    [
        {"group": "id"},
        {"max_qubits": 10**6, "max_gates": 10**7},
        {"missing": [-999]},
        {"scales": {"y": "linear"}},
        {"kinds": {"y": "float"}},
        {"predictors": {"y": ["x", "z"]}},
        {"columns": ["x", "y", "z"]},
    ],
    ids=str,
)
def test_an_option_that_means_nothing_changes_nothing(options):
    x, z, noise = np.random.default_rng(0).normal(size=(3, 900))
    # Each group has the same residuals, so not even chance sets the groups apart.
    x, z, noise = (it - it.reshape(90, 10).mean(axis=1).repeat(10) for it in (x, z, noise))
    y = np.where(np.arange(900) % 10 < 2, np.nan, x + np.where(z > 0, 2, 0.5) * noise)
    plain = pd.DataFrame({"x": x, "z": z, "y": y})
    table = plain.assign(id=np.arange(900) // 10) if "group" in options else plain
    fills = QuantumImputer(**options).fit_transform(table).y
    assert (fills - QuantumImputer().fit_transform(plain).y).abs().mean() < 0.03
    drawn = multiple_impute(table, 1, sweeps=2, **options)[0].y
    np.testing.assert_allclose(drawn, multiple_impute(plain, 1, sweeps=2)[0].y, atol=1e-6)
