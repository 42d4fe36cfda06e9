"""Models saved by earlier releases open whole. The files here are never regenerated."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from qimpute import QimputeError, load

HERE = Path(__file__).parent


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.parametrize("ansatz", ["adaptive", "quadratic"])
def test_a_released_model_gives_the_fills_it_gave(version, ansatz):
    imputer = load(HERE / f"version-{version}-{ansatz}.qic")
    filled = imputer.transform(pd.read_parquet(HERE / f"version-{version}-input.parquet"))
    expected = pd.read_parquet(HERE / f"version-{version}-{ansatz}.parquet")
    pd.testing.assert_frame_equal(filled, expected, rtol=1e-9)
    assert imputer.ansatz == ansatz
    remarked = [decision.column for decision in imputer.decisions_]
    assert remarked[0] == "tag"
    assert len(remarked) == {1: 1, 2: 1, 3: 6}[version]
    assert len(imputer.circuits("label")) == 3


def test_a_released_model_gives_the_quantiles_it_gave():
    imputer = load(HERE / "version-3-adaptive.qic")
    table = pd.read_parquet(HERE / "version-3-input.parquet")
    for name, expected in pd.read_parquet(HERE / "version-3-quantiles.parquet").groupby(level=0):
        found = imputer.predict_quantiles(table, name, expected.columns.astype(float))
        pd.testing.assert_frame_equal(found.rename(columns=str), expected.loc[name], rtol=1e-9)


@pytest.mark.parametrize("version", [1, 2])
def test_a_model_from_before_quantiles_refuses_them_also_when_saved_again(version, tmp_path):
    load(HERE / f"version-{version}-adaptive.qic").save(tmp_path / "again.qic")
    table = pd.read_parquet(HERE / f"version-{version}-input.parquet")
    for path in (HERE / f"version-{version}-adaptive.qic", tmp_path / "again.qic"):
        with pytest.raises(QimputeError, match=r"earlier qimpute.*Fit it again"):
            load(path).predict_quantiles(table, "float", [0.5])


def test_released_draws_hold_the_tables_and_the_result_they_held():
    draws = load(HERE / "draws-3.qic")
    expected = pd.read_parquet(HERE / "draws-3.parquet")
    pd.testing.assert_frame_equal(pd.concat(draws, ignore_index=True), expected, check_exact=True)
    slopes = [np.polyfit(table["step"], table["float"], 1)[0] for table in draws]
    assert draws.pool().estimate["step"] == pytest.approx(np.mean(slopes))
