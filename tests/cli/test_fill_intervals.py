"""`qimpute fill --intervals`, read back by other libraries."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from scipy.io import arff

from qimpute import QuantumImputer
from qimpute.files.formats import encoding

NEW = ["mass_low", "mass_high", "day_low", "day_high", "sex_probability"]
RELEASED = Path(__file__).parents[1] / "released"


@pytest.fixture
def table(penguins):
    table = penguins[["species", "flipper_length_mm", "body_mass_g", "sex"]].dropna()
    table = table.set_axis(["species", "flipper", "mass", "sex"], axis=1).reset_index(drop=True)
    days = table["flipper"] + np.random.default_rng(0).integers(20, size=len(table))
    table.insert(3, "day", pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D"))
    for start, name in enumerate(["mass", "day", "sex"]):
        table.loc[start:200:9, name] = None
    return table


def expected_details(table, ends=(0.1, 0.9)):
    imputer, expected = QuantumImputer().fit(table), {}
    for name in ("mass", "day"):
        found = imputer.predict_quantiles(table, name, ends)[table[name].isna()]
        expected[f"{name}_low"], expected[f"{name}_high"] = (found[end] for end in ends)
    chances = imputer.predict_proba(table, "sex")[table["sex"].isna()]
    expected["sex_probability"] = chances.max(axis=1).round(3)
    return pd.DataFrame(expected).reindex(table.index)


def assert_details(found, expected):
    assert list(found.columns[-len(NEW) :]) == NEW
    for name, column in expected.items():
        if name.startswith("day"):
            assert pd.to_datetime(found[name]).astype(column.dtype).equals(column)
        else:
            np.testing.assert_allclose(found[name].astype(float), column)


def write_arff(table, path):
    header = "@relation r\n@attribute species {Adelie,Gentoo,Chinstrap}\n@attribute flipper real\n"
    header += "@attribute mass real\n@attribute day date 'yyyy-MM-dd'\n"
    header += "@attribute sex {male,female}\n@data\n"
    Path(path).write_text(header + table.to_csv(index=False, header=False, na_rep="?"))


def with_text_days(table):
    return table.assign(day=table["day"].dt.strftime("%Y-%m-%d"))


WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "parquet": lambda table, path: table.to_parquet(path),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "jsonl": lambda table, path: with_text_days(table).to_json(path, orient="records", lines=True),
    "sav": lambda table, path: pyreadstat.write_sav(table.fillna({"sex": ""}), path),
    "arff": write_arff,
    "txt": lambda table, path: Path(path).write_text(
        with_text_days(table).fillna(np.nan).to_string(index=False, na_rep="NA") + "\n"
    ),
}
READERS = {
    "csv": pd.read_csv,
    "parquet": pd.read_parquet,
    "xlsx": lambda path: pd.read_excel(path, engine="openpyxl"),
    "jsonl": lambda path: pd.read_json(path, lines=True),
    "sav": lambda path: pyreadstat.read_sav(path)[0],
    "arff": lambda path: pd.DataFrame(arff.loadarff(path)[0]),
    "txt": lambda path: pd.read_csv(path, sep=r"\s+"),
}
CONVERSIONS = [("csv", "parquet"), ("parquet", "csv"), ("csv", "xlsx"), ("xlsx", "jsonl")]


@pytest.mark.parametrize(("source", "target"), [*((it, it) for it in WRITERS), *CONVERSIONS])
def test_each_format_gets_the_intervals_of_the_library(qimpute, table, source, target):
    WRITERS[source](table, f"in.{source}")
    qimpute(f"fill in.{source} -o plain.{target} -q --mark")
    qimpute(f"fill in.{source} -o out.{target} -q --mark --intervals 0.8")
    found = READERS[target](f"out.{target}")
    assert found.drop(columns=NEW).equals(READERS[target](f"plain.{target}"))
    assert_details(found, expected_details(table))


def test_a_saved_model_gives_them_to_a_streamed_file_and_a_folder(qimpute, table, monkeypatch):
    table.to_csv("in.csv", index=False)
    qimpute("fit in.csv -o model.qic -q")
    monkeypatch.setattr(encoding, "CHUNK_BYTES", 1000)
    for target in ("csv", "parquet"):
        qimpute(f"fill in.csv -o out.{target} -q --model model.qic --intervals 0.8")
        assert_details(READERS[target](f"out.{target}"), expected_details(table))
    Path("parts").mkdir()
    table[:250].to_parquet("parts/0.parquet", index=False)
    table[250:].to_parquet("parts/1.parquet", index=False)
    qimpute("fill parts -o filled -q --intervals 0.8")
    assert_details(pd.read_parquet("filled"), expected_details(table))


def test_they_widen_inside_a_run_of_gaps(qimpute):
    walk = np.random.default_rng(0).normal(size=600).cumsum().round(2)
    walk[[100, *range(300, 321)]] = np.nan
    pd.DataFrame({"t": range(600), "y": walk}).to_csv("in.csv", index=False)
    qimpute("fill in.csv -o out.csv -q --time t --intervals 0.9")
    widths = pd.read_csv("out.csv").eval("y_high - y_low").dropna()
    assert len(widths) == 22
    assert widths[310] > 1.5 * widths[100]


def test_they_are_spelled_as_the_file_spells_numbers(qimpute, table):
    table = table.drop(columns="day").assign(mass=table["mass"] / 1000)
    table.to_csv("in.csv", index=False, sep=";", decimal=",", float_format="%.2f")
    lines = qimpute("fill in.csv -q --intervals 0.9").out.splitlines()
    assert lines[0].endswith("sex;mass_low;mass_high;sex_probability")
    assert pd.Series(lines[1:2]).str.fullmatch(r".*male;\d,\d\d;\d,\d\d;").all()
    assert pd.Series(lines[3:4]).str.fullmatch(r".*male;;;0,\d{3}").all()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--intervals 90", "such as 0.9, not 90"),
        ("--intervals 0.9 --backend aer", "noise of --backend"),
    ],
)
def test_bad_requests_are_refused(qimpute, flags, message):
    assert message in qimpute(f"fill penguins.csv {flags}", code=1).err


def test_a_model_of_an_earlier_release_refuses(qimpute):
    paths = RELEASED / "version-2-input.parquet", "--model", RELEASED / "version-2-adaptive.qic"
    printed = qimpute("fill -o out.parquet --intervals 0.9", *map(str, paths), code=1)
    assert "Fit it again" in printed.err
    assert not Path("out.parquet").exists()
