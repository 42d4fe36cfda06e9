import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

FORMULA = "body_mass_g ~ sex * flipper_length_mm"


def test_the_pooled_table_stands_beside_the_complete_cases(qimpute, penguins):
    printed = qimpute("analyse penguins.csv -m 3 -o results.csv", FORMULA)
    assert "sex[T.male]:flipper_length_mm" in printed.out
    assert "333 complete rows" in printed.err
    results, expected = pd.read_csv("results.csv", index_col=0), smf.ols(FORMULA, penguins).fit()
    np.testing.assert_allclose(results.complete_estimate, expected.params)
    np.testing.assert_allclose(results.complete_std_error, expected.bse)
    assert (abs(results.estimate - expected.params) < expected.bse).all()


def test_it_pools_the_tables_that_draw_writes(qimpute):
    text = qimpute("analyse penguins.csv -m 3 -q -o -", FORMULA).out
    qimpute("draw penguins.csv -m 3 -o long.csv --analysis", FORMULA)
    tables = pd.read_csv("long.csv").query("`.imp` > 0").groupby(".imp")
    estimates = [smf.ols(FORMULA, table).fit().params for _, table in tables]
    np.testing.assert_allclose(pd.read_csv(io.StringIO(text)).estimate, np.mean(estimates, axis=0))


def test_a_logistic_analysis_says_whose_odds_it_gives(qimpute):
    printed = qimpute(
        "analyse penguins.csv -m 2 --family binomial --weights year", "sex ~ body_mass_g"
    )
    assert "log odds of 'male'" in printed.err


def test_a_table_without_a_complete_row_is_still_analysed(qimpute):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(300, 1)) + rng.normal(size=(300, 3)), columns=[*"abc"])
    table.mask(table.index.to_numpy()[:, None] % 3 == np.arange(3)).to_csv("in.csv", index=False)
    assert "complete rows alone give no result" in qimpute("analyse in.csv -m 2", "a ~ b + c").err


@pytest.mark.parametrize(
    ("flags", "formula", "message"),
    [
        ("", "mass ~ sex", "'mass'"),
        ("--family logit", FORMULA, "gaussian, binomial"),
        ("--group island", FORMULA, "independent"),
        ("--weights body_mass_g", FORMULA, "has a gap"),
        ("-o results.xlsx", FORMULA, "CSV"),
    ],
)
def test_refusals(qimpute, flags, formula, message):
    assert message in qimpute(f"analyse penguins.csv {flags}", formula, code=1).err
    assert not Path("results.xlsx").exists()
