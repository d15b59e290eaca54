"""A file is written whole or not at all."""

import os

import pytest

from cftwlas.errors import InputError
from cftwlas.files.output import refuse_overwriting, whole_file


def test_a_failure_leaves_the_old_file_and_no_draft(tmp_path):
    path = tmp_path / "fixes.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), whole_file(path) as stream:
        stream.write("new")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert os.listdir(tmp_path) == ["fixes.csv"]


def test_a_link_is_written_through_and_the_mode_is_kept(tmp_path):
    real, link = tmp_path / "real.csv", tmp_path / "link.csv"
    real.touch(0o640)
    link.symlink_to(real)
    with whole_file(link) as stream:
        stream.write("new")
    assert link.is_symlink() and real.read_text() == "new"
    assert real.stat().st_mode & 0o777 == 0o640


def test_a_pipe_is_written_in_place(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    with whole_file(tmp_path / "pipe") as stream:
        stream.write("new")
    assert os.read(reader, 9) == b"new"
    os.close(reader)


@pytest.mark.parametrize("name, cause", [(".", "is a folder"), ("file/x.csv", "cannot write")])
def test_a_place_that_cannot_be_written_is_named(tmp_path, name, cause):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=cause), whole_file(tmp_path / name):
        pass


def test_an_output_never_takes_the_place_of_an_input(tmp_path):
    (tmp_path / "bag").mkdir()
    refuse_overwriting(tmp_path / "bag" / "fixes.csv", tmp_path / "bag", None)
    for out in ("bag", "bag/../bag", "bag/bag_0.mcap"):
        with pytest.raises(InputError, match="is an input"):
            refuse_overwriting(tmp_path / out, f"{tmp_path}/bag:/uwb/toa")
