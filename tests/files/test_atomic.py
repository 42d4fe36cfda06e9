import errno
import stat

import pytest

from qimpute import QimputeError
from qimpute.files.atomic import atomic_path, check_output


@pytest.mark.parametrize(
    ("failure", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), QimputeError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failure_midway_leaves_the_old_file_and_nothing_else(failure, raised, tmp_path):
    def write_half():
        with atomic_path(tmp_path / "out.csv") as scratch:
            scratch.write_text("half")
            raise failure

    (tmp_path / "out.csv").write_text("old")
    with pytest.raises(raised):
        write_half()
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"out.csv": "old"}


def test_a_link_and_a_private_mode_survive(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(mode=0o600)
    link.symlink_to(target)
    with atomic_path(link) as scratch:
        scratch.write_text("new")
    assert link.is_symlink()
    assert (target.read_text(), stat.S_IMODE(target.stat().st_mode)) == ("new", 0o600)


def test_an_input_is_refused_as_output_under_any_name(tmp_path):
    (tmp_path / "in.csv").touch()
    (tmp_path / "alias.csv").hardlink_to(tmp_path / "in.csv")
    with pytest.raises(QimputeError, match="also an input"):
        check_output(tmp_path / "alias.csv", None, tmp_path / "in.csv")


def test_a_redirected_stream_is_added_to_and_not_replaced(tmp_path):
    (tmp_path / "log").write_text("old ")
    with (tmp_path / "log").open("a") as log, atomic_path(f"/dev/fd/{log.fileno()}") as scratch:
        scratch.write_text("new")
    assert (tmp_path / "log").read_text() == "old new"
