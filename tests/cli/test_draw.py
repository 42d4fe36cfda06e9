from pathlib import Path

import pandas as pd
import pytest

from qimpute import load


def test_the_long_format_stacks_the_original_and_each_draw(qimpute, penguins):
    assert "Drew 3 tables of 344 rows" in qimpute("draw penguins.csv -m 3 -o long.csv").err
    assert (
        Path("long.csv").read_text().splitlines()[4] == "0,4,Adelie,Torgersen,NA,NA,NA,NA,NA,2007"
    )
    long = pd.read_csv("long.csv")
    assert list(long[".imp"]) == [m for m in range(4) for _ in range(344)]
    assert list(long[".id"]) == list(range(1, 345)) * 4
    original, *draws = (
        block.drop(columns=[".imp", ".id"]).reset_index(drop=True)
        for _, block in long.groupby(".imp")
    )
    assert original.equals(penguins)
    for draw in draws:
        assert draw.notna().all(axis=None)
        assert draw.mask(penguins.isna()).equals(penguins)
    assert not draws[0].equals(draws[1])


def test_the_long_format_is_spelled_for_analysis(qimpute):
    rows = "Male;1.200,50 €;31.01.2024\nMale;7,00 €;01.02.2024\nMALE;;\nF;7,00 €;01.02.2024\n"
    Path("in.csv").write_text("sex;pay;day\n" + rows, encoding="utf-8")
    assert qimpute("draw in.csv -m 2").out.splitlines()[:4] == [
        ".imp,.id,sex,pay,day",
        "0,1,Male,1200.5,2024-01-31",
        "0,2,Male,7,2024-02-01",
        "0,3,Male,NA,NA",
    ]


def test_delta_shifts_the_draws(qimpute):
    means = []
    for delta in 0, 500:
        qimpute(f"draw penguins.csv -m 3 -o long.parquet --delta body_mass_g={delta}")
        long = pd.read_parquet("long.parquet")
        means.append(long.loc[long[".id"] == 4, "body_mass_g"].mean())
    assert 200 < means[1] - means[0] < 800


def test_a_saved_model_draws_as_it_does_in_python(qimpute, penguins):
    qimpute("fit penguins.csv -o model.qic")
    qimpute("draw penguins.csv --model model.qic -m 2 --seed 3 -o long.csv")
    found = pd.read_csv("long.csv").query("`.imp` == 2").iloc[:, 2:].reset_index(drop=True)
    pd.testing.assert_frame_equal(found, load("model.qic").draw(penguins, 2, 3)[1])


@pytest.mark.parametrize(
    "flag", ["--sweeps 3", "--delta year=1", "--group island", "--columns sex"]
)
def test_a_flag_that_a_saved_model_cannot_honour_is_named(qimpute, flag):
    assert flag.split()[0] in qimpute(f"draw penguins.csv --model model.qic {flag}", code=1).err
