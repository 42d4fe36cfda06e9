import shutil

import pytest

from qimpute.cli.main import main


@pytest.fixture
def qimpute(tmp_path, monkeypatch, capsys, penguins_path):
    """Run a command in a folder that holds penguins.csv, and give what it printed."""
    shutil.copy(penguins_path, tmp_path)
    monkeypatch.chdir(tmp_path)

    def run(line, *more, code=0):
        found = main([*line.split(), *more])
        printed = capsys.readouterr()
        assert found == code, printed.err
        return printed

    return run
