"""Packed files, ARFF, the formats that are only read, and those that are refused by name."""

import bz2
import io
import lzma
import pickle
import sqlite3
import tarfile
from datetime import date
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest

from qimpute import QimputeError
from qimpute.files.formats.sheets import sheet_xml, xlsx

TEXT = b"a,b\n1,x\n,y\n"
FILLED = b"a,b\n1,x\n1,y\n"


def zipped(files):
    with ZipFile(content := io.BytesIO(), "w", ZIP_DEFLATED) as archive:
        for name, member in files.items():
            archive.writestr(name, member)
    return content.getvalue()


def unzipped(content):
    with ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


PACKINGS = {
    "bz2": (bz2.compress, bz2.decompress),
    "xz": (lzma.compress, lzma.decompress),
    "zst": (
        lambda content: pa.compress(content, "zstd", asbytes=True),
        lambda content: pa.input_stream(pa.py_buffer(content), "zstd").read(),
    ),
    "zip": (lambda content: zipped({"t": content}), lambda content: unzipped(content)["out.csv"]),
}


@pytest.mark.parametrize("suffix", PACKINGS)
def test_packing_is_read_by_content_and_written_by_name(suffix, fill, read):
    pack, unpack = PACKINGS[suffix]
    assert unpack(fill(pack(TEXT), {"a": 1}, to=f"out.csv.{suffix}").read_bytes()) == FILLED
    for inner in "parquet", "xlsx":
        packed = pack(fill(TEXT, {}, to=f"out.{inner}").read_bytes())
        assert read(packed, f"in.{inner}.{suffix}")[0] == {"a": [1, None], "b": ["x", "y"]}
    with pytest.raises(QimputeError, match="damaged"):
        read(pack(TEXT * 50)[:-12])


def test_an_archive_gives_its_largest_table_or_the_one_that_is_named(read, fill):
    files = {
        "README.txt": "words " * 99,
        "d/big.csv": TEXT,
        "small.csv": "c\n1\n",
        "d/._big.csv": "?" * 99,
    }
    columns, notes = read(zipped(files), "in.zip")
    assert list(columns) == ["a", "b"]
    assert "'d/big.csv'" in notes
    assert read(zipped(files), "in.zip", sheet="small.csv")[0] == {"c": [1]}
    assert unzipped(fill(zipped(files), {"a": 1}, "in.zip").read_bytes()) == {"out.csv": FILLED}
    with pytest.raises(QimputeError, match=r"no file 'tiny\.csv'"):
        read(zipped(files), "in.zip", sheet="tiny.csv")


ARFF = """\
% Birds, counted by hand, in spring
@RELATION birds
@attribute 'wing span' REAL
@attribute ring {1,2,10}
@attribute call { NA, 'it\\'s, loud', na}
@DATA
1.5,1,NA % the first
?, 10, 'it\\'s, loud', {2}
% a pause
2.5 ? na
{0 3.5, 2 ?}
"""


def test_arff_is_read_by_its_declarations_and_filled_in_place(read, fill):
    assert read(ARFF, "in.txt")[0] == {
        "wing span": [1.5, None, 2.5, 3.5],
        "ring": ["1", "10", None, "1"],
        "call": ["NA", "it's, loud", "na", None],
    }
    values = {"wing span": 2.0, "ring": "10", "call": "it's, loud"}
    expected = ARFF.replace("?,", "2.0,").replace("? ", "10 ").replace("?}", "'it\\'s, loud'}")
    assert fill(ARFF, values, "in.arff").read_text() == expected
    assert read(fill(ARFF, values, "in.arff", mark=True))[0]["call_filled"] == [*"0001"]
    with pytest.raises(QimputeError, match="Line 12 does not hold one value"):
        read(ARFF + "1,2\n", "in.arff")
    with pytest.raises(QimputeError, match=r"End the output's name in \.csv"):
        fill(TEXT, {}, to="out.arff")


def test_sas_transport_is_read_with_its_dates_and_written_as_another_format(tmp_path, fill):
    frame = pd.DataFrame({"AGE": [30, None], "ARM": ["a", ""], "SEEN": [23_407.0, None]})
    path = tmp_path / "in.xpt"
    pyreadstat.write_xport(frame, path, variable_format={"SEEN": "DATE9."}, file_format_version=5)
    output = fill(path, {"AGE": 31, "ARM": "a", "SEEN": date(2024, 2, 2)}, to="plain")
    assert output.read_text() == "AGE,ARM,SEEN\n30,a,2024-02-01\n31,a,2024-02-02\n"
    with pytest.raises(QimputeError, match=r"Cannot write \.xpt files.*\.parquet or \.csv"):
        fill(path, {})


@pytest.mark.parametrize("name", ["plots.xls", "plots.ods", "plots.sas7bdat"])
def test_a_format_that_is_only_read_is_converted(name, fill):
    """The files were written from this table by xlwt, odfpy and R's haven."""
    output = fill(Path(__file__).with_name(name), {"area": 2.0}, to="out.csv")
    assert pd.read_csv(output).to_dict("list") == {
        "crop": ["rye", "oats", "rye"],
        "area": [1.5, 2, 2.5],
        "sown": ["2024-03-01", "2024-03-02", "2024-03-03"],
    }


def test_other_formats_are_refused_by_name_whatever_they_are_called(tmp_path, read):
    database = sqlite3.connect(":memory:")
    database.execute("create table t (a)")
    np.save(array := io.BytesIO(), np.arange(3))
    with pa.ipc.new_file(feather := io.BytesIO(), pa.schema([("a", pa.int8())])):
        pass
    with tarfile.open(fileobj=(tar := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("t.csv"))
    contents = {
        "SQLite": database.serialize(),
        "NumPy": array.getvalue(),
        "Feather": feather.getvalue(),
        "tar archive": tar.getvalue(),
        "pickle": pickle.dumps([1, 2, 3]),
    }
    database.close()
    for name, content in contents.items():
        with pytest.raises(QimputeError, match=f"{name}.*not read. Save the table as"):
            read(content)
    for name, file_name in {"dBase": "in.dbf", "NumPy": "in.npz", "Numbers": "a.numbers"}.items():
        with pytest.raises(QimputeError, match=name):
            read(b"\x03\x7c" if name == "dBase" else zipped({"part": b"\x01\x02"}), file_name)


@pytest.fixture
def parts():
    book = openpyxl.Workbook()
    for row in ["a", "b"], [1, "x"], [None, "y"]:
        book.active.append(row)
    book.save(content := io.BytesIO())
    return unzipped(content.getvalue())


def test_a_workbook_is_found_by_its_links_and_not_by_its_names(parts, fill):
    def moved(text):
        return text.replace(b"xl/", b"Book/").replace(b"workbook.xml", b"main.xml")

    content = zipped({moved(name.encode()).decode(): moved(part) for name, part in parts.items()})
    # The first local header's time, which then differs from that in the archive's index.
    content = content[:10] + b"\x01\x02" + content[12:]
    sheet = openpyxl.load_workbook(fill(content, {"a": 1}, "in.xlsx")).active
    assert list(sheet.values) == [("a", "b"), (1, "x"), (1, "y")]


def test_a_dense_sheet_is_refused_before_its_cells_are_parsed(parts, read, monkeypatch):
    monkeypatch.setattr(xlsx, "MAX_SHEET_CELLS", 1000)
    monkeypatch.delattr(sheet_xml, "scan")
    rows = ("<row>" + "<c><v>1</v></c>" * 50 + "</row>") * 21
    parts["xl/worksheets/sheet1.xml"] = f"<worksheet><sheetData>{rows}</sheetData></worksheet>"
    with pytest.raises(QimputeError, match="limit of 1,000 cells"):
        read(zipped(parts), "in.xlsx")
