"""A fleet whose tags are at several heights."""

import math

import pytest

import cftwlas
from cftwlas.errors import InputError
from cftwlas.files.heights import read_heights
from cftwlas.localizer import Localizer
from cftwlas.records import Anchor, Range, Wheels
from cftwlas.settings import Settings

CORNERS = [(0, 0, 3), (6, 0, 0.4), (12, 0, 3), (12, 8, 0.4), (6, 8, 3), (0, 8, 0.4)]
ANCHORS = [Anchor(f"A{number}", *place) for number, place in enumerate(CORNERS)]
PLACES = {"cart": (2, 1, 0.2), "truck": (10, 2, 2.4), "stranger": (5, 6, 1.3)}


def cycles(places, count=12):
    for cycle in range(count):
        for tag, place in places.items():
            yield [
                Range(cycle * 10**8, tag, cycle, a.id, math.dist(a[1:4], place)) for a in ANCHORS
            ]


@pytest.mark.parametrize("height", [None, 1.3])
@pytest.mark.parametrize("way", ["run", "smooth"])
def test_listed_tags_are_at_their_heights_and_others_as_without_the_file(tmp_path, height, way):
    path = tmp_path / "heights.csv"
    path.write_text("tag;height [cm]\ncart;20\ntruck;240\n")

    def last_fixes(**more):
        localizer = cftwlas.Localizer(ANCHORS, Settings(height=height, **more))
        return {fix.tag: fix for fix in getattr(localizer, way)(cycles(PLACES))}

    fixes = last_fixes(heights=path)
    for tag, place in PLACES.items():
        assert fixes[tag].track.position == pytest.approx(place, abs=0.05)
    assert [fixes[tag].track.position[2] for tag in ("cart", "truck")] == pytest.approx([0.2, 2.4])
    assert fixes["stranger"].track.covariance == pytest.approx(
        last_fixes()["stranger"].track.covariance
    )


def test_a_robots_antennas_and_base_go_by_the_height_of_its_first():
    antennas = {"front": (0.5, 0.0, 0.9), "back": (-0.5, 0.0, 0.4)}
    places = {"front": (4.5, 3, 1.0), "back": (3.5, 3, 0.5)}
    localizer = Localizer(ANCHORS, Settings(fuse_odometry=True), None, antennas, {"front": 1.0})
    fixes = {fix.tag: fix for fix in localizer.run([Wheels(0, 0, 0, 0), *cycles(places)])}
    for tag, place in places.items():
        assert fixes[tag].motion.position == pytest.approx(place, abs=0.02)
    assert localizer.base(11 * 10**8).motion.position == pytest.approx((4, 3, 0.1), abs=0.05)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [("", "no tags"), ("7,1\n7,2\n", "line 3: tag '7' is listed with two"), ("7,nan\n", "line 2")],
)
def test_a_bad_file_is_refused_with_its_line(tmp_path, rows, cause):
    path = tmp_path / "heights.csv"
    path.write_text(f"tag,height\n{rows}")
    with pytest.raises(InputError, match=cause):
        read_heights(path)
