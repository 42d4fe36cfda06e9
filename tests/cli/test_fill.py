import io
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

from qimpute import QuantumImputer
from qimpute.files.formats import encoding
from qimpute.sampling.rows import SampleSize


def cells(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def test_fill_changes_only_gaps_and_says_what_it_did(qimpute):
    summary = qimpute("fill penguins.csv -o filled.csv --mark").err
    before, after = cells("penguins.csv"), cells("filled.csv")
    gaps = before == "NA"
    assert after[before.columns].mask(gaps, "NA").equals(before)
    assert set(after["sex"]) == {"male", "female"}
    assert after["body_mass_g"].str.fullmatch(r"\d{4}").all()
    assert after["bill_length_mm"].str.fullmatch(r"\d\d(\.\d)?").all()
    marks = after.drop(columns=before.columns) == "1"
    assert marks.equals(gaps.loc[:, gaps.any()].add_suffix("_filled"))

    assert "Filled 19 gaps in 344 rows" in summary
    assert "Taken as gaps: NA (19)" in summary
    error, baseline = re.search(r"sex +binary +11 +(\S+) +(\S+)", summary).groups()
    assert float(error) < float(baseline) / 2


def test_parquet_gets_the_fills_of_the_library(qimpute, penguins):
    penguins.to_parquet("in.parquet")
    qimpute("fill in.parquet -o out.parquet -q")
    expected = QuantumImputer().fit_transform(pq.read_table("in.parquet"))
    assert pq.read_table("out.parquet").equals(expected)


def test_a_saved_model_fills_as_fitting_does_in_batches_of_any_size(qimpute, monkeypatch):
    expected = qimpute("fill penguins.csv -q")
    assert expected.err == ""
    assert "Fitted 8 columns" in qimpute("fit penguins.csv -o model.qic --no-scores").err
    monkeypatch.setattr(encoding, "CHUNK_BYTES", 2_000)
    assert qimpute("fill penguins.csv --model model.qic").out == expected.out


def test_a_saved_model_reads_a_new_file_as_it_read_the_old(qimpute):
    rows = "".join(
        f"{'007' if i % 2 else '120'},{'Yes' if i % 2 else 'No'},{i % 2}.5\n" * 20 for i in range(2)
    )
    Path("old.csv").write_text("zip,member,fee\n" + rows)
    qimpute("fit old.csv -o model.qic -q")
    Path("new.csv").write_text("fee,zip,member,extra\n,120,,\n,,YES,x\n")
    assert qimpute("fill new.csv --model model.qic").out == (
        "fee,zip,member,extra\n0.5,120,No,\n1.5,007,YES,x\n"
    )


def test_a_model_from_python_fills_columns_that_are_empty_in_the_file(qimpute):
    on = [False, True] * 20
    times = pd.to_datetime(["2024-01-01 08:30", "2024-01-02 17:45"] * 20)
    table = pd.DataFrame({"key": ["a", "b"] * 20, "on": on, "bit": [0, 1] * 20, "at": times})
    QuantumImputer().fit(table.assign(word=["x", "y"] * 20)).save("model.qic")

    Path("new.csv").write_text("key,on,bit,at,word\nb,,,,\n")
    row = qimpute("fill new.csv --model model.qic").out.splitlines()[1]
    assert re.fullmatch(r"b,true,1,2024-01-02 \d\d:\d\d:00,y", row, re.IGNORECASE)
    pd.read_csv("new.csv").assign(on=None).to_parquet("new.parquet")
    qimpute("fill new.parquet --model model.qic -o out.parquet")
    [record] = pq.read_table("out.parquet").to_pylist()
    assert (record["on"], record["bit"], record["at"].day, record["word"]) == (True, 1, 2, "y")


def test_dates_take_bounds(qimpute):
    Path("in.csv").write_text("day,n\n01.01.2024,0\n03.01.2024,1\n,1\n")
    assert qimpute("fill in.csv --bounds day=2025-01-01:").out.endswith("\n01.01.2025,1\n")


def test_whole_numbers_can_be_declared_fractional(qimpute):
    Path("in.csv").write_text("k,n\n" + "a,0\na,1\na,1\n" * 10 + "a,\n")
    assert re.search(r"\na,0\.6\d{1,3}\n$", qimpute("fill in.csv --kind n=float").out)


def test_a_file_longer_than_the_sample_is_filled_throughout(qimpute, monkeypatch):
    monkeypatch.setattr("qimpute.sampling.stream.HELD_IN_MEMORY", SampleSize(100, 10**7, 100))
    printed = qimpute("fill penguins.csv --no-scores")
    assert "sample of 100 rows" in printed.err
    assert pd.read_csv(io.StringIO(printed.out)).notna().all(axis=None)


def test_columns_kinds_and_bounds_reach_the_imputer(qimpute):
    options = "--columns body_mass_g,year --bounds body_mass_g=:3000 --kind year=label"
    printed = qimpute(f"fill penguins.csv --no-scores {options}")
    filled = pd.read_csv(io.StringIO(printed.out))
    assert "Filled 2 of 19 gaps" in printed.err
    assert filled["sex"].isna().sum() == 11
    assert filled["body_mass_g"][[3, 271]].max() <= 3000


def test_a_decision_is_printed_once(qimpute):
    Path("in.csv").write_text("a,void,b\n" + "".join(f"{i},,{i % 3}\n" for i in range(30)))
    lines = qimpute("fill in.csv").err.splitlines()
    assert len([line for line in lines if line.startswith("- ") and "void" in line]) == 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fill absent.csv -o out.csv", "absent.csv: No such file"),
        ("draw . -o out.csv", "is a folder"),
        ("fill penguins.csv -o penguins.csv", "also an input"),
        ("fit penguins.csv -o ./penguins.csv", "also an input"),
        ("fill penguins.csv -o nowhere/out.csv", "does not exist"),
        ("fill penguins.csv -o out.xls", "Cannot write .xls"),
        ("fill penguins.csv -o out.csv --columns sexx", "Did you mean 'sex'"),
        ("fill penguins.csv -o out.csv --kind sex=colour", "--kind takes"),
        ("fill penguins.csv -o out.csv --kind sex=float", "sex"),
        ("fill penguins.csv -o out.csv --bounds year=9:1", "--bounds takes"),
        ("fill penguins.csv -o out.csv --encoding klingon", "Unknown encoding"),
        ("fill penguins.csv -o out.csv --separator ::", "--separator takes"),
        ("fill penguins.csv -o out.csv --ansatz cubic", "cubic"),
        ("fill penguins.csv -o out.csv --model penguins.csv", "model"),
        ("fill penguins.csv -o out.csv --model m.qic --max-gates 3", "--max-gates cannot change"),
    ],
)
def test_bad_input_gets_one_line_and_no_file(line, message, qimpute, penguins_path):
    printed = qimpute(line, code=1)
    assert printed.err.startswith("qimpute: ")
    assert message in printed.err
    assert printed.err.count("\n") == 1
    assert {p.name: p.read_bytes() for p in Path().iterdir()} == {
        "penguins.csv": penguins_path.read_bytes()
    }


def test_cells_cannot_steer_the_terminal(qimpute):
    Path("in.csv").write_text("a,b\n1,1\n2,\x1b[2J\n3,3\n4,\n".replace("b", "\x1b[31mb"))
    summary = qimpute("fill in.csv").err
    assert "\x1b" not in summary
    assert "\\x1b[31mb" in summary


def test_the_example_is_filled_through_a_pipe_without_pandas(qimpute):
    script = """
import sys

class NoPandas:
    def find_spec(self, name, *rest):
        if name in ("pandas", "polars"):
            raise ModuleNotFoundError(name)

sys.meta_path.insert(0, NoPandas())
from qimpute.cli.main import run
run()
"""
    example = qimpute("example").out
    command = [sys.executable, "-c", script, "fill", "-"]
    done = subprocess.run(command, input=example, capture_output=True, text=True, check=True)
    assert done.stdout == qimpute("fill penguins.csv -q").out != example


def test_help_imports_nothing_heavy():
    script = "import sys; from qimpute.cli.main import main; main(['--help']); print(*sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "fill" in printed
    assert not {"numpy", "pyarrow", "rich", "sklearn"} & set(printed)


def test_a_model_that_names_its_columns_by_position_fills_them(qimpute, penguins):
    QuantumImputer(columns=[6]).fit(penguins).save("model.qic")
    qimpute("fill penguins.csv --model model.qic -o out.csv")
    gaps = pd.read_csv("out.csv").isna().sum()
    assert (gaps["sex"], gaps["body_mass_g"]) == (0, 2)


def test_the_summary_gives_the_rows_that_a_wide_table_is_fitted_on(qimpute, monkeypatch):
    size = SampleSize(rows=1000, cells=1200, rows_when_wide=10)
    monkeypatch.setattr("qimpute.fitting.training_rows.TRAINING_SIZE", size)
    monkeypatch.setattr("qimpute.fitting.training_rows._MIN_OBSERVED", 1)
    # Five numbers, two labels of three levels and a yes/no make twelve features.
    assert "sample of 100 rows" in qimpute("fill penguins.csv -o out.csv").err


def test_no_command_imports_scikit_learn(qimpute):
    lines = ["fit penguins.csv -o m.qic", "fill penguins.csv --model m.qic -o a.csv"]
    lines += ["fill penguins.csv -o b.csv", "draw penguins.csv -m 2 -o c.csv"]
    lines += ["evaluate penguins.csv", "export m.qic --column sex -o d.json"]
    script = (
        "import sys; from qimpute.cli.main import main;"
        f"assert not any(main(line.split()) for line in {lines});"
        "assert 'sklearn' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


@pytest.mark.parametrize("gaps", [[], ["c7"]])
def test_a_wide_file_gets_circuits_only_for_its_gaps(gaps, qimpute, monkeypatch):
    from qimpute.fills import training

    fitted, fit_column = [], training.fit_column
    monkeypatch.setattr(
        training, "fit_column", lambda *given: fitted.append(given[0].name) or fit_column(*given)
    )
    table = pd.DataFrame({f"c{j}": [i + j + 0.5 for i in range(30)] for j in range(300)})
    table.loc[15, gaps] = None
    table.to_csv("in.csv", index=False)
    qimpute("fill in.csv -o out.csv")
    assert set(fitted) == set(gaps)
    assert pd.read_csv("out.csv").loc[15, "c7"] == pytest.approx(22.5, abs=1)


def test_weights_give_the_fills_of_the_library(qimpute, penguins):
    weights = 1 + penguins.index % 7 * 2.5
    penguins.assign(w=weights).to_parquet("in.parquet")
    assert "weighted by 'w'" in qimpute("fill in.parquet -o out.parquet --weights w").err
    expected = QuantumImputer().fit_transform(penguins, sample_weight=weights).assign(w=weights)
    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet"), expected)

    qimpute("fit in.parquet -o model.qic --weights w --predictors w,species")
    penguins.assign(w=weights.where(weights > 1)).to_parquet("new.parquet")
    qimpute("fill new.parquet -o out.parquet --model model.qic")
    assert pd.read_parquet("out.parquet").isna().any().loc[lambda it: it].index.tolist() == ["w"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--weights weight", "no column 'weight'"),
        ("--weights island", "does not hold numbers"),
        ("--weights body_mass_g", "'body_mass_g' has a gap"),
        ("--weights year --columns year,sex", "never filled"),
        ("--weights year --model model.qic", "--weights cannot change a saved model"),
    ],
)
def test_bad_weights_are_refused(qimpute, flags, message):
    assert message in qimpute(f"fill penguins.csv {flags}", code=1).err


def test_a_long_file_is_read_and_filled_alike_on_one_core_and_on_two(qimpute):
    long = cells("penguins.csv").sample(12_000, replace=True, random_state=0)
    long.assign(island=" " + long.island).to_csv("long.csv", index=False)
    summaries = [qimpute(f"fill long.csv -o {jobs}.csv --jobs {jobs}").err for jobs in (1, 2)]
    assert summaries[0] == summaries[1]
    assert Path("1.csv").read_bytes() == Path("2.csv").read_bytes()
    assert not (cells("2.csv") == "NA").any(axis=None)
