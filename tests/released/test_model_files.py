"""Models saved by earlier releases open whole. The files here are never regenerated."""

from pathlib import Path

import pandas as pd
import pytest

from qimpute import load
from qimpute.model.file.migrations import VERSION

HERE = Path(__file__).parent


@pytest.mark.parametrize("version", range(1, VERSION + 1))
@pytest.mark.parametrize("ansatz", ["adaptive", "quadratic"])
def test_a_released_model_gives_the_fills_it_gave(version, ansatz):
    imputer = load(HERE / f"version-{version}-{ansatz}.qic")
    filled = imputer.transform(pd.read_parquet(HERE / f"version-{version}-input.parquet"))
    expected = pd.read_parquet(HERE / f"version-{version}-{ansatz}.parquet")
    pd.testing.assert_frame_equal(filled, expected, rtol=1e-9)
    assert imputer.ansatz == ansatz
    remarked = [decision.column for decision in imputer.decisions_]
    assert remarked[0] == "tag"
    assert len(remarked) == {1: 1, 2: 1, 3: 5}[version]
    assert len(imputer.circuits("label")) == 3
