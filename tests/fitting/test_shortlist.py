import numpy as np
import pandas as pd
import pytest

from qimpute import QuantumImputer, evaluate


@pytest.fixture(scope="module")
def wide():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(120, 1500))).add_prefix("g")
    site = rng.choice(["a", "b", "c"], 120)
    return pd.concat(
        [table, pd.DataFrame({"site": site, "y": table["g900"] + 3 * (site == "b")})], axis=1
    )


def test_one_column_among_many_is_filled_from_a_shortlist_that_holds_its_causes(wide):
    gappy = wide.copy()
    gappy.loc[:9, "y"] = np.nan
    imputer = QuantumImputer(columns=["y"])
    errors = imputer.fit_transform(gappy)["y"][:10] - wide["y"][:10]
    assert errors.abs().max() < 0.25 * wide["y"].std()
    used = {name for name, kind in imputer.kinds_.items() if kind != "ignore"}
    assert {"site", "g900"} < used
    assert len(used) < 600


def test_a_shortlist_does_not_make_noise_look_predictable(wide):
    score = evaluate(wide.drop(columns="y"), columns=["g0"]).scores["g0"]
    assert score.error > 0.95 * score.baseline_error
