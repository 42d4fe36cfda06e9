"""Draws and pickles from the release of format 3 still work. The files are never regenerated.

`expected.json.gz` holds the `contents` that each had. Their tables are NumPy's or pyarrow's, as
a pickle of pandas may not load on an older version. The Series in `pooled.gz` are of pandas 2.2.
"""

import gzip
import json
import pickle
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from sklearn.pipeline import Pipeline

import qimpute

HERE = Path(__file__).parent / "pickles-3"
EXPECTED = json.loads(gzip.decompress((HERE / "expected.json.gz").read_bytes()))
TABLE = pq.read_table(HERE / "input.parquet")
NUMBERS = TABLE.select(["x", "y", "count"]).to_pandas().to_numpy(float)
ATTRIBUTES = {
    qimpute.Circuit: "inputs gates angles target",
    qimpute.DistributionFit: "circuit hellinger bound seen",
    qimpute.Draws: "traces decisions",
    qimpute.Evaluation: "scores interpolation_errors decisions",
    qimpute.JointCircuit: "n_qubits n_gates qubits states angles decisions",
    qimpute.JointTest: "method terms statistic df1 df2 p_value riv",
    qimpute.Pooled: "terms estimate std_error lower upper df p_value fmi m_needed notes",
    qimpute.QuantumImputer: "kinds_ scales_ decisions_ feature_names_in_",
    qimpute.RSquared: "estimate lower upper fmi",
}

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def opened(name):
    if name.endswith(".gz"):
        return pickle.loads(gzip.decompress((HERE / name).read_bytes()))
    return (qimpute.load if name.endswith(".qic") else joblib.load)(HERE / name)


def computed(item):
    match item:
        case qimpute.QuantumImputer():
            return [item.transform(TABLE), item.predict_quantiles(TABLE, "y", [0.01, 0.5, 0.99])]
        case qimpute.Draws():
            return list(item)
        case qimpute.Circuit():
            return item.probabilities()
        case qimpute.JointCircuit():
            return [item.probabilities(), item.log_likelihood(TABLE)]


def contents(item):
    """What public names show of an object, as JSON values."""
    match item:
        case _ if names := ATTRIBUTES.get(type(item)):
            shown = {name: getattr(item, name) for name in names.split()}
            return contents(shown | {"computed": computed(item)})
        case Pipeline():
            return contents(item.transform(NUMBERS))
        case Exception():
            kinds = [qimpute.QimputeError, qimpute.QimputeWarning, ImportError]
            return [type(item).__name__, str(item), *(isinstance(item, kind) for kind in kinds)]
        case tuple() if hasattr(item, "_fields"):
            return contents(item._asdict() | {"attention": getattr(item, "needs_attention", False)})
        case pa.Table():
            return item.to_pydict()
        case pd.DataFrame():
            return contents(pa.Table.from_pandas(item))
        case np.ndarray() | np.generic() | pd.Series():
            return item.tolist()
        case dict():
            return {key: contents(value) for key, value in item.items()}
        case list() | tuple():
            return [contents(value) for value in item]
    return item


def rounded(expected):
    def roughly(text):
        return pytest.approx(float(text), rel=1e-9, nan_ok=True)

    return json.loads(json.dumps(expected), parse_float=roughly, parse_constant=roughly)


@pytest.mark.parametrize("name", EXPECTED)
def test_a_released_object_holds_what_it_held_also_when_pickled_again(name):
    item = opened(name)
    assert repr(item)
    assert contents(item) == rounded(EXPECTED[name])
    assert contents(pickle.loads(pickle.dumps(item))) == rounded(EXPECTED[name])


@pytest.mark.parametrize("name", [name for name in EXPECTED if name.startswith("draws")])
def test_released_draws_can_be_saved_again(name, tmp_path):
    opened(name).save(tmp_path / "again.qic")
    assert contents(qimpute.load(tmp_path / "again.qic")) == rounded(EXPECTED[name])


@pytest.mark.parametrize("name", ["draws-analysis.qic", "draws-analysis.gz"])
def test_released_draws_pool_as_they_did(name):
    draws = opened(name)
    assert contents(draws.pool()) == rounded(EXPECTED["pooled.gz"])
    assert contents(draws.test("y ~ x * flag", "y ~ x")) == rounded(EXPECTED["joint-test.gz"])
    assert contents(draws.r_squared("y ~ x * flag")) == rounded(EXPECTED["r-squared.gz"])


@pytest.mark.parametrize("name", [name for name in EXPECTED if name.startswith("evaluation")])
def test_a_pickled_evaluation_still_prints_and_explains(name, tmp_path):
    evaluation = opened(name)
    assert all(column in str(evaluation) for column in evaluation.scores)
    assert list(evaluation.to_pandas().index) == list(evaluation.scores)
    assert all(evaluation.rules(column) for column in ("y", "flag"))
    assert np.isfinite(evaluation.r_hat()["y"])
    evaluation.report(tmp_path / "report.html")


def test_a_pickled_unfitted_imputer_keeps_its_options_and_fits():
    imputer = opened("unfitted.gz")
    options = {"max_qubits": 6, "bounds": {"y": (-20, None)}, "group": "site", "time": "day"}
    assert imputer.get_params() == qimpute.QuantumImputer(**options).get_params()
    assert imputer.fit(TABLE).circuits("y")[0].n_qubits <= 6


def test_pickled_circuits_still_draw_and_export():
    joint = opened("joint-circuit.gz")
    drawn = joint.draw(TABLE, random_state=0)
    assert not any(drawn[name].null_count for name in joint.qubits)
    for circuit in joint, opened("circuit.gz"):
        assert "OPENQASM" in circuit.to_qasm()
        assert circuit.describe()


def test_a_pickled_job_keeps_its_counts():
    job = opened("job.gz")
    assert (job.status, job.error, [counts.shots for counts in job.counts]) == ("done", None, [16])
