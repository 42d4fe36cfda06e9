import json
from datetime import date, datetime
from decimal import Decimal
from zipfile import ZipFile

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from openpyxl.chart import BarChart, Reference
from openpyxl.styles import Font

from qimpute import QimputeError
from qimpute.files.formats import parquet
from qimpute.files.table_file import open_table


def test_parquet_keeps_its_schema_metadata_and_compression(tmp_path, fill, monkeypatch):
    monkeypatch.setattr(parquet, "BATCH_CELLS", 1)
    rows = {
        "small": pa.array([1, None, -99], pa.int8()),
        "ratio": pa.array([0.5, float("nan"), None], pa.float32()),
        "level": pa.array(["NA", None, "b"]).dictionary_encode(),
        "price": pa.array([Decimal("1.50"), None, None]),
        "view": pa.array(["a", None, "b"], pa.string_view()),
        "tags": pa.array([[1], None, []]),
    }
    table = pa.concat_tables([pa.table(rows, metadata={"owner": "lab"})] * 700)
    pq.write_table(table, tmp_path / "in.parquet", compression="zstd", row_group_size=1500)
    values = {"small": 7, "ratio": 0.25, "level": "b", "view": "b", "price": Decimal("2.25")}
    output = fill(tmp_path / "in.parquet", values, missing=["-99"])

    written = pq.read_table(output)
    assert written.schema.equals(pq.read_schema(tmp_path / "in.parquet"), check_metadata=True)
    assert pq.read_metadata(output).row_group(0).column(0).compression == "ZSTD"
    assert written.to_pydict() == {
        "small": [1, 7, 7] * 700,
        "ratio": [0.5, 0.25, 0.25] * 700,
        "level": ["NA", "b", "b"] * 700,
        "price": [Decimal("1.50"), Decimal("2.25"), Decimal("2.25")] * 700,
        "view": ["a", "b", "b"] * 700,
        "tags": [[1], None, []] * 700,
    }


def test_json_changes_only_the_values_that_are_filled(fill):
    text = (
        '{"a": 1.50, "b": "x", "c": {"a": null}, "d": true}\r\n\r\n'
        '{"b":null,"a":NaN,"d":null}\n'
        '{"a": 2.25}\n{}'
    )
    assert fill(text, {"a": 2.0, "b": "x", "d": "true"}, "in.jsonl").read_bytes().decode() == (
        '{"a": 1.50, "b": "x", "c": {"a": null}, "d": true}\r\n\r\n'
        '{"b":"x","a":2.00,"d":true}\n'
        '{"a": 2.25, "b": "x", "d": true}\n{"a":2.00,"b":"x","d":true}'
    )


def test_a_json_array_stays_one_and_numbers_in_quotes_stay_in_quotes(fill):
    text = json.dumps([{"a": "1.5"}, {"a": None}], indent=2)
    written = fill(text, {"a": 1.5}, "in.json", mark=True).read_text()
    assert json.loads(written) == [{"a": "1.5", "a_filled": False}, {"a": "1.5", "a_filled": True}]


def test_broken_json_is_refused_by_line(read):
    with pytest.raises(QimputeError, match="Line 2 is not a JSON record"):
        read('{"a": 1}\n{"a": oops}\n', "in.jsonl")


@pytest.fixture(params=[False, True], ids=["1900", "1904"])
def workbook(tmp_path, request):
    book = openpyxl.Workbook()
    if request.param:
        book.epoch = datetime(1904, 1, 1)
    book.active.title = "Notes"
    book.active["A1"] = "Read me"
    sheet = book.create_sheet("Data")
    sheet["B1"] = "Trial results"
    sheet.append([None, "group", "share", "day", "ok", "twice"])
    sheet.append([None, "=x<y", 0.25, date(2024, 1, 31), True, "=C3*2"])
    sheet.append([None, None, "#N/A", None, None, "=C4*2"])
    sheet.append([None, "b", 0.75, date(2024, 3, 1), False, 1.5])
    sheet.append([None, "Total", "=SUM(C3:C5)"])
    sheet["B3"].data_type = "s"
    sheet["B4"].font = Font(bold=True)
    sheet["C3"].number_format = sheet["C5"].number_format = "0%"
    chart = BarChart()
    chart.add_data(Reference(sheet, 3, 3, 3, 5))
    sheet.add_chart(chart, "J2")
    book.save(tmp_path / "in.xlsx")
    return tmp_path / "in.xlsx"


def test_a_workbook_is_filled_in_place(workbook, fill):
    values = {"group": "=x<y", "share": 0.504, "day": date(2024, 2, 9), "ok": "TRUE", "twice": 1.5}
    output = fill(workbook, values, mark=True)

    sheet = openpyxl.load_workbook(output)["Data"]
    assert [c.value for c in sheet[4]][1:] == [
        *("=x<y", 0.5, datetime(2024, 2, 9), True, "=C4*2"),
        *(1, 1, 1, 1),
    ]
    assert (sheet["B4"].data_type, sheet["F4"].data_type) == ("s", "f")
    assert sheet["B4"].font.bold
    assert sheet["C4"].number_format == "0%"
    assert (sheet["G2"].value, sheet["D6"].value) == ("group_filled", None)
    with ZipFile(workbook) as old, ZipFile(output) as new:
        assert new.namelist() == old.namelist()
        changed = {name for name in old.namelist() if old.read(name) != new.read(name)}
    assert changed - {"xl/workbook.xml"} == {"xl/worksheets/sheet2.xml"}


def test_the_sheet_is_reported_and_can_be_chosen(workbook, read):
    assert "'Data'" in read(workbook)[1]
    assert read(workbook, sheet="Notes")[0] == {"Read me": []}
    with pytest.raises(QimputeError, match=r"no sheet 'Dat'\. It has Notes, Data"):
        read(workbook, sheet="Dat")


def test_a_far_stray_cell_is_refused_before_the_sheet_is_expanded(tmp_path, read):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = "x"
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(QimputeError, match="reaches to XFD1000000"):
        read(tmp_path / "far.xlsx")


def test_spss_keeps_labels_and_user_missing_codes(tmp_path, fill):
    days = [date(2024, 1, 1), None, date(2024, 1, 3), date(2024, 1, 4), date(2024, 1, 5)]
    frame = pd.DataFrame({"q": [1, 2, 3, 9, None], "s": ["a", "", "b", "a", "b"], "d": days})
    labels = {"q": {1: "low", 2: "mid", 3: "high", 9: "refused"}}
    path = tmp_path / "in.sav"
    pyreadstat.write_sav(
        frame,
        path,
        file_label="Survey",
        column_labels={"q": "Question"},
        variable_value_labels=labels,
        missing_ranges={"q": [9]},
        variable_measure={"q": "ordinal"},
    )
    with open_table(path) as file:
        assert file.kinds == {"q": "ordered"}
        assert file.read()["q"].to_pylist() == [1, 2, 3, None, None]

    output = fill(path, {"q": 2, "s": "b", "d": date(2024, 1, 2)})
    written, meta = pyreadstat.read_sav(output, user_missing=True)
    assert written.to_dict("list") == {
        "q": [1, 2, 3, 9, 2],
        "s": [*"abbab"],
        "d": [date(2024, 1, day) for day in range(1, 6)],
    }
    assert meta.variable_value_labels == labels
    assert meta.missing_ranges == {"q": [{"lo": 9, "hi": 9}]}
    assert (meta.file_label, meta.column_labels[0]) == ("Survey", "Question")
    assert pyreadstat.read_sav(fill(path, {"q": 2}, missing=["q=9"]))[0]["q"][3] == 2


def test_stata_keeps_labels_and_user_missing_codes(tmp_path, fill):
    frame = pd.DataFrame({"q": [1.0, 2.0, "a", None], "x": [0.5, None, 1.5, 2.5]})
    labels = {"q": {1: "no", 2: "yes", "a": "refused"}}
    pyreadstat.write_dta(
        frame, tmp_path / "in.dta", variable_value_labels=labels, missing_user_values={"q": ["a"]}
    )
    output = fill(tmp_path / "in.dta", {"q": 2, "x": 1.0})
    written, meta = pyreadstat.read_dta(output, user_missing=True)
    assert written.to_dict("list") == {"q": [1, 2, "a", 2], "x": [0.5, 1.0, 1.5, 2.5]}
    assert meta.variable_value_labels == labels


def test_a_stata_gap_among_whole_numbers_and_codes_is_read_and_kept_as_one(tmp_path, read, fill):
    path = tmp_path / "in.dta"
    pd.DataFrame({"q": pd.array([1, 77, None], "Int16")}).to_stata(path, write_index=False)
    cell, code_a = b"\x01\x00" + (77).to_bytes(2, "little"), (32_742).to_bytes(2, "little")
    path.write_bytes(path.read_bytes().replace(cell, b"\x01\x00" + code_a))
    assert read(path)[0] == {"q": [1, None, None]}
    for values, last in ({}, "."), ({"q": 5}, "5"):
        written = pd.read_stata(fill(path, values), convert_missing=True)["q"]
        assert [str(cell) for cell in written] == ["1", ".a", last]


SUFFIXES = ["csv", "tsv", "parquet", "xlsx", "jsonl", "json", "sav", "dta", "jsonl.gz"]


@pytest.mark.parametrize("first", SUFFIXES)
def test_any_format_converts_to_any_other(first, fill, read):
    text = "code;x;day;t\n007;1,50;31.01.2024;=1+1\n010;;01.02.2024;a,b\n;2,25;;a,b\n"
    source = fill(text, {"x": 2.0}, "in.txt", to=f"first.{first}")
    for second in SUFFIXES:
        output = fill(source, {"code": "007", "day": date(2024, 2, 1)}, to=f"second.{second}")
        assert read(output)[0] == {
            "code": ["007", "010", "007"],
            "x": [1.5, 2.0, 2.25],
            "day": [date(2024, 1, 31), date(2024, 2, 1), date(2024, 2, 1)],
            "t": ["=1+1", "a,b", "a,b"],
        }, second


def test_conversion_keeps_a_stray_word_and_each_label_as_it_is_spelled(fill):
    output = fill("x,s\n1,a\nlost,A\n,b\n3,a\n", {"x": 2}, to="out.parquet")
    assert pq.read_table(output).to_pydict() == {"x": ["1", "lost", "2", "3"], "s": [*"aAba"]}


def test_stored_booleans_stay_booleans(fill):
    output = fill('{"a": true}\n{"a": false}\n{}', {"a": "true"}, "in.jsonl", to="out.parquet")
    assert pq.read_table(output)["a"].to_pylist() == [True, False, True]


def test_the_marker_zero_is_not_false(tmp_path, read):
    pq.write_table(pa.table({"n": [0, 1], "b": [False, True]}), tmp_path / "in.parquet")
    assert read(tmp_path / "in.parquet", missing=["0"])[0] == {"n": [None, 1], "b": [False, True]}


def test_damage_to_any_part_of_a_workbook_is_found_on_reading(workbook, read):
    with ZipFile(workbook) as archive:
        theme = archive.getinfo("xl/theme/theme1.xml")
    content = bytearray(workbook.read_bytes())
    content[theme.header_offset + 200] ^= 0xFF
    with pytest.raises(QimputeError, match="damaged"):
        read(bytes(content), "in.xlsx")
