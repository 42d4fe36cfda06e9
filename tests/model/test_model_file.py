import datetime as dt
import gzip
import json
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from tables.contents import columns_of

from qimpute import QimputeError, QuantumImputer, load
from qimpute.model.file import container as model_file

NO_SUCH_SIGNAL = {"registers": [99, 8], "register_angles": [1.0]}
START = b'{"format":"qimpute model","version":1,"model":'


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.qic"


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"max_gates": 10, "max_qubits": 6},
        {"max_gates": 24},
        {"ansatz": "linear", "max_qubits": 5},
        {"ansatz": "quadratic", "max_qubits": 4},
        {"ansatz": "exponential", "max_qubits": 4},
        {"columns": ["sex"], "predictors": ("species", 5), "add_indicator": True},
        {"kinds": {"year": [2007, 2008, 2009], 1: "ignore"}, "bounds": {5: (0, np.inf)}},
    ],
)
def test_a_loaded_model_is_the_same_model(penguins, path, options):
    imputer = QuantumImputer(**options).fit(penguins)
    imputer.save(path)
    saved, loaded = path.read_bytes(), load(str(path))
    holed = penguins.mask(np.random.default_rng(0).random(penguins.shape) < 0.3)
    assert columns_of(loaded.transform(holed)) == columns_of(imputer.transform(holed))
    assert loaded.predict_proba(holed).equals(imputer.predict_proba(holed))
    assert loaded.circuits("sex")[0].to_qasm() == imputer.circuits("sex")[0].to_qasm()
    assert (loaded.get_params(), loaded.kinds_) == (imputer.get_params(), imputer.kinds_)
    assert list(loaded.get_feature_names_out()) == list(imputer.get_feature_names_out())
    loaded.save(path)
    assert path.read_bytes() == saved


def test_options_that_json_lacks_still_mean_the_same(path):
    days = pd.date_range("2020-01-01", periods=30)
    frame = pd.DataFrame({days[0]: days, ("a", 1): days - days[0], 7: [0.5, 1.5, 2.5] * 10})
    frame.iloc[[0, 29]] = None
    imputer = QuantumImputer(
        random_state=np.int64(3),
        columns=frame.columns,
        kinds={np.int64(7): np.array([2.5, 1.5, 0.5])},
        bounds={days[0]: (dt.date(2020, 1, 20), None), ("a", 1): (None, dt.timedelta(days=2))},
    )
    expected = imputer.fit_transform(frame)
    assert expected.iloc[0, :2].tolist() == [days[19], pd.Timedelta(days=2)]
    imputer.save(path)
    for restored in (load(path), clone(load(path)).fit(frame)):
        pd.testing.assert_frame_equal(restored.transform(frame), expected)


def test_the_file_holds_no_rows_and_does_not_grow_with_them(path):
    sizes = []
    for n_rows in (2000, 200_000):
        rng = np.random.default_rng(0)
        x = rng.normal(size=n_rows)
        who = pd.Series(range(n_rows)).astype(str).radd("secret")
        frame = pd.DataFrame({"who": who, "x": x, "y": x + rng.normal(size=n_rows)})
        QuantumImputer().fit(frame).save(path)
        text = gzip.decompress(path.read_bytes()).decode()
        assert "secret" not in text
        assert [value for value in x[:2000].tolist() if repr(value) in text] == [
            value for value in x[:2000] if value in (x.min(), x.max())
        ]
        sizes.append(len(text))
    assert sizes[1] < 3 * sizes[0]


def test_a_newer_file_asks_for_an_upgrade(path):
    path.write_bytes(gzip.compress(json.dumps({"format": "qimpute model", "version": 99}).encode()))
    with pytest.raises(QimputeError, match=r"newer qimpute, in format version 99.*Upgrade"):
        load(path)


class Touching:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_a_pickle_is_not_run(path):
    witness = path.with_name("witness")
    for pack in (bytes, gzip.compress):
        path.write_bytes(pack(pickle.dumps(["qimpute model", Touching(witness)])))
        with pytest.raises(QimputeError, match="not a qimpute model"):
            load(path)
    assert not witness.exists()


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"species,island\n",
        gzip.compress(b""),
        gzip.compress(b'["qimpute model"]'),
        gzip.compress(b'{"format":"other","version":1,"note":"qimpute model"}'),
        gzip.compress(START + b"{}}"),
        gzip.compress(START + b"[" * 100_000),
        gzip.compress(START + b"9" * 100_000 + b"}"),
    ],
    ids=range(8),
)
def test_other_files_are_refused(path, content):
    path.write_bytes(content)
    with pytest.raises(QimputeError, match=r"model\.qic is damaged, or is not a qimpute model"):
        load(path)


def test_a_path_that_cannot_be_used_is_named(path):
    for unreadable in (path, path.parent):
        with pytest.raises(QimputeError, match="Cannot read the model"):
            load(unreadable)
    with pytest.raises(QimputeError, match="Cannot write"):
        QuantumImputer().fit(np.eye(3)).save(path / "below")


@pytest.mark.parametrize("filler", [b" ", b"[],", b"0.5,"])
def test_a_small_file_that_unpacks_to_gigabytes_is_refused_in_little_memory(path, filler):
    path.write_bytes(gzip.compress(START + b"[") + gzip.compress(filler * 2**22) * 256)
    tracemalloc.start()
    try:
        with pytest.raises(QimputeError, match="over the limit"):
            load(path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 64 * path.stat().st_size


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_CONTAINERS"])
def test_saving_and_loading_have_the_same_limits(path, monkeypatch, limit):
    imputer = QuantumImputer().fit(np.eye(3))
    imputer.save(path)
    saved = path.read_bytes()
    monkeypatch.setattr(model_file, limit, len(saved) if limit == "MAX_BYTES" else 10)
    with pytest.raises(QimputeError, match=r"cannot be saved: .* over the limit"):
        imputer.save(path)
    assert path.read_bytes() == saved
    with pytest.raises(QimputeError, match="over the limit"):
        load(path)


def test_a_model_that_packs_unusually_well_still_loads(path):
    labels = [f"{n}".ljust(9000) for n in range(600)]
    frame = pd.DataFrame({"x": labels * 2, "y": [1.0, None] * 600})
    QuantumImputer(columns="y").fit(frame).save(path)
    assert set(load(path).transform(frame)["y"]) == {1}


@pytest.mark.parametrize(
    ("key", "damage"),
    [
        ("stand_ins", lambda saved: [99, *saved[1:]]),
        ("reliance", lambda saved: saved[1:]),
        ("gap_cost", lambda saved: [-1.0, *saved[1:]]),
        ("outlines", lambda saved: []),
        ("overall", lambda saved: saved[::-1]),
        ("factors", lambda saved: [0, 0]),
        ("widening", lambda saved: saved | {"qubits": [saved["qubits"][0] | NO_SUCH_SIGNAL]}),
    ],
)
def test_a_damaged_calibration_is_refused(penguins, path, key, damage):
    QuantumImputer(columns=["body_mass_g"]).fit(penguins).save(path)
    document = json.loads(gzip.decompress(path.read_bytes()))
    [(_, spread)] = document["model"]["spreads"]
    [(_, curve)] = spread["curves"]
    curve[key] = damage(curve[key])
    path.write_bytes(gzip.compress(json.dumps(document).encode()))
    with pytest.raises(QimputeError, match="is damaged"):
        load(path)
