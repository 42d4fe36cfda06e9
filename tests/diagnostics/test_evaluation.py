import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy.special import expit

from qimpute import QimputeError
from qimpute.diagnostics import study
from qimpute.diagnostics.evaluation import evaluate
from qimpute.diagnostics.report import r_hat_limit
from qimpute.diagnostics.scoring import _gain, _label_outcomes, score
from qimpute.draws.chains.convergence import r_hat
from qimpute.tables.kinds.label_column import LabelColumn


def known_truth(n, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    return pd.DataFrame(
        {
            "x": x,
            "y": 100 + 8 * x + 6 * rng.normal(size=n),
            "side": np.where(rng.random(n) < expit(3 * x), "right", "left"),
            "rare": rng.random(n) < 0.02 + 0.3 * (x > 0.5),
            "noise": rng.normal(size=n),
            "coin": rng.choice(["heads", "tails"], n),
            "same": 7,
        }
    )


def test_scores_match_the_process_that_made_the_table():
    columns = ["y", "side", "rare", "noise", "coin", "same"]
    evaluation = evaluate(known_truth(8000), share=0.5, columns=columns, predictors=["x"])
    y, side = evaluation.scores["y"], evaluation.scores["side"]
    assert (y.error, y.baseline_error, y.gain) == pytest.approx((0.6, 1, 0.4), abs=0.03)
    x = np.random.default_rng(1).normal(size=10**5)
    assert side.error == pytest.approx(expit(-3 * abs(x)).mean(), abs=0.03)
    for found in (y, side):
        assert (found.slope, found.bias) == pytest.approx((1, 0), abs=0.08)
    assert list(evaluation.to_pandas().verdict) == [
        *["predictable"] * 2, "only its odds can be told",
            *["cannot be predicted"] * 2, "constant"
    ]  # fmt: skip
    assert "'noise', 'coin' cannot be predicted" in str(evaluation)


def test_mnar_shows_the_bias_that_theory_gives():
    # Weighted by rank, a normal's mean is 1 / sqrt(pi); the cells left have minus as much.
    table = known_truth(8000)[["noise", "coin"]]
    found = evaluate(table, "mnar", 0.5, columns=["noise"]).scores["noise"]
    assert found.bias == pytest.approx(-2 / np.sqrt(np.pi), abs=0.06)


def test_noise_is_not_called_predictable():
    tables = [known_truth(150, seed)[["x", "noise", "coin"]] for seed in range(15)]
    verdicts = [found.verdict for table in tables for found in evaluate(table).scores.values()]
    assert verdicts.count("cannot be predicted") >= 40


def test_a_small_table_gets_no_verdict():
    assert evaluate(known_truth(15)).scores["y"].verdict == "too few cells to tell"


def test_the_interval_of_the_gain_covers_also_when_cells_repeat():
    rng, rows, covered = np.random.default_rng(0), np.tile(np.arange(300), 3), []
    for _ in range(1000):
        signal, noise = rng.normal(size=(2, 300))[:, rows]
        _, lower, upper = _gain(rows, (0.6 * noise) ** 2, (0.8 * signal + 0.6 * noise) ** 2, 0.5)
        covered.append(lower < 0.4 < upper)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.025)


def test_overconfident_probabilities_show():
    # The likelier label is claimed at 0.9 and is right at 0.8.
    truth = np.repeat([0.0, 1, 1, 0], [800, 200, 800, 200])
    claims = np.repeat([[0.9, 0.1], [0.1, 0.9]], 1000, axis=0)
    outcomes = _label_outcomes(np.arange(2000), claims, truth, np.array([0.5, 0.5]))
    found = score(LabelColumn("c", "binary", ["a", "b"], 1), truth, [outcomes])
    assert (found.error, found.gain, found.slope, found.bias) == pytest.approx(
        (0.2, 0.6, 0.75, 0.1)
    )


def test_every_kind_of_table_gives_the_same_scores(penguins):
    before = penguins.copy()
    tables = penguins, pl.from_pandas(penguins), pa.table(penguins)
    assert len({str(evaluate(table, "MAR", 0.5)) for table in tables}) == 1
    assert str(evaluate(penguins, "MAR", 0.5, 1)) != str(evaluate(penguins, "MAR", 0.5))
    assert list(evaluate(penguins.iloc[:, 2:4].to_numpy()).scores) == ["x0", "x1"]
    pd.testing.assert_frame_equal(penguins, before)


def test_a_long_table_is_sampled_and_says_so(monkeypatch):
    monkeypatch.setattr(study, "SCORED", study.SCORED._replace(rows=200))
    evaluation = evaluate(known_truth(1000))
    assert "a sample of 200 of the 1,000 rows" in str(evaluation)
    assert 100 < evaluation.scores["x"].n_hidden <= 200


def test_kinds_stay_as_they_are_when_a_rare_value_is_hidden():
    table = pd.DataFrame({"count": [0, 1] * 20 + [5], "size": ["s", "l"] * 20 + ["m"]})
    scores = evaluate(table, share=0.5, kinds={"size": ["s", "m", "l"]}).scores
    assert [(s.kind, s.n_hidden) for s in scores.values()] == [("integer", 41), ("ordered", 41)]
    assert all(np.isfinite(found.error) for found in scores.values())


def test_r_hat():
    # Late halves (0, 2) and (2, 4): variance 2 within, and 2 between their means.
    assert r_hat(np.array([[9.0, 9, 0, 2], [9, 9, 2, 4]])) == pytest.approx(1.5**0.5)
    assert np.isnan(r_hat(np.ones((3, 8))))
    assert np.isnan(r_hat(np.arange(8.0)[None]))
    assert r_hat(np.repeat([[1.0], [2]], 8, axis=1)) == np.inf
    steps = np.random.default_rng(0).normal(size=(200, 4, 30))
    assert (
        max(map(r_hat, steps)) < r_hat_limit(30) < np.quantile([*map(r_hat, steps.cumsum(2))], 0.1)
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mechanism": "often"}, "MCAR, MAR, MNAR"),
        ({"share": 15}, "at most 0.5"),
        ({"share": np.nan}, "at most 0.5"),
        ({"colums": ["x"]}, "no argument 'colums'"),
        ({"columns": ["nois"]}, "Did you mean 'noise'"),
        ({"columns": []}, "nothing to evaluate"),
        ({"mechanism": "MAR", "columns": "x", "predictors": []}, "another column"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(QimputeError, match=message):
        evaluate(known_truth(20), **options)
