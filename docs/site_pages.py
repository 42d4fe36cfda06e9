"""A MkDocs hook for the pages that are not in docs/: two from the root, and the reference."""

import io
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

import qimpute
from qimpute.cli.help import EXAMPLES
from qimpute.cli.main import main

ROOT = Path(__file__).parents[1]


def from_root(name: str) -> str:
    text = (ROOT / name).read_text(encoding="utf-8").replace("](docs/", "](")
    return text.replace("](CONTRIBUTING.md)", "](contributing.md)").replace(
        "[MIT licence](LICENSE)", "MIT licence"
    )


def python_reference() -> str:
    return "# Python reference\n\n" + "\n\n".join(f"::: qimpute.{it}" for it in qimpute.__all__)


def command_reference() -> str:
    sections = ["# Command reference"]
    for name in EXAMPLES:
        with redirect_stdout(io.StringIO()) as printed:
            main([name, "--help"])
        sections.append(f"## qimpute {name}\n\n```text\n{printed.getvalue()}```")
    return "\n\n".join(sections)


def on_files(files: Files, config: Any) -> Files:
    pages = {
        "index.md": from_root("README.md"),
        "contributing.md": from_root("CONTRIBUTING.md"),
        "api.md": python_reference(),
        "commands.md": command_reference(),
    }
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return markdown.replace("](../CONTRIBUTING.md)", "](contributing.md)")
