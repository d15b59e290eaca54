"""`cftwlas map`, against the anchors that made the log."""

import csv
import io
import re
import shutil
from contextlib import redirect_stdout

import pytest
from pace import slow
from site_drives import command
from site_maps import REAL, hall, halves, mapped, poor_drive, rms, simulated, track_error

from cftwlas import read_anchors, read_log
from cftwlas.cli.main import main
from cftwlas.files import messages
from cftwlas.files.bags import types
from cftwlas.files.bags.writing import open_bag
from cftwlas.files.logs import write_log
from cftwlas.files.output import write_csv
from cftwlas.files.parameters import read_parameters
from cftwlas.files.truth import read_truth
from cftwlas.robot.frames import Planar
from cftwlas.simulation import simulate

ROOM = {
    "A1": [0, 0, 2.6], "A2": [8, -1, 2.2], "A3": [15, 0, 2.8], "A4": [14, 11, 2.3],
    "A5": [7, 10, 2.6], "A6": [-1, 9, 2.0],
}  # fmt: skip
LAP = [[2, 2, 0], [13, 2, 0], [12, 9, 0], [8, 5, 0], [2, 8, 0]]
LATE_S = 0.15


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    """One lap and a stop, with passers-by, poor wheels and a radio whose stamps are late."""
    folder = tmp_path_factory.mktemp("drive")
    faults = [{"kind": "blocked"}, {"kind": "parked", "start": 15, "end": 17}]
    simulated(folder, ROOM, LAP, 50, faults=faults, wheels={"turn_scale_error": 0.15})
    late = (
        one._replace(time_ns=one.time_ns + int(LATE_S * 1e9))
        for one in read_log(folder / "log.csv")
    )
    write_log(folder / "log.csv", list(late))
    return folder


def run(drive, out, *flags, **more):
    return mapped(drive / "log.csv", drive / "anchors.csv", out, *flags, **more)


def wheels(folder):
    return "--odometry", folder / "odometry.csv"


def known(folder, pinned, heights=ROOM):
    rows = [(n, *(p[:2] if n in pinned else (None, None)), p[2]) for n, p in heights.items()]
    write_csv(folder / "known.csv", ["anchor", *"xyz"], rows)
    return "--known", folder / "known.csv"


def base_path(drive):
    path = read_truth(drive / "truth.csv").of()
    for time, (x, y, _), yaw in zip(path.times, path.positions.tolist(), path.yaws):
        yield round(time * 1e9), Planar(x, y, yaw).then(Planar(-0.2, -0.1))


def robot_bag(drive, path, correction, ranges=True):
    """`correction` gives map -> odom at a time, if anybody publishes that."""
    with open_bag(path) as bag:
        events = [(one.time_ns, 0, [one]) for one in read_log(drive / "log.csv") if ranges]
        for time_ns, _, what in sorted(events + [(t, 1, pose) for t, pose in base_path(drive)]):
            if isinstance(what, list):
                bag.write_log(what)
                continue
            top = correction(time_ns / 1e9)
            low = (top or Planar(-30, 4, 1.0)).to(what)
            for parent, child, pose in ("map", "odom", top), ("odom", "base_link", low):
                if pose:
                    link = messages.transform(time_ns, parent, child, pose[:2], pose.yaw)
                    bag.write("/tf", types.TF, time_ns, link)
            state = {
                "pose": {
                    "position": messages.vector([*low[:2], 0]),
                    "orientation": messages.turn(low.yaw),
                }
            }
            bag.write(
                "/odom", types.ODOMETRY, time_ns, messages.header(time_ns, "odom") | {"pose": state}
            )
    return path


def test_wheels_give_a_site_whose_files_localize_the_robot_as_they_are(drive, tmp_path):
    found = run(drive, tmp_path, *wheels(drive), "--antenna-offset", 0, 0, 0.5)
    assert found.ids == list(ROOM)
    assert rms(found.errors) < 0.12
    assert 0.5 < rms(found.sigmas) / rms(found.errors) < 2
    settings = read_parameters(tmp_path / "robot.yaml")
    assert (float(settings["height"]), settings["fuse_odometry"]) == (0.5, "true")
    assert float(settings["time_offset"]) == pytest.approx(-LATE_S, abs=0.05)
    assert [*map(float, settings["antenna_offset"])] == pytest.approx([0.2, 0.1, 0.5], abs=0.06)
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    flags = "--config", tmp_path / "robot.yaml", "--site-pose", *found.pose, *wheels(drive)
    assert track_error(drive / "log.csv", drive, *flags) < 0.1


def test_a_level_drive_leaves_the_localizer_unsure_of_z(drive, tmp_path):
    assert "for a drone, measure the heights" in run(drive, tmp_path, *wheels(drive)).said
    write_log(tmp_path / "log.csv", list(read_log(drive / "log.csv"))[:200])
    with redirect_stdout(io.StringIO()) as printed:
        main(
            [
                "solve",
                str(tmp_path / "log.csv"),
                "--track",
                "--anchors",
                str(tmp_path / "anchors.csv"),
            ]
        )
    rows = [row for row in csv.DictReader(printed.getvalue().splitlines()) if row["z"]]
    assert min(float(row["sigma_z"]) for row in rows) > 2  # the anchors may be 2 m below


def test_slam_on_a_bags_tf_gives_the_maps_frame_the_lag_and_the_antenna(drive, tmp_path):
    bag = robot_bag(
        drive, tmp_path / "bag.mcap", lambda time: Planar(3, 0.02 * (time % 60), 0.5), ranges=False
    )
    found = mapped((drive / "log.csv", bag), drive / "anchors.csv", tmp_path, aligned=False)
    assert "using the path in" in found.said
    assert rms(found.errors) < 0.15
    settings = read_parameters(tmp_path / "robot.yaml")
    assert float(settings["time_offset"]) == pytest.approx(-LATE_S, abs=0.04)
    assert [*map(float, settings["antenna_offset"])] == pytest.approx([0.2, 0.1, 0], abs=0.05)


@pytest.mark.parametrize("top", [None, slow(Planar(-30, 4, 1.0))], ids=["no map", "fixed map"])
def test_a_bags_odometry_is_the_wheels_and_the_frame_but_never_a_truth(drive, tmp_path, top):
    bag = robot_bag(drive, tmp_path / "bag.mcap", lambda time: top)
    found = mapped(bag, drive / "anchors.csv", tmp_path / "site")
    assert "using the wheels in" in found.said
    assert found.pose[5] == pytest.approx(1.0, abs=0.03)
    first = next(base_path(drive))[1]
    here = Planar(*found.pose[:2], found.pose[5]).then(Planar(-30, 4, 1.0).to(first))
    assert here[:2] == pytest.approx(first[:2], abs=0.2)
    for tool, truth in ("align", bag), ("solve", f"{bag}:/odom"), ("map", bag):
        site = ["--anchors", drive / "anchors.csv"] * (tool != "map")
        result = command(tool, bag, *site, "--truth", truth, "--out", tmp_path / "out")
        assert (result.code, "drifts, and is no truth" in result.said) == (2, True)


@pytest.mark.parametrize(
    "trouble",
    [
        {"faults": [{"kind": "extra_range", "anchors": ["A3"], "size": 1.5}]},
        slow({"wheels": {"scale_error": 0.1}}),
        slow({"radio": {"antenna_delay": 77.2}}),
        slow(
            {"faults": [{"kind": "slip", "speed": 0.7, "turn_rate": 0.3, "start": 20, "end": 23}]}
        ),
    ],
    ids=["wall", "wrong wheel radius", "no antenna delay set", "slip"],
)
def test_trouble_does_not_move_an_anchor_past_its_sigma(tmp_path, trouble):
    simulated(tmp_path, ROOM, LAP, 60, **trouble)
    found = run(tmp_path, tmp_path / "site", *wheels(tmp_path))
    assert max(found.errors) < 0.4
    assert all(found.errors < 2.5 * found.sigmas)


def test_a_gyro_is_used_whichever_way_up(tmp_path):
    simulated(tmp_path, ROOM, LAP, 45, wheels={"upside_down": True, "turn_sigma": 0.2})
    found = run(tmp_path, tmp_path / "site", *wheels(tmp_path), "--imu", tmp_path / "imu.csv")
    assert "using the gyro" in found.said
    assert read_parameters(tmp_path / "site/robot.yaml")["imu_upside_down"] == "true"
    assert rms(found.errors) < 0.12


@pytest.mark.parametrize(("with_wheels", "pinned"), [(True, "A1 A4"), (False, "A1 A3 A5")])
def test_known_anchors_give_the_frame_and_the_heights(drive, tmp_path, with_wheels, pinned):
    flags = *known(tmp_path, pinned), *wheels(drive) * with_wheels
    found = run(drive, tmp_path, *flags, aligned=False)
    assert found.ids == list(ROOM)
    assert rms(found.errors) < 0.15
    anchors = read_anchors(tmp_path / "anchors.csv")
    assert [(one.z, one.sigma_z) for one in anchors] == [(z, 0.01) for _, _, z in ROOM.values()]
    assert float(read_parameters(tmp_path / "robot.yaml")["height"]) == pytest.approx(0.5, abs=0.3)


def test_known_anchors_that_are_a_mirror_image_are_refused(drive, tmp_path):
    mirrored = {name: [x, -y, z] for name, (x, y, z) in ROOM.items()}
    found = run(drive, tmp_path, *wheels(drive), *known(tmp_path, "A1 A3 A5", mirrored))
    assert (found.code, "y is to the left of x" in found.said) == (1, True)


@pytest.mark.parametrize(
    ("pinned", "heights", "wanted"),
    [("A1 A3", ROOM, "x and y of three"), ("A1 A3 A5", ["A1", "A3", "A5"], "height of 'A2'")],
)
def test_ranges_alone_are_refused_with_what_to_measure(drive, tmp_path, pinned, heights, wanted):
    found = run(drive, tmp_path, *known(tmp_path, pinned, {name: ROOM[name] for name in heights}))
    assert (found.code, wanted in found.said) == (1, True)
    assert not (tmp_path / "anchors.csv").exists()


@pytest.mark.parametrize("source", ["odometry", "truth"])
@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ([[1, 4, 0], [40, 6, 0]], "straight line|left from right|fewer than 3"),
        ([[5, 4, 0]], "one spot"),
    ],
)
def test_a_line_or_a_spot_is_refused_with_where_to_drive(tmp_path, path, cause, source):
    simulated(tmp_path, ROOM, path, 14)
    found = run(tmp_path, tmp_path / "site", f"--{source}", tmp_path / f"{source}.csv")
    assert found.code == 1
    assert re.search(f"({cause}).*drive a loop", found.said)


@pytest.mark.parametrize("source", ["odometry", "truth"])
def test_the_path_of_another_drive_is_refused(drive, tmp_path, source):
    simulated(tmp_path, ROOM, [[3, 3, 0], [6, 9, 0], [12, 3, 0]], 50)
    assert run(drive, tmp_path / "site", f"--{source}", tmp_path / f"{source}.csv").code == 1


def test_an_anchor_heard_along_one_line_is_left_out_unless_other_anchors_hear_it(tmp_path):
    simulated(tmp_path, ROOM, LAP, 45, faults=[{"kind": "lost", "anchors": ["A2"], "start": 9}])
    found = run(tmp_path, tmp_path / "site", *wheels(tmp_path))
    assert "A2" not in found.ids
    assert re.search(r"left out 'A2': .*either side.* m into the drive", found.said)

    links = simulate({"anchors": ROOM, "tags": "anchors", "duration": 4, "radio": REAL})
    write_log(tmp_path / "links.csv", links.answers())
    logs = tmp_path / "log.csv", tmp_path / "links.csv"
    found = mapped(logs, tmp_path / "anchors.csv", tmp_path / "site", *wheels(tmp_path))
    assert found.ids == list(ROOM)
    assert max(found.errors) < 0.15


def test_only_its_own_unchanged_files_are_replaced(drive, tmp_path):
    flags = "--truth", drive / "truth.csv"
    assert [run(drive, tmp_path, *flags).code for _ in range(2)] == [0, 0]
    with (tmp_path / "robot.yaml").open("a") as stream:
        stream.write("    alert_limit: 0.5\n")
    shutil.copytree(drive, tmp_path / "other")
    for folder in tmp_path, tmp_path / "other":
        before = {path: path.read_bytes() for path in folder.iterdir() if path.is_file()}
        assert run(drive, folder, *flags).code == 2
        assert before == {path: path.read_bytes() for path in before}


@pytest.mark.parametrize("seeds", [[1, 3, 104, 124, 423], slow(range(4, 40))])
def test_no_poor_drive_gives_an_anchor_that_is_a_metre_off(tmp_path, seeds):
    for seed in seeds:
        poor_drive(tmp_path, seed)
        found = run(tmp_path, tmp_path / "site", *wheels(tmp_path))
        assert found.code == 1 or max(found.errors) < 1, seed


@pytest.mark.parametrize(("seed", "source"), [(7471, "odometry"), (7451, "truth")])
def test_an_anchor_that_moves_to_fit_a_blockage_is_not_accepted(tmp_path, seed, source):
    poor_drive(tmp_path, seed)
    found = run(tmp_path, tmp_path / "site", f"--{source}", tmp_path / f"{source}.csv")
    assert found.code == 1 or all(found.errors < 2 * found.sigmas)


@pytest.mark.slow
def test_a_hall_in_which_dead_reckoning_drifts_by_metres_is_mapped_to_20_cm(tmp_path):
    hall(tmp_path, seed=2)
    found = run(tmp_path, tmp_path / "site", *wheels(tmp_path))
    assert len(found.ids) == 20
    assert rms(found.errors) < 0.2


@pytest.mark.parametrize(
    ("name", "source", "limit"),
    [("ucla", "truth", 0.2), slow("labyrinth", "odometry", 0.15), slow("plaza", "odometry", 0.4)],
)
def test_half_of_a_recorded_run_gives_its_anchors(recording, tmp_path, name, source, limit):
    folder = recording(name)
    first, _ = halves(folder, tmp_path)
    found = mapped(first, folder / "anchors.csv", tmp_path, f"--{source}", folder / f"{source}.csv")
    assert len(found.ids) == len(read_anchors(folder / "anchors.csv"))
    assert rms(found.errors) < min(limit, 2 * rms(found.sigmas))


@pytest.mark.parametrize("name", ["isas", slow("inrol")])
def test_a_small_recorded_loop_claims_at_least_half_of_its_error(recording, tmp_path, name):
    folder = recording(name)
    first, flags = halves(folder, tmp_path)[0], ("--truth", folder / "truth.csv")
    found = mapped(first, folder / "anchors.csv", tmp_path, *flags, aligned=False)
    assert len(found.ids) == len(read_anchors(folder / "anchors.csv"))
    assert rms(found.errors) < 2 * rms(found.sigmas)


def test_a_recorded_loop_that_hardly_holds_its_anchors_gives_no_wrong_map(recording, tmp_path):
    folder = recording("isas")
    found = run(folder, tmp_path, "--truth", folder / "truth.csv", aligned=False)
    assert found.code == 1 or max(found.errors) < 1
