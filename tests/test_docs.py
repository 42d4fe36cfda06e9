"""The manual's examples run and print what it shows, and its links lead somewhere."""

import doctest
import os
import re
import shlex
import subprocess
import sys
import tomllib
from contextlib import redirect_stdout
from importlib.metadata import distribution
from io import StringIO
from pathlib import Path
from typing import NamedTuple

import pytest
from packaging.requirements import Requirement

import qimpute

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh|text)\n(.*?)^```", re.DOTALL | re.MULTILINE)
COMMENTS_UNDER_A_PRINT = re.compile(r"^ *print\(.*\n((?: *#.*\n)+)", re.MULTILINE)
# These install, benchmark or redraw the whole paper.
TOO_SLOW = re.compile(r"run\.py|pip install|qimpute paper")
DECIMAL = r"(-?\d+\.\d+(?:e[-+]?\d+)?)"


class Example(NamedTuple):
    language: str
    code: str
    shown: list[str]

    @property
    def is_run(self):
        return self.language == "python" or not TOO_SLOW.search(self.code)


def examples(text):
    found = []
    for language, body in BLOCK.findall(text):
        if language != "text":
            comments = COMMENTS_UNDER_A_PRINT.findall(body)
            shown = [re.sub(r"(?m)^ *#", "", comment) for comment in comments]
            found.append(Example(language, body, shown))
        elif found:
            found[-1].shown.append(body)
    return found


def lines_of(text):
    return [" ".join(line.split()) for line in text.splitlines() if line.strip()]


def is_close(shown, printed):
    """Within one unit of the last digit shown, or within the rounding of a long computation."""
    digits, _, exponent = shown.partition("e")
    unit = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
    return float(printed) == pytest.approx(float(shown), abs=1.001 * unit, rel=1e-9)


def is_same_line(shown, printed):
    parts = re.split(DECIMAL, shown)
    words = [".*?".join(map(re.escape, part.split("..."))) for part in parts[::2]]
    match = re.fullmatch(rf"(?<![\d.-]){DECIMAL}".join(words), printed)
    return bool(match) and all(map(is_close, parts[1::2], match.groups()))


def starts_with(printed, shown):
    if not shown:
        return True
    if shown[0] == "...":
        return any(starts_with(printed[skip:], shown[1:]) for skip in range(len(printed) + 1))
    same = bool(printed) and is_same_line(shown[0], printed[0])
    return same and starts_with(printed[1:], shown[1:])


def is_part_of(shown, printed):
    return starts_with(lines_of(printed), ["...", *lines_of(shown)])


def run_shell(code):
    run = subprocess.run(
        ["bash", "-eo", "pipefail", "-c", code],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )
    assert run.returncode == 0, run.stdout
    return run.stdout


def check_examples(text):
    names = {}
    for example in examples(text):
        if not example.is_run:
            assert not example.shown, (
                f"Output is shown for a block that is not run:\n{example.code}"
            )
            continue
        if example.language == "python":
            with redirect_stdout(StringIO()) as output:
                exec(compile(example.code, "example", "exec"), names)
            printed = output.getvalue()
        else:
            printed = run_shell(example.code)
        for shown in example.shown:
            assert is_part_of(shown, printed), f"The page shows:\n{shown}\nPrinted was:\n{printed}"


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::UserWarning:qiskit")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if examples(p.read_text(encoding="utf-8"))], ids=lambda p: p.name
)
def test_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    check_examples(page.read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("shown", "agrees"),
    [
        ("19 gaps\n   error  0.31", True),
        ("error 0.32", True),
        ("19 gaps\n...\nshift -1.3e-05 (kg)", True),
        ("shift ... (kg)", True),
        ("18 gaps", False),
        ("9 gaps", False),
        ("error 0.30", False),
        ("shift -1.4e-05 (kg)", False),
        ("...1.25e-05 (kg)", False),
        ("19 gaps\nshift ...", False),
        ("error 0.31\n19 gaps", False),
    ],
)
def test_output_may_differ_only_in_spacing_last_digits_and_omissions(shown, agrees):
    assert is_part_of(shown, "19 gaps\nerror 0.3149\n\nshift -1.25e-05 (kg)\n") == agrees


@pytest.mark.parametrize(
    "text",
    [
        "```python\nprint(1 + 1)\n# 3\n```",
        "```python\nprint(1 + 1)\n```\nIt prints:\n```text\n3\n```",
        "```sh\necho 2 >&2\n```\n```text\n3\n```",
    ],
)
def test_stale_output_is_found(text):
    check_examples(text.replace("3", "2"))
    with pytest.raises(AssertionError, match="The page shows"):
        check_examples(text)


def installed_with(requirements):
    """The distributions that these requirements bring, with all that those require."""
    found, waiting = {}, [(Requirement(text), "") for text in requirements]
    while waiting:
        wanted, asked_by_extra = waiting.pop()
        if wanted.marker and not wanted.marker.evaluate({"extra": asked_by_extra}):
            continue
        for extra in ("", *wanted.extras):
            if (wanted.name, extra) not in found:
                package = found[wanted.name, extra] = distribution(wanted.name)
                waiting += [(Requirement(text), extra) for text in package.requires or []]
    return found.values()


def test_the_readme_needs_only_what_its_first_pip_command_installs(tmp_path, monkeypatch):
    readme = PAGES[0].read_text(encoding="utf-8")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    clone, *others = shlex.split(re.search(r"pip install ([^`#\n]+)", readme)[1])
    assert clone == "."
    # A folder of links stands in for a new environment; `python -S` sees no other package.
    site = tmp_path / "site"
    site.mkdir()
    links = {"qimpute": Path(qimpute.__file__).parent}
    for package in installed_with([*project["dependencies"], *others]):
        tops = {file.parts[0] for file in package.files} - {"..", "__pycache__"}
        links |= {top: package.locate_file(top) for top in tops}
    for name, target in links.items():
        (site / name).symlink_to(target)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(site))
    python = f"{shlex.quote(sys.executable)} -S"

    run = [example for example in examples(readme) if example.is_run]
    shell, script = (
        "".join(example.code for example in run if example.language == language)
        for language in ("sh", "python")
    )
    run_shell(f'qimpute() {{ {python} -m qimpute "$@"; }}\n{shell}')
    run_shell(f"{python} -c {shlex.quote(script)}")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
            assert anchor in slugs, f"{name}#{anchor}"


def test_the_readme_lists_every_public_name_and_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    for name in qimpute.__all__:
        assert getattr(qimpute, name).__name__ == name
        assert f"`{name}`" in readme
    assert all(f"docs/{page.name}" in readme for page in PAGES[1:])


@pytest.mark.parametrize(
    "name", [it for it in qimpute.__all__ if ">>>" in (getattr(qimpute, it).__doc__ or "")]
)
def test_examples_in_docstrings_print_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(getattr(qimpute, name).__doc__, {}, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0
