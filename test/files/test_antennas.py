"""The file of a robot's tags."""

import pytest

from cftwlas.errors import InputError
from cftwlas.files.antennas import read_antennas


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "antennas.csv").write_text(text)
        return read_antennas(tmp_path / "antennas.csv")

    return read


@pytest.mark.parametrize(
    "text",
    [
        "tag,x,y,z\nrear,-0.3,0,0\n07,0.25,0.1,0\n",
        "Tag ID;X (cm);Y (cm)\nrear;-30;0\n07;25;10\n",
    ],
)
def test_tags_keep_their_order_and_their_spelling(read, text):
    assert list(read(text).items()) == [("rear", (-0.3, 0, 0)), ("07", (0.25, 0.1, 0))]


@pytest.mark.parametrize(
    "rows, cause",
    [
        ("", "no tags"),
        ("a,0,0,0\na,1,0,0\n", "line 3: tag 'a' is listed twice"),
        ("a,inf,0,0\n", "line 2"),
        ("a,0,,0\n", "line 2: y"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(read, rows, cause):
    with pytest.raises(InputError, match=cause):
        read("tag,x,y,z\n" + rows)


def test_an_arm_longer_than_any_usual_robot_is_doubted(read, caplog):
    assert read("tag,x,y\na,30,0\n") == {"a": (30, 0, 0)}
    assert "x_cm" in caplog.text
