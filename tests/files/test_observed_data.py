"""Whatever was observed reads back the same, through a reader that is not ours."""

import csv
import io
import json
import struct
from datetime import date, datetime, timedelta
from decimal import Decimal

import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import arff

from qimpute import QimputeError
from qimpute.files.table_file import open_table
from qimpute.files.writing import losses

NAMES = ["text", "number", "whole", "day"]
# A text starts with a letter, so that it is no number, no marker and no formula.
TEXTS = st.text("ab é\"',;<&\r\n\t=東", max_size=8).map(lambda text: f"t{text}")
ROWS = st.lists(
    st.tuples(
        TEXTS,
        st.floats(-1e300, 1e300),
        st.integers(-(10**14), 10**14),
        st.dates(date(1900, 3, 1)),
    ),
    min_size=2,
    max_size=5,
)


def write_csv(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([[*NAMES, "gap"], *rows])


def write_jsonl(path, rows):
    records = [dict(zip([*NAMES, "gap"], row, strict=True)) for row in rows]
    path.write_text("\n".join(json.dumps(record, default=str) for record in records))


def write_parquet(path, rows):
    pl.DataFrame(rows, schema=[*NAMES, "gap"], orient="row").write_parquet(path)


def read_csv(path):
    return list(csv.reader(io.StringIO(path.read_bytes().decode(), newline="")))[1:]


def read_stata(path):
    frame = pd.read_stata(path, convert_dates=False)
    days = [date(1960, 1, 1) + timedelta(n) for n in frame["day"]]
    return frame.assign(day=days).to_numpy().tolist()


WRITERS = {"csv": write_csv, "jsonl": write_jsonl, "parquet": write_parquet}
READERS = {
    "csv": read_csv,
    "jsonl": lambda path: [[*json.loads(x).values()] for x in path.read_bytes().splitlines()],
    "parquet": lambda path: pl.read_parquet(path).rows(),
    "xlsx": lambda path: list(openpyxl.load_workbook(path).active.values)[1:],
    "dta": read_stata,
    # No other reader of this format installs with pip, but the dates are pyreadstat's own work.
    "sav": lambda path: pyreadstat.read_sav(path)[0].to_numpy().tolist(),
}


@pytest.mark.parametrize("target", READERS)
@settings(max_examples=12)
@given(rows=ROWS, source=st.sampled_from(list(WRITERS)))
def test_cells_survive_conversion_and_then_a_fill(target, rows, source, folder, fill):
    if target in ("dta", "sav"):
        rows = [(text + "z", *rest) for text, *rest in rows]  # see the test of trailing spaces
    path = folder / f"observed.{source}"
    WRITERS[source](path, [(*rows[0], 1), *((*row, None) for row in rows[1:])])
    converted = fill(path, {}, to=f"converted.{target}")
    for output in converted, fill(converted, {"gap": 1}):
        found = [
            (text, float(number), int(whole), date.fromisoformat(str(day)[:10]))
            for text, number, whole, day, _ in READERS[target](output)
        ]
        assert found == rows
    assert [int(row[-1]) for row in READERS[target](output)] == [1] * len(rows)


@settings(max_examples=15)
@given(numbers=st.lists(st.floats(-1e300, 1e300), min_size=1, max_size=5))
def test_numbers_survive_in_arff_and_out_of_a_workbook(numbers, fill):
    body = "".join(f"{number!r},?\n" for number in numbers) + "0.5,1\n"
    text = f"@relation r\n@attribute x real\n@attribute gap real\n@data\n{body}"
    found, _ = arff.loadarff(fill(text, {"gap": 1}, "in.arff"))
    assert found.tolist() == [(number, 1) for number in (*numbers, 0.5)]
    workbook = fill(text, {}, "in.arff", to="numbers.xlsx")
    assert pl.read_parquet(fill(workbook, {}, to="out.parquet"))["x"].to_list() == [*numbers, 0.5]


def write_int96(path, times, unit="us"):
    table = pa.table({"at": pa.array(times, pa.timestamp(unit)), "n": [None] * len(times)})
    table = table.set_column(1, "n", table["n"].cast(pa.int64()))
    options = {"store_schema": False, "compression": "none", "use_dictionary": False}
    pq.write_table(table, path, use_deprecated_int96_timestamps=True, **options)


@settings(max_examples=15)
@given(times=st.lists(st.datetimes(), min_size=1, max_size=4))
def test_int96_times_of_any_year_keep_their_value_and_their_type(times, folder, fill):
    write_int96(folder / "spark.parquet", times)
    output = fill(folder / "spark.parquet", {"n": 1})
    assert pq.read_metadata(output).schema.column(0).physical_type == "INT96"
    assert pq.read_table(output, coerce_int96_timestamp_unit="us")["at"].to_pylist() == times
    lines = fill(folder / "spark.parquet", {}, to="out.csv").read_text().splitlines()[1:]
    assert [datetime.fromisoformat(line.rstrip(",")) for line in lines] == times


def test_int96_keeps_nanoseconds_and_is_refused_if_it_has_far_dates_too(tmp_path, fill):
    write_int96(path := tmp_path / "in.parquet", [123_456_789, 86_400 * 10**9], "ns")
    assert pl.read_parquet(fill(path, {"n": 1}))["at"].cast(int)[0] == 123_456_789
    second_day, last_day = (struct.pack("<qi", 0, day) for day in (2_440_589, 5_373_484))
    path.write_bytes(path.read_bytes().replace(second_day, last_day))
    with pytest.raises(QimputeError, match=r"INT96 times \(at\)"):
        fill(path, {"n": 1})


def test_far_dates_within_lists_and_records_are_kept(tmp_path, fill):
    far = datetime(9999, 12, 31)
    table = pa.table({"spells": [[{"to": far}], None], "n": [1, None]})
    pq.write_table(table, tmp_path / "in.parquet", use_deprecated_int96_timestamps=True)
    written = pq.read_table(
        fill(tmp_path / "in.parquet", {"n": 1}), coerce_int96_timestamp_unit="us"
    )
    assert written["spells"].to_pylist() == [[{"to": far}], None]


class Shape(pa.ExtensionType):
    def __init__(self):
        super().__init__(pa.binary(), "geoarrow.wkb")

    def __arrow_ext_serialize__(self):
        return b'{"crs": "EPSG:3857"}'

    @classmethod
    def __arrow_ext_deserialize__(cls, storage, details):
        return cls()


def test_parquet_keeps_geometry_and_how_decimals_are_stored(tmp_path, fill):
    point = struct.pack("<BIdd", 1, 1, 4.5, 52.0)
    shapes = pa.ExtensionArray.from_storage(Shape(), pa.array([point, None]))
    table = pa.table({"where": shapes, "price": [Decimal("1.50"), None]})
    path = tmp_path / "in.parquet"
    pq.write_table(table, path, store_schema=False, store_decimal_as_integer=True)
    schema = pq.read_metadata(fill(path, {"price": Decimal("2.25")})).schema
    assert "Geometry(crs=EPSG:3857)" in str(schema)
    assert schema.equals(pq.read_metadata(path).schema)


def test_a_stored_type_that_cannot_be_kept_is_announced(tmp_path):
    prices = {"small": pa.decimal128(5, 2), "large": pa.decimal128(30, 2)}
    table = pa.table({name: pa.array([1], type_) for name, type_ in prices.items()})
    pq.write_table(table, path := tmp_path / "in.parquet", store_decimal_as_integer=True)
    with open_table(path) as file:
        assert losses(file, "out.parquet") is None
    # Byte 0x25 starts the field of an old-style annotation, and 0x08 is ENUM's.
    pq.write_table(pa.table({"suit": ["x"]}), path, store_schema=False)
    as_text, as_enum = b"suit\x25\x00\x4c\x1c", b"suit\x25\x08\x4c\x4c"
    path.write_bytes(path.read_bytes().replace(as_text, as_enum))
    with open_table(path) as file:
        assert losses(file, "out.parquet") == "The output does not keep the stored type of 'suit'."


def test_what_a_conversion_drops_is_announced(saved):
    text = "Prices\n\nitem,price\ntea ,$5\njam,$7\nTotal,$12\n"
    with open_table(saved(text)) as file:
        assert losses(file, "out.csv") is None
        assert losses(file, "out.sav") == (
            "The output does not keep the rows above the table, totals and notes, the units in "
            "the cells of 'price', spaces at the end of a text."
        )


def test_spaces_that_pad_every_cell_are_not_converted(fill):
    output = fill("n, kind\n1, a\n2, b\n3,\n", {"kind": "a"}, to="out.parquet")
    assert pl.read_parquet(output)["kind"].to_list() == ["a", "b", "a"]


@pytest.mark.parametrize("suffix", ["xlsx", "sav", "dta", "jsonl"])
def test_a_value_that_a_format_cannot_hold_is_written_as_text(suffix, tmp_path, fill):
    cells = {
        "big": pa.array([2**53 + 1]),
        "exact": pa.array([Decimal("0.12345678901234567891")]),
        "fine": pa.array([1_000_000_001], pa.timestamp("ns")),
        "zoned": pa.array([0], pa.timestamp("s", "UTC")),
    }
    pq.write_table(pa.table(cells), tmp_path / "in.parquet")
    reader = (READERS | {"dta": lambda path: pd.read_stata(path).to_numpy()})[suffix]
    [[big, exact, fine, zoned]] = reader(fill(tmp_path / "in.parquet", {}, to=f"out.{suffix}"))
    assert (int(big), exact) == (2**53 + 1, "0.12345678901234567891")
    assert fine == "1970-01-01 00:00:01.000000001"
    assert datetime.fromisoformat(zoned).isoformat() == "1970-01-01T00:00:00+00:00"


def test_spss_keeps_string_widths_far_dates_and_long_times(tmp_path, fill, read):
    seconds = (datetime(2024, 1, 2) - datetime(1582, 10, 14)).total_seconds()
    columns = {
        "site": ["é", "ab", "ab"],
        "essay": ["", "x", "y"],
        "seen": [7e12, seconds + 0.25, None],
        "took": [90_000.0, 60.0, 60.0],
    }
    formats = {"site": "A40", "essay": "A300", "seen": "DATETIME20", "took": "TIME8"}
    padded = pd.DataFrame(columns).assign(site=["é", "ab", "ab".ljust(40)])
    padded.loc[1, "essay"] = "x".ljust(300)
    pyreadstat.write_sav(padded, path := tmp_path / "in.sav", variable_format=formats)
    assert "seen: kept, but neither used nor filled: '223403-12-15" in read(path)[1]

    output = fill(path, {"seen": datetime(2024, 1, 2)})
    written, meta = pyreadstat.read_sav(output, disable_datetime_conversion=True)
    assert written.to_dict("list") == columns | {"seen": [7e12, seconds + 0.25, seconds]}
    assert meta.original_variable_types == formats
    assert fill(path, {}, to="out.csv").read_text().splitlines()[1].startswith("é,,223403-12-15")


def test_an_empty_stata_column_of_whole_numbers_stays_numbers(tmp_path, fill):
    frame = pd.DataFrame({"none": pd.array([None, None], "Int8"), "x": [1.5, None]})
    frame.to_stata(tmp_path / "in.dta", write_index=False)
    written = pd.read_stata(fill(tmp_path / "in.dta", {"x": 2.5}))
    assert (written["none"].dtype.kind, written["x"].tolist()) == ("f", [1.5, 2.5])
