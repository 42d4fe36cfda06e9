import re
import subprocess
import sys
from base64 import b64decode
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from qimpute import QimputeError, multiple_impute
from qimpute.cli.main import main
from qimpute.diagnostics import report
from qimpute.diagnostics.evaluation import evaluate

NAME, MONEY = '"><script>alert(1)</script>', r"$\bad{ $ {{7*7}} 体重"
LABELS = ["<img src=x onerror=alert(1)>", r"$\frac$", "a\x1b[2J"]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)
        self.images = [attributes["src"] for tag, attributes in self.tags if tag == "img"]
        svgs = [b64decode(uri.removeprefix("data:image/svg+xml;base64,")) for uri in self.images]
        self.drawn_text = {text for svg in svgs for text in ElementTree.fromstring(svg).itertext()}

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


def page_of(evaluation, folder, **options):
    evaluation.report(folder / "page.html", **options)
    return Page((folder / "page.html").read_text("utf-8"))


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    codes = rng.integers(3, size=200)
    table = pd.DataFrame({NAME: np.array(LABELS)[codes], MONEY: codes + rng.normal(0, 0.3, 200)})
    return table.mask(rng.random(table.shape) < 0.1).assign(id=range(200))


@pytest.fixture(scope="module")
def evaluation(table):
    return evaluate(table)


def test_the_page_is_self_contained_and_users_text_stays_text(evaluation, tmp_path):
    page = page_of(evaluation, tmp_path)
    assert not {tag for tag, _ in page.tags} & {"script", "link", "iframe"}
    assert len(page.images) == 2 + 2 * 3
    assert all(uri.startswith("data:") for uri in page.images)
    ids = {f"#{attributes.get('id')}" for _, attributes in page.tags}
    assert {attributes["href"] for tag, attributes in page.tags if tag == "a"} <= ids
    for text in (NAME, MONEY, "'id' is an identifier", *evaluation.rules(MONEY)):
        assert text in page.text
    assert {NAME, MONEY, *LABELS[:2], r"a\x1b[2J"} <= page.drawn_text


def test_the_users_own_draws_are_shown_and_judged(evaluation, table, tmp_path, monkeypatch):
    draws = multiple_impute(table, m=3, sweeps=6, delta={MONEY: 50})
    lines = evaluation.plot("trace", MONEY, draws=draws).axes[0].lines
    assert np.array_equal([line.get_ydata() for line in lines], draws.traces[MONEY])
    observed, drawn = evaluation.plot("distribution", MONEY, draws=draws).axes[0].patches
    means = [
        np.dot(bars.get_data().values, bars.get_data().edges[1:]) for bars in (observed, drawn)
    ]
    assert means[1] - means[0] == pytest.approx(50, abs=3)

    draws.traces[MONEY][0] += 100
    monkeypatch.setattr(report, "MAX_SECTIONS", 1)
    page = page_of(evaluation, tmp_path, draws=draws)
    assert "disagree (R-hat" in page.text
    assert [tag for tag, _ in page.tags].count("section") == 1
    assert "columns with the most gaps" in page.text


def test_the_gap_plot_counts_patterns(penguins):
    patterns = evaluate(penguins, columns="sex").plot("gaps").axes[1]
    counts = [int(label.get_text()) for label in patterns.get_xticklabels()]
    assert counts == list(penguins.isna().value_counts())


def test_awkward_columns_are_drawn(tmp_path):
    z = np.random.default_rng(0).normal(size=40)
    table = pd.DataFrame(
        {
            "huge": z * 5e307,
            "day": pd.Timestamp("2020"),
            "wait": pd.to_timedelta(z, "D"),
            "lonely": [np.nan, 1.0] + [np.nan] * 38,
        }
    )
    table.iloc[0] = None
    assert len(page_of(evaluate(table, share=0.5), tmp_path).images) == 2 + 4 * 3


def test_refusals(evaluation, table, tmp_path):
    for arguments, message in [
        (("pie",), "gaps, scores"),
        (("trace",), "without a column"),
        (("trace", "id"), "identifier"),
    ]:
        with pytest.raises(QimputeError, match=message):
            evaluation.plot(*arguments)
    with pytest.raises(QimputeError, match="same columns"):
        evaluation.report(tmp_path / "page.html", draws=[table])
    with pytest.raises(QimputeError, match="Cannot write"):
        evaluation.report(tmp_path / "absent" / "page.html")
    assert not list(tmp_path.iterdir())


def test_the_command(table, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table.dropna().to_csv("<b>.csv", index=False)
    assert main(["evaluate", "<b>.csv", "--mechanism", "mnar", "--report", "page.html"]) == 0
    printed = capsys.readouterr()
    assert "(MNAR)" in printed.out
    assert "'id' is an identifier" in printed.err
    text = Page((tmp_path / "page.html").read_text("utf-8")).text
    assert "Imputation report: <b>.csv" in text
    assert "The table has no gaps" in text

    assert main(["evaluate", "<b>.csv", "--report", "<b>.csv"]) == 1
    assert "Give --report another name" in capsys.readouterr().err
    (tmp_path / "empty.csv").write_text("a,b\n")
    assert main(["evaluate", "empty.csv"]) == 1
    assert "too few" in capsys.readouterr().err


def test_scores_need_no_extra(penguins_path, tmp_path):
    script = """
import sys
class Absent:
    def find_spec(self, name, *rest):
        if name in ("matplotlib", "jinja2", "pandas", "polars"):
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, Absent())
from qimpute.cli.main import main
assert main(["evaluate", sys.argv[1]]) == 0
assert main(["evaluate", sys.argv[1], "--report", "page.html"]) == 1
"""
    command = [sys.executable, "-c", script, str(penguins_path)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "body_mass_g" in done.stdout
    assert 'pip install "qimpute[report]"' in done.stderr


def test_a_skewed_amount_is_plotted_on_log_axes_and_a_close_fill_is_not_called_exact():
    rng = np.random.default_rng(0)
    size = rng.normal(size=3000)
    amount = np.exp(1.2 * size + 0.01 * rng.normal(size=3000))
    table = pd.DataFrame({"size": size, "amount": amount})
    evaluation = evaluate(table, columns=["amount"])
    assert evaluation.plot("calibration", "amount").axes[0].get_yscale() == "asinh"
    assert re.search(r"within a factor of 1\.0[1-9] for 'amount'", repr(evaluation))
