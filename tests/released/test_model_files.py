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
    assert [decision.column for decision in imputer.decisions_] == ["tag"]
    assert len(imputer.circuits("label")) == 3
