"""Models of format 3 give every result that they gave. The files here are never regenerated.

Each has an input, whose later rows have ever more gaps, its fills, and its other `results`.
"""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from qimpute import load

HERE = Path(__file__).parent / "models-3"
MODELS = [
    "plain",  # Floats, integers, dates and labels, with rules.
    "budget",  # max_qubits.
    "linear",  # One of the paper's ansatzes.
    "weights",  # Survey weights.
    "group",  # With a column that has one value per group.
    "time",  # One series, with past_only.
    "panel",  # Groups and time.
    "relations",  # An inequality, a sum, a formula and a follow-up question.
    "amounts",  # Log scales, a spike at zero, a wild cell and a code for a gap.
    "knees",  # Numbers that were observed at only one end of a predictor.
    "turning",  # Wide bounds, and a number and a label whose angles pass 0 and pi/2.
]
LEVELS = [0.001, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999]


def plain(values):
    """As floats or texts, which need no pickle and are the same in every version of pandas."""
    frame = pd.DataFrame(values)
    if all(dtype.kind == "M" for dtype in frame.dtypes):
        frame = (frame - pd.Timestamp(0)) / pd.Timedelta(days=1)
    if all(dtype.kind in "fiu" for dtype in frame.dtypes):
        return frame.to_numpy(float, na_value=np.nan)
    return frame.astype(object).where(frame.notna(), "").to_numpy().astype(str)


def results(imputer, table, name):
    bits, circuits = imputer.encode(table, name), imputer.circuits(name)
    shares = [circuit.probabilities(own) for circuit, own in zip(circuits, bits, strict=True)]
    # Shares as a device might measure them, from none of the shots to all.
    measured = [np.roll(np.linspace(0, 1, len(table)), 7 * k) for k in range(len(circuits))]
    found = {
        "bits": np.hstack(bits),
        "shares": np.array(shares),
        "decoded": plain(imputer.decode(name, shares, table)),
        "measured": plain(imputer.decode(name, measured, table)),
    }
    if imputer.kinds_[name] in ("binary", "label", "ordered"):
        labels = np.array(imputer.labels(name), dtype=str)
        return found | {"labels": labels, "proba": plain(imputer.predict_proba(table, name))}
    return found | {"quantiles": plain(imputer.predict_quantiles(table, name, LEVELS))}


@pytest.fixture(params=["loaded", "saved again", "pickled again"])
def imputer(request, model, tmp_path):
    loaded = load(HERE / f"{model}.qic")
    if request.param == "saved again":
        loaded.save(tmp_path / "again.qic")
        return load(tmp_path / "again.qic")
    return loaded if request.param == "loaded" else pickle.loads(pickle.dumps(loaded))


@pytest.mark.parametrize("model", MODELS)
def test_a_released_model_gives_the_results_it_gave(model, imputer):
    table = pd.read_parquet(HERE / f"{model}-input.parquet")
    fills = pd.read_parquet(HERE / f"{model}-fills.parquet")
    pd.testing.assert_frame_equal(imputer.transform(table), fills, rtol=1e-9)
    with np.load(HERE / f"{model}-results.npz") as file:
        expected = dict(file)
    names = {key.split()[0] for key in expected}
    found = {name: results(imputer, table, name) for name in names}
    for key, before in expected.items():
        name, result = key.split()
        if before.dtype.kind == "f":
            np.testing.assert_allclose(found[name][result], before, 1e-9, 1e-10, err_msg=key)
        else:
            np.testing.assert_array_equal(found[name][result], before, err_msg=key)
