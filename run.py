"""Run one of the project's commands in .venv, first installing what it needs.

python3 run.py qimpute --help
python3 run.py pytest
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
EXTRAS = {
    "qimpute": "",
    "pytest": "[test]",
    "ruff": "[lint]",
    "lint-imports": "[lint]",
    "mypy": "[test,lint]",
    "python": "[benchmark]",
}


def install(extras: str) -> None:
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + extras.encode())
    stamp = ENVIRONMENT / f"installed-{wanted.hexdigest()[:16]}"
    if stamp.exists():
        return
    print(f"Installing qimpute{extras} into {ENVIRONMENT}", file=sys.stderr)
    if not PROGRAMS.exists():
        venv.create(ENVIRONMENT, with_pip=True)
    pip = [PROGRAMS / "python", "-m", "pip", "install", "--quiet", "--editable", f"{ROOT}{extras}"]
    if subprocess.run(pip, stdout=sys.stderr, check=False).returncode:
        sys.exit("The installation failed; pip's message is above.")
    stamp.touch()


def main(command: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("qimpute needs Python 3.11 or later.")
    if not command or command[0] not in EXTRAS:
        sys.exit(f"Usage: python3 run.py {{{','.join(EXTRAS)}}} [ARGUMENT ...]")
    install(EXTRAS[command[0]])
    return subprocess.run([PROGRAMS / command[0], *command[1:]], check=False).returncode


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
