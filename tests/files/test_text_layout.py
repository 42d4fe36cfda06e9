import codecs
import csv
import gzip
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qimpute import QimputeError
from qimpute.files.formats import encoding, tokens

PLAIN = "town,size,age\nKöln,1.5,30\nBonn,@,41\nKöln,2.5,52\nUlm,3.5,63\n"
COLUMNS = {
    "town": ["Köln", "Bonn", "Köln", "Ulm"],
    "size": [1.5, None, 2.5, 3.5],
    "age": [30, 41, 52, 63],
}
VARIANTS = {
    "plain": lambda text: text,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-le"),
    "cp1252": lambda text: text.encode("cp1252"),
    "stray byte": lambda text: text.encode().replace("ö".encode(), b"\xf6", 1),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "mixed line ends": lambda text: text.replace("\n", "\r\n", 2),
    "no final line end": lambda text: text.rstrip(),
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "pipes": lambda text: text.replace(",", "|"),
    "aligned": lambda text: text.replace(",", "   "),
    "padded": lambda text: text.replace(",", ", "),
    "quoted": lambda text: '"' + text.replace(",", '","').replace("\n", '"\n"')[:-1],
    "sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "title": lambda text: "Towns of the Rhine\n\n" + text,
    "title with separators": lambda text: "Towns,,\n,,\n" + text,
    "comments": lambda text: "# Exported: 2021-05-28\n# Source: a, b\n" + text,
    "export details": lambda text: "Source,Census\nExported,2021-05-28\n\n" + text,
    "group names": lambda text: "Place,Measures,\n" + text,
    "units": lambda text: text.replace("age\n", "age\n,km,years\n"),
    "blank rows": lambda text: text.replace("41\n", "41\n\n  \n,,\n") + ",,\n\n",
    "trailing separator": lambda text: text.replace("\n", ",\n"),
    "total": lambda text: text + "Total,,186\n",
    "footnote": lambda text: text + "\nSource: census,,\n",
    "end-of-file mark": lambda text: text + "\x1a",
    "code fence": lambda text: f"```csv\n{text}```\n",
}


@pytest.mark.parametrize("variant", VARIANTS.values(), ids=VARIANTS)
def test_a_variant_reads_the_same_and_only_its_gap_changes(variant, read, fill):
    with_gap, expected = (variant(PLAIN.replace("@", cell)) for cell in ("NA", "2.0"))
    assert read(with_gap)[0] == COLUMNS
    written = fill(with_gap, {"size": 2.04}).read_bytes()
    assert written == (expected.encode() if isinstance(expected, str) else expected)


@pytest.mark.parametrize(
    ("code_page", "words"),
    [
        ("cp1251", ["Москва", "Нижний Новгород", "Санкт-Петербург"]),
        ("cp932", ["東京都のデータ", "おおさか", "ソフトウェア表"]),
        ("gbk", ["北京市", "上海市", "中华人民共和国", "浙江省"]),
        ("cp949", ["서울특별시", "부산광역시", "대한민국"]),
    ],
)
def test_code_pages_are_found_and_kept(code_page, words, read, fill):
    text = "place,n\n" + "".join(f"{word},1\n" for word in words) + "@,2\n"
    content = text.replace("@", "").encode(code_page)
    columns, notes = read(content)
    assert columns["place"] == [*words, None]
    assert "--encoding" in notes
    written = fill(content, {"place": words[0]}).read_bytes()
    assert written == text.replace("@", words[0]).encode(code_page)


def test_gzip_is_read_by_content_and_written_by_name(fill):
    packed = gzip.compress(b"a,b\n1,x\n,y\n")
    assert gzip.decompress(fill(packed, {"a": 1}, "in.csv.gz").read_bytes()) == b"a,b\n1,x\n1,y\n"
    assert fill(packed, {"a": 1}, to="out.csv").read_bytes() == b"a,b\n1,x\n1,y\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1.5,x\n2.5,y\n3.5,x\n", {"column_1": [1.5, 2.5, 3.5], "column_2": ["x", "y", "x"]}),
        ("y,n\ny,y\nn,n\ny,n\nn,y\n", {"column_1": [*"yynyn"], "column_2": [*"nynny"]}),
        ("land,2020,2021\nA,1,2\nB,3,4\n", {"land": ["A", "B"], "2020": [1, 3], "2021": [2, 4]}),
        ("0,1,2\n.5,.6,.7\n", {"0": [0.5], "1": [0.6], "2": [0.7]}),
        ("x,x,,x.1\n1,2,3,4\n", {"x": [1], "x.2": [2], "column_3": [3], "x.1": [4]}),
        (",x\n0,5\n1,6\n", {"column_1": [0, 1], "x": [5, 6]}),
        ('"x" "y"\n"1" 5 7\n"2" 6 8\n', {"column_1": [1, 2], "x": [5, 6], "y": [7, 8]}),
        ("x\n1\n\n3\n\n", {"x": [1, None, 3]}),
        ("x\n1,5\n2,25\n3\n", {"x": [1.5, 2.25, 3]}),
        ("name\nAnn Lee\nBo Li\n", {"name": ["Ann Lee", "Bo Li"]}),
        ("a,b\n", {"a": [], "b": []}),
        ('a,b\n5" disk,1\n"x,y",2\n', {"a": ['5" disk', "x,y"], "b": [1, 2]}),
        ("a,b\nTotal,1\nMen,2\nTotal,3\n", {"a": ["Total", "Men", "Total"], "b": [1, 2, 3]}),
        ("a,b\nx,1\ny,\n", {"a": ["x", "y"], "b": [1, None]}),
        (
            "a,b,c,d,e\nx,,,,\ny,2,3,4,5\n",
            {"a": ["x", "y"], "b": [None, 2], "c": [None, 3], "d": [None, 4], "e": [None, 5]},
        ),
    ],
)
def test_headers_and_odd_shapes(text, expected, read):
    assert read(text)[0] == expected


def test_flags_overrule_what_is_found(read):
    assert read("5,7\n6,8\n", header=True)[0] == {"5": [6], "7": [8]}
    assert read("a,b\nc,d\n", header=False)[0] == {"column_1": ["a", "c"], "column_2": ["b", "d"]}
    assert read("x,y\na,b\n1,2\n", skip=1)[0] == {"a": [1], "b": [2]}
    assert read("a:b\nx:y\n", separator=":")[0] == {"a": ["x"], "b": ["y"]}
    assert read("a\nŁódź\n".encode("cp1250"), encoding="cp1250")[0] == {"a": ["Łódź"]}


def test_short_rows_are_reported_and_extended_only_as_needed(read, fill):
    text = "a,b,c\n1,2\n4\n7,8,9\n1,2,3\n"
    assert "first at line 2" in read(text)[1]
    assert fill(text, {"c": 5}).read_text() == "a,b,c\n1,2,5\n4,,5\n7,8,9\n1,2,3\n"
    assert fill(text, {"b": 5}).read_text() == "a,b,c\n1,2\n4,5\n7,8,9\n1,2,3\n"
    marked = fill(text, {"b": 5}, mark=True).read_text()
    assert marked == "a,b,c,b_filled\n1,2,,0\n4,5,,1\n7,8,9,0\n1,2,3,0\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("\n \n", "is empty"),
        (codecs.BOM_UTF8, "is empty"),
        ('a,b\n"x\ny",1\n2,3,4\n5,6\n', "Line 4 has 3 cells"),
        ('a,b\n1,2\n3,"oops\n4,5\n', "line 3 is never closed"),
        (bytes(range(256)) * 20, "not a text"),
        (gzip.compress(b"a,b\n1,2\n" * 100, mtime=0)[:-9], "damaged"),
        ("<!DOCTYPE html><p>Not found", "web page"),
        (b"PAR1\x15 cut short", "damaged"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"$FL2 cut short", "damaged"),
        ("x," * 60_000, "limit is 20,000"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_a_bad_file_gets_its_name_and_the_cause(content, message, read):
    with pytest.raises(QimputeError, match=rf"in\.csv: .*{message}"):
        read(content)


def test_an_endless_row_is_refused_before_it_is_all_read(monkeypatch):
    def endless():
        yield b'a,b\n1,"'
        while True:
            yield b"x" * 100

    monkeypatch.setattr(tokens, "MAX_ROW_BYTES", 1000)
    with pytest.raises(QimputeError, match="row at line 2 is longer"):
        list(tokens.blocks(endless(), ","))


@settings(max_examples=100)
@given(
    rows=st.lists(st.lists(st.text('ab,"\r\n é', max_size=5), min_size=2, max_size=4), min_size=1),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    size=st.integers(1, 40),
)
def test_cells_are_those_of_the_csv_module_wherever_chunks_end(rows, quoting, size):
    buffer = io.StringIO()
    csv.writer(buffer, quoting=quoting).writerows(rows)
    text = buffer.getvalue().encode()
    found = list(tokens.blocks((text[i : i + size] for i in range(0, len(text), size)), ","))
    assert b"".join(block.text for block in found) == text
    assert [n for block in found for n in block.widths] == [len(row) for row in rows]
    assert [c for block in found for c in block.cells.to_pylist()] == [c for r in rows for c in r]


@pytest.mark.parametrize("code", ["utf-8", "utf-16", "cp1252"])
def test_a_file_of_many_chunks_is_typed_from_all_of_them(code, monkeypatch, read, fill):
    monkeypatch.setattr(encoding, "CHUNK_BYTES", 255)
    body = "".join(f'{i},01/02/2024,"a\r\nb"\r\n' for i in range(100))
    text = f"Title\r\nn,day,t\r\n{body}@,01/02/2024,é\r\n0.25,31/01/2024,é\r\nTotal,,\r\n"
    columns, _ = read(text.replace("@", "").encode(code))
    assert columns["n"] == [*range(100), None, 0.25]
    assert columns["day"][0].month == 2
    written = fill(text.replace("@", "").encode(code), {"n": 1.256}).read_bytes()
    assert written == text.replace("@", "1.26").encode(code)
