"""`cftwlas calibrate` on simulated drives, whose biases and faults are known."""

import re

import numpy as np
import pytest
from pace import slow
from site_drives import LAP, ROOM, command, drive, long_by, write_truth_of

from cftwlas.files.anchors import read_anchors, write_anchors

BIASES = dict(zip(ROOM, (0.5, 0.62, 0.41, 0.55, 0.38, 0.5, 0.6, 0.45)))
UNCALIBRATED = [long_by(size, [anchor]) for anchor, size in BIASES.items()]
SQUARE = {"a": [0, 0], "b": [16, 0], "c": [16, 12], "d": [0, 12]}
FLAT_LAP = [[2, 2], [14, 2], [14, 10], [8, 6], [2, 10]]


def calibrate(folder, *flags):
    out = folder / "calibrated.csv"
    result = command(
        "calibrate", folder / "log.csv", "--anchors", folder / "anchors.csv", "--out", out, *flags
    )
    return result, {a.id: a for a in read_anchors(out)} if out.exists() else None


def biases(anchors):
    return {name: anchor.bias for name, anchor in anchors.items()}


def test_finds_biases_and_noise_without_truth_despite_outliers(tmp_path):
    leaps = long_by(30, probability=0.03)
    wall = long_by(2, ["A4"], start=5, end=8)
    drive(tmp_path, faults=[*UNCALIBRATED, leaps, wall])
    result, anchors = calibrate(tmp_path)
    assert result.code == 0
    assert biases(anchors) == pytest.approx(BIASES, abs=0.04)
    assert [anchor.sigma for anchor in anchors.values()] == pytest.approx([0.1] * 8, rel=0.2)
    assert {name: list(anchor[1:4]) for name, anchor in anchors.items()} == ROOM
    assert "warning" not in result.said


@pytest.mark.parametrize("ramp", [0, 1.5])
@pytest.mark.parametrize(("site", "path", "count"), [slow(ROOM, LAP, 3), (SQUARE, FLAT_LAP, 1)])
def test_passers_by_are_taken_neither_for_biases_nor_for_a_wrong_file(
    tmp_path, site, path, count, ramp
):
    passers_by = {"kind": "blocked", "count": count, "ramp": ramp}
    drive(tmp_path, site, path, [long_by(0.3), passers_by], 60, sigma=0.05, slow_sigma=0.04)
    result, anchors = calibrate(tmp_path)
    assert not re.search("do not fit|seems? ", result.said)
    assert biases(anchors) == pytest.approx(dict.fromkeys(site, 0.3), abs=0.08)


def test_time_stamps_polled_slowly_from_a_moving_tag_give_the_radios_own_noise(tmp_path):
    radio = {"output": "time_stamps", "anchor_clocks": "free_running", "polling": "one_by_one"}
    drive(tmp_path, faults=UNCALIBRATED, sigma=0.04, slot=0.012, **radio)
    _, anchors = calibrate(tmp_path, "--height", 1)
    assert biases(anchors) == pytest.approx(BIASES, abs=0.02)
    # A range is the mean of two arrivals. The tag moves by 0.13 m within a cycle.
    assert [a.sigma for a in anchors.values()] == pytest.approx([0.04 / 2**0.5] * 8, rel=0.25)


def test_a_tag_that_climbs_is_not_taken_as_level(tmp_path):
    flight = [[2, 2, 0.5], [14, 2, 3], [14, 10, 0.5], [8, 6, 3], [2, 10, 1]]
    drive(tmp_path, path=flight, faults=UNCALIBRATED)
    _, anchors = calibrate(tmp_path)
    assert biases(anchors) == pytest.approx(BIASES, abs=0.05)
    assert max(anchor.sigma for anchor in anchors.values()) < 0.12


def test_radios_with_no_antenna_delay_set_are_calibrated_on_a_2d_site_in_utm(tmp_path):
    def utm(x, y):
        return [x + 500_000, y + 4_000_000]

    site = {name: utm(*place) for name, place in SQUARE.items()}
    drive(tmp_path, site, [utm(*point) for point in FLAT_LAP], [long_by(154.3)])
    _, anchors = calibrate(tmp_path)
    assert biases(anchors) == pytest.approx(dict.fromkeys(SQUARE, 154.3), abs=0.04)
    assert anchors["a"].z is None


def test_biases_come_on_top_of_range_bias_and_unheard_anchors_keep_theirs(tmp_path):
    run = drive(tmp_path, faults=[*UNCALIBRATED, {"kind": "lost", "anchors": ["A6"]}])
    write_anchors(tmp_path / "anchors.csv", [a._replace(bias=0.3, sigma=0.2) for a in run.anchors])
    result, anchors = calibrate(tmp_path, "--range-bias", 0.4, "--height", 1)
    assert anchors.pop("A6")[4:6] == (0.3, 0.2)
    assert biases(anchors) == pytest.approx({a: BIASES[a] - 0.4 for a in anchors}, abs=0.04)
    assert re.search(r"A6 .* left alone: not heard", result.said)


def test_a_parked_tag_changes_nothing_without_truth_and_gives_biases_with_it(tmp_path):
    run = drive(tmp_path, path=[[5, 4, 1]], faults=[*UNCALIBRATED, long_by(3, probability=0.02)])
    result, anchors = calibrate(tmp_path, "--height", 1)
    assert (result.code, list(anchors.values())) == (0, list(run.anchors))
    assert "hardly moved" in result.said

    _, anchors = calibrate(tmp_path, "--truth", tmp_path / "truth.csv", "--height", 1)
    assert biases(anchors) == pytest.approx(BIASES, abs=0.03)


def test_a_moved_anchor_is_named_and_written_where_it_stands(tmp_path):
    moved = {"kind": "moved", "anchors": ["A3"], "by": [0.6, 0.8, 0]}
    drive(tmp_path, faults=[*UNCALIBRATED, moved])
    result, anchors = calibrate(tmp_path)
    assert re.findall(r"Anchor '(\w+)' seems to have moved", result.said) == ["A3"]
    x, y = re.search(r"put it at \(([-\d.]+), ([-\d.]+)", result.said).groups()
    assert (float(x), float(y)) == pytest.approx((16.6, 0.8), abs=0.2)
    assert anchors.pop("A3")[1:4] == pytest.approx((16.6, 0.8, 4), abs=0.15)
    assert biases(anchors) == pytest.approx({a: BIASES[a] for a in anchors}, abs=0.05)
    assert all(list(anchor[1:4]) == ROOM[name] for name, anchor in anchors.items())
    assert re.search(r"A3 .* from \(16.00, 0.00, 4.00\) to \(16.[5-7]", result.said)


@pytest.mark.parametrize(
    ("name", "by"),
    [("A1", [0.35, 0, 0]), slow("A4", [0, 0.35, 0]), slow("A6", [0, 0.35, 0]), ("A7", [0, 9, 0]),
     slow("A2", [0, 0, 3.6])],
)  # fmt: skip
def test_a_bump_or_a_slip_of_the_pen_is_put_right(tmp_path, name, by):
    moved = {"kind": "moved", "anchors": [name], "by": by}
    drive(tmp_path, faults=[*UNCALIBRATED, moved], duration=60, sigma=0.06, slow_sigma=0.03)
    result, anchors = calibrate(tmp_path, "--height", 1)
    assert re.findall(r"Anchor '(\w+)' seems", result.said) == [name]
    assert anchors[name][1:3] == pytest.approx(np.add(ROOM[name], by)[:2], abs=0.15)
    assert anchors[name].z == pytest.approx(ROOM[name][2] + by[2], abs=0.4)


def test_an_anchor_that_is_heard_but_not_listed_is_added(tmp_path):
    run = drive(tmp_path, faults=UNCALIBRATED)
    write_anchors(tmp_path / "anchors.csv", [one for one in run.anchors if one.id != "A5"])
    result, anchors = calibrate(tmp_path, "--height", 1)
    assert anchors["A5"][1:3] == pytest.approx(ROOM["A5"][:2], abs=0.2)
    assert anchors["A5"].sigma_z > 1  # it may as well be under the floor
    assert re.search(r"A5 .* added; at", result.said)


def test_a_second_calibration_changes_little_and_says_by_how_much(tmp_path):
    drive(tmp_path, SQUARE, FLAT_LAP, [long_by(0.5)])
    _, first = calibrate(tmp_path)
    (tmp_path / "calibrated.csv").replace(tmp_path / "anchors.csv")
    result, second = calibrate(tmp_path)
    changes = [float(one) for one in re.findall(r"bias by (\S+)", result.said)]
    assert changes == pytest.approx([second[a].bias - first[a].bias for a in SQUARE], abs=1e-6)
    assert np.abs(changes).max() < 0.01


def test_ranges_that_grow_with_the_distance_get_a_scale(tmp_path):
    drive(tmp_path, SQUARE, FLAT_LAP, [long_by(0.2)], scale_error=0.02)
    _, anchors = calibrate(tmp_path, "--truth", tmp_path / "truth.csv")
    assert anchors["a"].range_scale == pytest.approx(0.02, abs=0.003)
    assert biases(anchors) == pytest.approx(dict.fromkeys(SQUARE, 0.2), abs=0.04)


def test_swapped_ids_are_named_where_only_the_nearest_four_anchors_answer(tmp_path):
    hall = {f"{side}{x}": [x, y, 4] for x in range(0, 25, 6) for side, y in (("S", 0), ("N", 8))}
    path = [[1, 2, 1], [23, 2, 1], [23, 6, 1], [1, 6, 1]]
    faults = [long_by(0.5), {"kind": "swapped", "anchors": ["N6", "S18"]}]
    drive(tmp_path, hall, path, faults, duration=35, max_anchors=4)
    result, anchors = calibrate(tmp_path, "--height", 1)
    assert re.findall(r"warning: (.*?)\. ", result.said) == ["Anchors 'N6' and 'S18' seem swapped"]
    assert {name: list(anchor[1:4]) for name, anchor in anchors.items()} == {
        **hall, "N6": hall["S18"], "S18": hall["N6"]
    }  # fmt: skip
    assert biases(anchors) == pytest.approx(dict.fromkeys(anchors, 0.5), abs=0.08)


def test_a_swap_that_a_mirror_image_explains_too_is_given_with_its_rival(tmp_path):
    drive(tmp_path, SQUARE, FLAT_LAP, [{"kind": "swapped", "anchors": ["a", "b"]}])
    result, anchors = calibrate(tmp_path)
    assert {name: list(anchor[1:3]) for name, anchor in anchors.items()} == SQUARE
    title = re.search(r"Anchors (.*) seem swapped, or else (.*?)\.", result.said)
    assert set(title.groups()) == {"'a' and 'b'", "'c' and 'd'"}


def test_an_obstructed_anchor_is_not_called_moved(tmp_path):
    drive(tmp_path, faults=[long_by(1.5, ["A2"], start=5, end=15)])
    result, anchors = calibrate(tmp_path, "--height", 1)
    assert re.findall(r"warning: (.*?)\. ", result.said) == ["Anchor 'A2' gives erratic ranges"]
    assert biases(anchors) == pytest.approx(dict.fromkeys(ROOM, 0), abs=0.08)


def test_an_anchor_behind_a_wall_gets_its_bias_and_keeps_its_place(tmp_path):
    drive(tmp_path, faults=[long_by(1.2, ["A2"])], slow_sigma=0.08)
    result, anchors = calibrate(tmp_path)
    assert re.search(r"'A2' reads 1\.[123]\d m long", result.said)
    assert anchors["A2"][1:5] == pytest.approx((*ROOM["A2"], 1.2), abs=0.15)


def test_a_truth_in_the_maps_frame_is_used_with_site_pose_and_refused_without(tmp_path):
    run = drive(tmp_path, SQUARE, FLAT_LAP, [long_by(0.5)])
    write_truth_of(run, tmp_path / "map.csv", lambda x, y, z: (3 - y, x, z))
    flags = "--truth", tmp_path / "map.csv"
    for site_pose, ending in (
        ("3,0,0,0,0,1.5707963", "with truth"),
        ("0,0,0,0,0,0", "without truth"),
    ):
        result, anchors = calibrate(tmp_path, *flags, "--site-pose", site_pose)
        assert result.said.rstrip().endswith(ending)
        assert biases(anchors) == pytest.approx(dict.fromkeys(SQUARE, 0.5), abs=0.04)
    assert "cftwlas align" in result.said


def test_an_anchor_file_in_feet_is_refused_and_nothing_is_written(tmp_path):
    drive(tmp_path, SQUARE, FLAT_LAP, [{"kind": "scaled_anchor_file", "factor": 3.28}], 20)
    result, anchors = calibrate(tmp_path)
    assert (result.code, anchors) == (1, None)
    assert "in metres" in result.said


def test_a_log_with_no_range_to_spare_says_what_would_help(tmp_path):
    drive(tmp_path, duration=5, max_anchors=3)
    result, anchors = calibrate(tmp_path)
    assert (result.code, anchors) == (1, None)
    assert "--height" in result.said


def test_the_anchor_file_is_not_overwritten(tmp_path):
    drive(tmp_path, duration=1)
    path = tmp_path / "anchors.csv"
    before = path.read_bytes()
    result = command("calibrate", tmp_path / "log.csv", "--anchors", path, "--out", path)
    assert (result.code, path.read_bytes()) == (2, before)
