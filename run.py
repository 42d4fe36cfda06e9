"""Run one of the project's commands in .venv, first installing what it needs.

python3 run.py qimpute --help
python3 run.py pytest
python3.11 run.py lowest    # pytest, on the lowest versions that pyproject.toml allows
"""

import hashlib
import os
import re
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
PYPROJECT = ROOT / "pyproject.toml"
LOWEST_PYTHON = (3, 11)
EXTRAS = {
    "qimpute": "",
    "pytest": "[test]",
    "lowest": "[test]",
    "ruff": "[lint]",
    "lint-imports": "[lint]",
    "mypy": "[test,lint]",
    "mkdocs": "[docs]",
    "python": "[benchmark]",
}


def lowest_versions() -> str:
    """Each `name>=version` of pyproject.toml as `name==version`, in pip's constraints format."""
    import tomllib  # Late, so that an older Python gets the message in `main`.

    project = tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))["project"]
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    bounds = [
        re.match(r"([\w.-]+)[^;]*>=\s*([\w.]+)", requirement)
        for group in groups
        for requirement in group
    ]
    return "".join(f"{bound[1]}=={bound[2]}\n" for bound in bounds if bound)


def install(extras: str, *, lowest: bool) -> Path:
    """Bring the environment up to date, and return the folder of its programs."""
    environment = ROOT / ".venv" / "lowest" if lowest else ROOT / ".venv"
    programs = environment / ("Scripts" if os.name == "nt" else "bin")
    wanted = hashlib.sha256(PYPROJECT.read_bytes() + extras.encode())
    stamp = environment / f"installed-{wanted.hexdigest()[:16]}"
    if stamp.exists():
        return programs
    print(f"Installing qimpute{extras} into {environment}", file=sys.stderr)
    if lowest or not programs.exists():
        # What earlier bounds brought in could hide a fault of the present ones.
        venv.create(environment, with_pip=True, clear=lowest)
    pip = [programs / "python", "-m", "pip", "install", "--quiet", "--editable", f"{ROOT}{extras}"]
    if lowest:
        constraints = environment / "constraints.txt"
        constraints.write_text(lowest_versions(), encoding="utf-8")
        pip += ["--constraint", constraints]
    if subprocess.run(pip, stdout=sys.stderr, check=False).returncode:
        sys.exit("The installation failed; pip's message is above.")
    stamp.touch()
    return programs


def main(command: list[str]) -> int:
    if sys.version_info < LOWEST_PYTHON:
        sys.exit("qimpute needs Python 3.11 or later.")
    if not command or command[0] not in EXTRAS:
        sys.exit(f"Usage: python3 run.py {{{','.join(EXTRAS)}}} [ARGUMENT ...]")
    name, *arguments = command
    lowest = name == "lowest"
    if lowest and sys.version_info[:2] != LOWEST_PYTHON:
        sys.exit("The lowest versions are tested on the lowest Python: python3.11 run.py lowest")
    programs = install(EXTRAS[name], lowest=lowest)
    program = programs / ("pytest" if lowest else name)
    return subprocess.run([program, *arguments], check=False).returncode


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
