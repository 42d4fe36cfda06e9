import json
import shlex
from pathlib import Path

import pandas as pd
import pytest
import typer.main

from qimpute.cli import console
from qimpute.cli.flags import as_flags
from qimpute.cli.help import EXAMPLES
from qimpute.cli.main import build_app
from qimpute.tables.decisions import Decision


def table(**columns):
    """Forty rows with one real gap, and columns that start with the given cells."""
    frame = pd.DataFrame({"x": range(40), "y": [None, *range(2, 80, 2)]})
    return frame.assign(**{name: pd.Series(cells, dtype=object) for name, cells in columns.items()})


BLANKS = {
    "decoy": ["+", None, "+"],
    "chosen": [1, 1, None] * 10,
    "seen": ["Left before the end.", "Came with a friend.", "Left before the end."],
    "Remarks": ["late", "late", "ill"],
    "other": ["kayak", "sledge", "stilts"],
    "": [7, 8],
}


@pytest.mark.parametrize("name", BLANKS)
def test_blanks_that_are_not_gaps_stay_unless_the_column_is_named(name, qimpute):
    table(**{name: BLANKS[name]}).to_csv("in.csv", index=False)
    summary = qimpute("fill in.csv -o out.csv --no-scores").err
    before, after = pd.read_csv("in.csv"), pd.read_csv("out.csv")
    assert after.iloc[:, 2].equals(before.iloc[:, 2])
    assert after["y"].notna().all()
    assert summary.splitlines()[2].startswith(f"- '{name or 'column_3'}'")
    qimpute(f"fill in.csv -o out.csv -q --columns y,{name or 'column_3'}")
    assert pd.read_csv("out.csv").notna().all(axis=None)


def test_sparse_answers_from_a_list_are_still_filled(qimpute):
    likert = ["Neither agree nor disagree", "Agree a little bit"] * 6
    table(view=likert, dose=[5, 7, 9], colour=["red", "blue"] * 3).to_csv("in.csv", index=False)
    qimpute("fill in.csv -o out.csv -q")
    assert pd.read_csv("out.csv").notna().all(axis=None)


def test_a_model_draws_and_scores_leave_such_blanks_too(qimpute):
    table(decoy=["+", "+"]).to_csv("in.csv", index=False)
    qimpute("fit in.csv -o model.qic -q --predictors x,decoy")
    assert "Gaps stay in 'decoy'" in qimpute("fill in.csv --model model.qic -o out.csv").err
    qimpute("draw in.csv -m 2 -o long.csv")
    assert [pd.read_csv(name)["decoy"].count() for name in ("out.csv", "long.csv")] == [2, 6]
    assert "decoy" not in qimpute("evaluate in.csv --share 0.5").out


def test_a_key_that_few_records_have_is_not_copied_but_a_null_is_filled(qimpute):
    records = [{"x": i, "y": i if i < 3 else None} for i in range(20)]
    records[4]["retries"], records[9]["retries"] = 2, 3
    Path("in.jsonl").write_text("\n".join(map(json.dumps, records)))
    written = qimpute("fill in.jsonl --no-scores").out
    assert (written.count("retries"), written.count("null")) == (2, 0)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("a,b\n1,2\n3,4\n", "--missing '-999'"),
        ("a,b\n1,2\n3,lost\n5,6\n", "--missing 'lost'"),
        ("a~b\nx~y\nx~z\n", "--separator"),
    ],
)
def test_a_file_in_which_nothing_was_filled_says_why(text, advice, qimpute):
    Path("in.csv").write_text(text)
    assert advice in qimpute("fill in.csv").err.splitlines()[2]


def test_the_summary_fits_a_screen_unless_all_of_it_is_asked_for(qimpute):
    empty = {f"e{j}": [] for j in range(30)}
    strays = {f"s{j}": [None, *["lost"] * (1 + j % 3), *range(36)] for j in range(20)}
    table(**empty, **strays).to_csv("in.csv", index=False)
    lines = qimpute("fill in.csv --no-scores").err.splitlines()
    assert len(lines) <= 24
    assert lines[1] == "To check:"
    assert lines[2].endswith("Likewise 's1', 's2', 's3' and 16 more.")
    assert lines[3].endswith("Likewise 'e1', 'e2', 'e3' and 26 more.")
    full = qimpute("fill in.csv --no-scores --verbose").err
    assert all(name in full for name in (*empty, *strays))


def test_a_decision_that_needs_attention_comes_before_the_table(capsys):
    class Concern(Decision):
        needs_attention = True

    decisions = [Decision("a", "is on a log scale"), Concern("b", "has 1 wild cell")]
    console.print_notes([], decisions, table=["columns"])
    assert capsys.readouterr().err.splitlines() == [
        *("To check:", "- 'b' has 1 wild cell", "columns"),
        *("Notes:", "- 'a' is on a log scale"),
    ]


def test_what_the_output_lacks_is_said_first(qimpute):
    Path("in.csv").write_text("a,b\n1,2\n3,\nTotal,2\n")
    summary = qimpute("fill in.csv -o out.parquet").err
    assert summary.startswith("The output does not keep totals and notes.\nFilled")


@pytest.mark.parametrize(
    ("python", "flags"),
    [
        ("kinds={'a': 'float'}", "--kind 'a=float'"),
        ("kinds={\"it's {a}\": ['S', 'M']}", '--kind "it\'s {a}=S<M"'),
        ("missing={'age': [-999, 99]}", "--missing 'age=-999' --missing 'age=99'"),
        ("applies={'cigs': \"smokes == 'yes'\"}", "--applies \"cigs=smokes == 'yes'\""),
        ("applies={'a': \"b == '$5'\"}", "--applies " + shlex.quote("a=b == '$5'")),
        ("scales={'x': 'linear'}", "--scale 'x=linear'"),
        ("find_relations=False", "--no-find-relations"),
        ("group='id' and time='day'", "--group 'id' and --time 'day'"),
        ("`kinds`", "--kind"),
        ("--kind 'time=float'", "--kind 'time=float'"),
        ("--missing 'time=5'", "--missing 'time=5'"),
        ("kinds={broken}", "kinds={broken}"),
    ],
)
def test_advice_is_spelled_as_flags(python, flags):
    assert as_flags(f"Use {python}.") == f"Use {flags}."


def test_each_command_has_its_flags_by_topic_and_an_example_that_parses(qimpute):
    commands = typer.main.get_command(build_app()).commands
    for name, command in commands.items():
        shown = qimpute(f"{name} --help").out
        assert all(flag in shown for p in command.params for flag in p.opts if flag[0] == "-")
        for example in EXAMPLES[name]:
            assert example in shown
            _, called, *arguments = shlex.split(example)
            commands[called].make_context(called, arguments)
    topics = qimpute("fill --help").out.split("\n\n")
    assert any(t.startswith("What counts as a gap:") and "--missing" in t for t in topics)
