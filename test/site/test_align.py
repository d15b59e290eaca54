"""`cftwlas align`, against the motion and the lag that were put between the log and the truth."""

import cmath
import csv
import math

import numpy as np
import pytest
import yaml

from cftwlas.cli.main import main
from cftwlas.files.anchors import write_anchors
from cftwlas.files.logs import write_log
from cftwlas.files.output import write_csv
from cftwlas.files.truth import read_truth
from cftwlas.records import NS_PER_S, Anchor, Range

PLACES = np.array([(0, 0, 3), (12, 0, 0.3), (12, 9, 3), (0, 9, 0.3), (6, 0, 3), (6, 9, 0.3)])
HEIGHT = 1.0
SHIFT, YAW = -7 + 20j, 2.2
TIMES = np.arange(0, 40, 0.2)


def wander(t):
    """A path whose speed and curvature change, as x + iy in the anchors' frame."""
    return 6 + 4.5j + 4 * np.sin(0.21 * t) + 0.8 * np.sin(0.9 * t) + 3j * np.sin(0.37 * t + 1)


def circle(t):
    return 6 + 4.5j + 3 * np.exp(0.3j * t)


def heading(path, t):
    return np.angle(path(t + 1e-3) - path(t - 1e-3))


class Site:
    """Files of one drive, in which the robot's map is the anchors' frame, turned and moved."""

    def __init__(self, folder, capsys):
        self.folder, self.capsys = folder, capsys
        self.log, self.anchors, self.truth = (
            str(folder / name) for name in ("log.csv", "anchors.csv", "truth.csv")
        )
        self.write_anchors(PLACES)

    def write_anchors(self, places):
        write_anchors(self.anchors, [Anchor(f"A{k}", *place) for k, place in enumerate(places)])

    def drive(self, path=wander, late=0.0, lever=0j, others=(), times=TIMES):
        random = np.random.default_rng(0)
        antenna = path(times) + lever * np.exp(1j * heading(path, times))
        rows = [
            Range(
                round((t + late) * NS_PER_S), tag, None, f"A{k}", abs(random.normal(distance, 0.05))
            )
            for t, here in zip(times, antenna)
            for tag, point in [*others, ("7", here)]
            for k, distance in enumerate(
                np.linalg.norm(PLACES - [point.real, point.imag, HEIGHT], axis=1).tolist()
            )
        ]
        write_log(self.log, rows)

    def localize(self, path=wander, z=0.0, step=0.1, with_yaw=False):
        times = np.arange(-1, 41, step)
        points = path(times) * cmath.exp(1j * YAW) + SHIFT
        columns = [times, points.real, points.imag, np.full(len(times), z)]
        columns += [heading(path, times) + YAW] if with_yaw else []
        header = ["time", "x", "y", "z", "yaw"][: len(columns)]
        write_csv(self.truth, header, np.column_stack(columns).tolist())

    def align(self, *flags, code=0):
        files = [self.log, "--anchors", self.anchors, "--truth", self.truth]
        assert main(["align", *files, *map(str, flags)]) == code
        self.printed, self.said = self.capsys.readouterr()
        return yaml.safe_load(self.printed)["/**"]["ros__parameters"] if code == 0 else self.said

    def error_with_printed_parameters(self):
        """The median distance from the fixes of `cftwlas solve` to the robot's trajectory."""
        config = self.folder / "aligned.yaml"
        config.write_text(self.printed)
        assert main(["solve", self.log, "--anchors", self.anchors, "--config", str(config)]) == 0
        rows = [
            row for row in csv.DictReader(self.capsys.readouterr().out.splitlines()) if row["x"]
        ]
        fixes = np.array([[float(row[name]) for name in ("time", "x", "y")] for row in rows])
        gaps = fixes[:, 1:] - read_truth(self.truth).at(fixes[:, 0])[:, :2]
        return np.median(np.linalg.norm(gaps, axis=1))


@pytest.fixture
def site(tmp_path, capsys):
    return Site(tmp_path, capsys)


def assert_pose(found, shift=SHIFT, yaw=YAW, metres=0.03, degrees=0.2):
    x, y, _, _, _, found_yaw = found["site_pose"]
    assert abs(complex(x, y) - shift) < metres
    assert abs(math.remainder(found_yaw - yaw, math.tau)) < math.radians(degrees)


@pytest.mark.parametrize(
    "already",
    [(), ("--site-pose", 3, -4, 0, 0, 0, 1.0, "--time-offset", 0.7)],
    ids=["new", "again"],
)
def test_the_printed_parameters_put_the_fixes_on_the_trajectory(site, already):
    site.drive(late=0.3)
    site.localize()
    found = site.align(*already)
    assert_pose(found)
    assert found["time_offset"] == pytest.approx(-0.3, abs=0.01)
    assert "warning" not in site.said
    assert site.error_with_printed_parameters() < 0.07


@pytest.mark.parametrize("late", [-8.0, 1_700_000_000.4])
def test_clocks_that_differ_by_any_amount_are_matched(site, late):
    site.drive(late=late)
    site.localize()
    found = site.align()
    assert_pose(found)
    assert found["time_offset"] + late == pytest.approx(0, abs=0.01)


def test_a_robots_parameters_do_not_make_it_ask_for_wheels(site):
    site.drive()
    site.localize()
    config = site.folder / "robot.yaml"
    config.write_text("/**: {ros__parameters: {fuse_odometry: true}}")
    assert_pose(site.align("--config", config))
    assert "--odometry" not in site.said


def test_out_is_a_whole_parameter_file(site):
    site.drive(late=0.3)
    site.localize()
    out = site.folder / "more" / "robot.yaml"
    files = [site.log, "--anchors", site.anchors, "--truth", site.truth, "--height", "1"]
    assert main(["align", *files, "--out", str(out)]) == 0
    found = yaml.safe_load(out.read_text())["/**"]["ros__parameters"]
    assert_pose(found)
    assert (found["anchors"], found["height"]) == (site.anchors, 1)
    assert main(["align", *files, "--out", site.truth]) == 2


def test_anchors_in_utm_lose_nothing_to_rounding(site):
    site.write_anchors(PLACES + np.array([448_000, 5_411_000, 0]))
    site.drive()
    site.localize()
    site.align()
    assert site.error_with_printed_parameters() < 0.07


def test_a_configured_roll_is_kept(site):
    site.write_anchors(PLACES * [1, -1, -1])
    site.drive()
    site.localize()
    found = site.align("--site-pose", 0, 0, 0, math.pi, 0, 0)
    assert_pose(found)
    assert found["site_pose"][3] == math.pi


def test_a_planar_trajectory_leaves_z_alone_and_one_with_heights_gives_it(site):
    site.drive()
    flags = ("--height", HEIGHT, "--site-pose", 0, 0, 0.25, 0, 0, 0)
    site.localize(z=0.0)
    assert site.align(*flags)["site_pose"][2] == 0.25
    site.localize(z=HEIGHT + 1.5)
    assert site.align(*flags)["site_pose"][2] == pytest.approx(1.5)


def test_poses_as_sparse_as_those_of_amcl_are_enough(site):
    site.drive(late=0.2)
    site.localize(step=0.7)
    found = site.align()
    assert_pose(found, metres=0.05)
    assert found["time_offset"] == pytest.approx(-0.2, abs=0.02)


@pytest.mark.parametrize("lever", [0j, 0.4 - 0.2j])
def test_an_antenna_away_from_the_base_is_found_and_not_taken_for_a_lag(site, lever):
    site.drive(late=0.1, lever=lever)
    site.localize(with_yaw=True)
    found = site.align()
    assert_pose(found)
    assert found["time_offset"] == pytest.approx(-0.1, abs=0.025)
    assert ("antenna_offset" in found) == bool(lever)
    assert complex(*found.get("antenna_offset", [0, 0])[:2]) == pytest.approx(lever, abs=0.03)


def test_the_trajectory_may_be_the_poses_of_a_bag(site):
    pytest.importorskip("rosbags")
    from cftwlas.files.bags.types import POSE
    from cftwlas.files.bags.writing import open_bag
    from cftwlas.files.messages import header

    site.drive(late=100.2)
    site.truth = str(site.folder / "amcl")
    with open_bag(site.truth) as bag:
        for t in TIMES:
            point, yaw = wander(t) * cmath.exp(1j * YAW) + SHIFT, heading(wander, t) + YAW
            pose = {
                "position": {"x": point.real, "y": point.imag},
                "orientation": {"z": math.sin(yaw / 2), "w": math.cos(yaw / 2)},
            }
            stamp = round((t + 100) * NS_PER_S)
            bag.write("/amcl_pose", POSE, stamp, {**header(stamp, "map"), "pose": {"pose": pose}})
    found = site.align()
    assert_pose(found)
    assert found["time_offset"] == pytest.approx(-0.2, abs=0.01)


def test_an_even_circle_cannot_show_the_lag_and_align_says_so(site):
    site.drive(circle)
    site.localize(circle)
    found = site.align()
    assert found["time_offset"] == 0
    assert_pose(found)
    assert "too even to show the lag" in site.said


def test_a_mirrored_anchor_file_is_named(site):
    site.write_anchors(PLACES * [1, -1, 1])
    site.drive()
    site.localize()
    assert "mirror image" in site.align(code=2)


@pytest.mark.parametrize(
    ("path", "cause"),
    [(lambda t: 0 * t + 1j, "hardly moves"), (lambda t: 1000 * wander(t), "in metres")],
)
def test_a_trajectory_that_cannot_be_matched_gets_its_cause(site, path, cause):
    site.drive()
    site.localize(path)
    assert cause in site.align(code=2)


def test_tag_id_picks_the_robots_tag(site):
    site.drive(others=[("parked", 3 + 3j)])
    site.localize()
    assert_pose(site.align("--tag-id", 7))
    assert "'parked', '7'" in site.align("--tag-id", 8, code=2)


def test_a_log_without_positions_exits_with_1(site):
    site.drive(times=TIMES[:10])
    site.localize()
    site.write_anchors(PLACES * 5)
    assert "no cycle gave a position" in site.align(code=1)


def test_the_motion_of_a_real_trolleys_truth_is_found(site, recording):
    folder = recording("lias")
    site.log, site.anchors = str(site.folder / "part.csv"), str(folder / "anchors.csv")
    lines = (folder / "log.csv").read_text().splitlines(keepends=True)
    some = [line for k, line in enumerate(lines[1:]) if k // 8 % 25 == 0]
    (site.folder / "part.csv").write_text("".join([lines[0], *some]))
    truth = read_truth(folder / "truth.csv").of()
    points = (truth.positions @ [1, 1j, 0]) * cmath.exp(1j * YAW) + SHIFT
    write_csv(site.truth, ["time", "x", "y"], zip(truth.times, points.real, points.imag))
    assert_pose(site.align("--range-bias", 0.23, "--height", 0.97), metres=0.1, degrees=1)


@pytest.mark.slow
def test_the_lag_of_a_real_driver_is_found(site, recording):
    site.log, site.anchors, site.truth = (
        str(recording("hanyang_los") / f"{file}.csv") for file in ("log", "anchors", "truth")
    )
    assert site.align("--height", 1)["time_offset"] == pytest.approx(-0.17, abs=0.05)
