"""Rows round the table, markers among numbers, and columns aligned with spaces."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from qimpute import QimputeError
from qimpute.files.formats import encoding, tokens
from qimpute.files.table_file import open_table

HEADER = "who,visits,pet,spend\n"
BODY = "".join(f"guest {i},{i},{['cat', 'dog'][i % 2]},{i}.5\n" for i in range(12))


@pytest.mark.parametrize(
    "headings",
    [
        'Who,How often?,Pet?,Cost?\n"{""Id"":1}","{""Id"":2}","{""Id"":3}","{""Id"":4}"\n',
        "text,int,text,float\n,per year,,euros\n",
        ",Open-Ended Response,Response,\n",
    ],
)
def test_rows_unlike_their_columns_are_headings(headings, read):
    assert read(HEADER + headings + BODY)[0] == read(HEADER + BODY)[0]


def test_a_subheading_over_labels_is_found_and_names_the_ticks_of_a_question(read):
    body = "".join(
        f"{i},{'yn'[i % 2]},{'ab'[i % 3 > 0]},Bus,{'Tram' * (i % 2)}\n" for i in range(12)
    )
    columns, notes = read("id,Q1,Q2,Q3,\n,Response,Response,Bus,Tram\n" + body)
    assert list(columns) == ["id", "Q1", "Q2", "Q3", "Tram"]
    assert columns["id"] == list(range(12))
    assert "Row 2 is read as units or subheadings" in notes


@pytest.mark.parametrize("row", ["x,-,cat,-", "x,,fish,", "x,lost,cat,lost", "x,,,"])
def test_an_odd_first_row_is_data(row, read):
    assert len(read(f"{HEADER}{row}\n{BODY}")[0]["who"]) == 13


@pytest.mark.parametrize(
    "footer",
    [
        "Average,,,6.0\n",
        "MEAN:,5.5,,\n",
        "Total (n=12),66,,\n",
        ",,Mean spend,6\n",
        "Min,0,,\nMedian,5,,\nMax,11,,\nSD,3.6,,\n",
        "Mean,5,,\nN,12,,\n",
        "\nCount,12,,\n",
        "Source: the desk,,,\n",
        "Last updated:,2024-05-01,,\n",
        "* provisional,,,\n",
        "Figures for the last week may change,,,\n",
        ",estimated,,\n",
        "Note: rounded, weighted, trimmed, checked, signed\n",
        "\nSpecial values,,,\n:,not available,,\n",
        "Total,66,,\n" + "".join(f"({i % 10}) See the annex.,,,\n" for i in range(30)),
    ],
    ids=lambda footer: footer[:20],
)
def test_what_is_under_the_table_is_kept_and_not_filled(footer, read, fill):
    text = HEADER + BODY + footer
    assert read(text)[0] == read(HEADER + BODY)[0]
    assert fill(text, {"visits": 1, "pet": "cat", "spend": 1.5}).read_text() == text


@pytest.mark.parametrize(
    "rows", ["Max,3,,1.5", "SD,3,,1.5", "guest 99,,,", "Mean Girls,3,cat,", "Max,3,,\nTotal,69,,"]
)
def test_a_last_row_that_may_be_data_is_data(rows, read):
    assert len(read(f"{HEADER}{BODY}{rows}\n")[0]["who"]) == 13


@pytest.mark.parametrize(
    "marker", ["-", "\N{EN DASH}", "--", ":", "..", "...", "nULL", "Na", "n.a."]
)
def test_a_lone_sign_is_a_gap_among_numbers_and_dates_but_a_label_among_labels(marker, read):
    text = "n,day,sign,none\n1,2024-01-31,up,@\n@,@,@,@\n@,2024-02-01,down,@\n".replace("@", marker)
    columns, notes = read(text)
    assert (columns["n"], columns["day"][1]) == ([1, None, None], None)
    assert (columns["sign"][1], columns["none"]) == (marker, [None] * 3)
    assert f"Taken as gaps: {marker} (6)" in notes
    assert "Taken as gaps" not in read(text, not_missing=[marker])[1]


def test_flagged_numbers_do_not_turn_a_column_with_such_gaps_into_labels(read):
    cells = [":", *(f"{n} p" for n in range(6)), *map(str, range(100, 130))]
    assert read("k;n\n" + "".join(f"a;{cell}\n" for cell in cells))[0]["n"][7:] == [
        *range(100, 130)
    ]


ALIGNED = """\
Catch by place and by year of the survey

  kg  place name  depth  gear
----  ----------  -----  ----
  12  Long Reach    3.5  net
 140  Weir               rod
  NA  Long Reach   12.0
   7  Weir          4.5  net
Source: the harbour master
"""


def test_aligned_text_may_have_spaces_and_blanks_in_its_cells(read, fill):
    assert read(ALIGNED, "in.txt")[0] == {
        "kg": [12, 140, None, 7],
        "place name": ["Long Reach", "Weir"] * 2,
        "depth": [3.5, None, 12, 4.5],
        "gear": ["net", "rod", None, "net"],
    }
    written = fill(ALIGNED, {"kg": 9, "depth": 4.0, "gear": "rod"}, "in.txt").read_text()
    assert written == ALIGNED.replace("NA", " 9").replace("12.0", "12.0  rod").replace(
        "Weir               rod", "Weir          4.0  rod"
    )
    marked = read(fill(ALIGNED, {"gear": "rod"}, "in.txt", mark=True))[0]
    assert marked["gear_filled"] == [0, 0, 1, 0]


@given(
    rows=st.lists(
        st.tuples(st.integers(0, 10**6), st.sampled_from(["Ely", "St Ives", "Rye, Kent"])),
        min_size=3,
        max_size=8,
    ),
    layout=st.sampled_from(["{:>8}  {:<12}{:>6}", "{:<9}{:>10}   {}", "{}  {}    {}"]),
)
def test_aligned_cells_are_those_that_were_printed(rows, layout, read):
    rows = [(5, "St Ives"), *rows]
    lines = [layout.format("n", "town", "k"), *(layout.format(*row, 1) for row in rows)]
    columns, _ = read("\r\n".join(lines), "in.txt")
    assert list(zip(columns["n"], columns["town"], strict=True)) == rows


def test_tabs_among_runs_of_spaces_are_spaces_but_spaces_between_tabs_are_content(read):
    assert read('1.5   2\t"a b"\n2.5   ?\t"a c"\n3.5   4\t"a b"\n')[0] == {
        "column_1": [1.5, 2.5, 3.5],
        "column_2": [2, None, 4],
        "column_3": ["a b", "a c", "a b"],
    }
    assert list(read("full name\tage\nAnn Lee\t5\nBo Li\t7\n")[0]) == ["full name", "age"]


@pytest.mark.parametrize("chunk", [100, 700, 10_000])
def test_a_row_just_over_the_limit_is_refused_wherever_chunks_end(chunk, monkeypatch, read):
    monkeypatch.setattr(encoding, "CHUNK_BYTES", chunk)
    monkeypatch.setattr(tokens, "MAX_ROW_BYTES", 1000)
    assert len(read("a,b\n1,x\n2," + "y" * 998 + "\n3,x\n")[0]["a"]) == 3
    with pytest.raises(QimputeError, match="row at line 3 is longer"):
        read("a,b\n1,x\n2," + "y" * 999 + "\n3,x\n")


def test_a_wide_file_is_read_in_few_batches_and_filled_in_place(monkeypatch, saved, fill):
    monkeypatch.setattr(encoding, "CHUNK_BYTES", 1000)
    rows = [[f"c{j}" for j in range(200)], *([str(i + j) for j in range(200)] for i in range(20))]
    rows[9][150] = "@"
    text = "".join(",".join(row) + "\n" for row in rows)
    with open_table(saved(text.replace("@", ""))) as file:
        assert [len(batch.row_numbers) for batch in file.batches("Reading")] == [20]
        assert file.read()["c199"].to_pylist() == list(range(199, 219))
    assert fill(text.replace("@", ""), {"c150": 7}).read_text() == text.replace("@", "7")


def test_aligned_text_may_have_notes_with_wide_spaces_of_their_own(read):
    body = "".join(f"{year}  {year % 7:5.1f}  {year % 3:4}\n" for year in range(2000, 2012))
    text = (
        f"Rainfall by year.  All sites.\nyear   rain  days\n{body}Preliminary values.  See below.\n"
    )
    columns, notes = read(text, "in.txt")
    assert (list(columns), columns["year"]) == (["year", "rain", "days"], [*range(2000, 2012)])
    assert "From line 15 on" in notes


@pytest.mark.parametrize("row", ["Alien: Covenant,horror,US", "Alien: Covenant,horror,2017"])
def test_a_last_row_with_a_colon_in_its_name_is_data(row, read):
    body = "".join(f"{name},drama,{row[-4:].split(',')[-1]}\n" for name in ("Heat", "Up", "Ran"))
    assert len(read(f"film,genre,from\n{body}{row}\n")[0]["film"]) == 4
