"""What import-linter, which checks the order of imports, cannot see."""

from pathlib import Path

import qimpute


def test_no_folder_has_more_than_fifteen_modules():
    for package in Path(qimpute.__file__).parent.rglob("__init__.py"):
        assert len(list(package.parent.glob("*.py"))) <= 15, package.parent
