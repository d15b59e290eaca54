"""Scenes in which a position must be right, or openly unsure. All run at the default settings."""

from typing import NamedTuple

import pytest
from blockage_cases import RADIO, Figures, figures

from cftwlas.localizer import Localizer
from cftwlas.simulation import simulate

EIGHT = [
    (0, 0, 5), (12, 0, 0.4), (24, 0, 5), (24, 8, 0.4),
    (24, 16, 5), (12, 16, 0.4), (0, 16, 5), (0, 8, 0.4),
]  # fmt: skip
FOUR = [(0, 0, 2.7), (9, 0, 0.4), (9, 7, 2.7), (0, 7, 0.4)]
CEILING = [(x, y, 2.5) for x in (0, 4.5, 9) for y in (0, 7)]
HALL_LOOP = [[4, 3, 1], [20, 3, 1], [20, 13, 1], [4, 13, 1]]
ROOM_LOOP = [[2, 2, 1], [7, 2, 1], [7, 5, 1], [2, 5, 1]]


class Outcome(NamedTuple):
    pose: Figures
    track: Figures
    fixes: list
    warnings: str


def play(places, waypoints, *faults, duration=12, radio=None, tag=None, **parameters):
    anchors = {f"A{n + 1}": list(place) for n, place in enumerate(places)}
    scene = {"anchors": anchors, "tags": [{"waypoints": waypoints, **(tag or {})}], "radio": RADIO}
    run = simulate(
        scene, duration=duration, radio=radio or {}, faults=faults, parameters=parameters, seed=3
    )
    notices = []
    fixes = list(Localizer(run.anchors, run.settings, notices.append).run(run.answers()))
    truths = [run.truth(fix.tag, fix.time_ns).position for fix in fixes]
    return Outcome(
        figures([fix.motion for fix in fixes], truths),
        figures([fix.track and fix.track.motion for fix in fixes], truths),
        fixes,
        "\n".join(notice.text for notice in notices if notice.warning),
    )


def long(anchors, size, **more):
    return {
        "kind": "extra_range",
        "size": size,
        **({"anchors": anchors} if anchors else {}),
        **more,
    }


def assert_seldom_wrong(outcome):
    for one in outcome.pose, outcome.track:
        assert one.given >= 0.95
        assert one.wrong < 0.05


def test_a_long_range_that_mirrors_the_tag_across_a_row_of_anchors_is_not_called_checked():
    outcome = play([(0, 0), (10, 0), (20, 0), (30, 0), (15, 12)], [[14, 1]], long("A5", 2))
    assert_seldom_wrong(outcome)
    assert {fix.status.value for fix in outcome.fixes} == {"unchecked"}


@pytest.mark.parametrize("anchors", ["A1 A2 A3", "A3 A4 A5", "A5 A6 A7", "A8 A1 A2"])
@pytest.mark.parametrize("waypoints", [HALL_LOOP, [[17, 11, 1]]], ids=["driving", "parked"])
def test_three_neighbours_that_read_long_for_good(waypoints, anchors):
    outcome = play(EIGHT, waypoints, long(anchors, 0.6))
    assert_seldom_wrong(outcome)
    assert outcome.track.passed < 0.05


@pytest.mark.parametrize("known", [{}, {"height": 1}], ids=str)
@pytest.mark.parametrize("waypoints", [ROOM_LOOP, [[3, 2, 1]]], ids=["driving", "parked"])
def test_two_ids_swapped_among_four_give_no_position_and_the_cause(waypoints, known):
    outcome = play(FOUR, waypoints, {"kind": "swapped", "anchors": "A1 A2"}, duration=10, **known)
    assert max(outcome.pose.given, outcome.track.given) < 0.05
    assert "change places" in outcome.warnings


@pytest.mark.parametrize("known", [{}, {"height": 1}], ids=str)
def test_two_ranges_a_second_one_at_a_time_are_tracked(known):
    radio = {"rate": 0.5, "polling": "one_by_one", "slot": 0.5}
    outcome = play(FOUR, ROOM_LOOP, duration=120, radio=radio, tag={"speed": 0.5}, **known)
    assert outcome.track.given >= 0.95
    assert outcome.track.wrong == 0
    assert outcome.track.rmse < 0.2
    assert not outcome.warnings


def test_a_free_running_tag_that_asks_every_45_seconds_has_a_position_from_its_second_time():
    radio = {"rate": 1 / 45, "output": "time_stamps", "anchor_clocks": "free_running"}
    outcome = play(EIGHT, HALL_LOOP, duration=900, radio=radio)
    assert all(fix.motion and fix.clock for fix in outcome.fixes[1:])
    assert outcome.pose.wrong == 0
    assert outcome.pose.rmse < 0.15


@pytest.mark.parametrize("polling", ["broadcast", "one_by_one"])
def test_a_tag_that_reboots_with_another_drift_gives_no_wrong_position(polling):
    def run(drift):
        radio = {"anchor_clocks": "free_running", "rate": 10, "polling": polling}
        tags = [{"waypoints": HALL_LOOP, "drift": drift, "clock_offset": drift}]
        return simulate("free_running", duration=5, radio=radio, tags=tags)

    before, after, reboot_ns = run(3), run(-4), 2_000_000_000
    answers = [one for one in before.answers() if one.time_ns < reboot_ns]
    answers += [one for one in after.answers() if one.time_ns > reboot_ns]
    fixes = list(Localizer(before.anchors, before.settings).run(answers))
    truths = [before.truth(fix.tag, fix.time_ns).position for fix in fixes]
    assert figures([fix.motion for fix in fixes], truths).wrong == 0
    assert figures([fix.track and fix.track.motion for fix in fixes], truths).wrong == 0
    assert all(fix.motion and fix.clock for fix in fixes if fix.time > 2.3)


def test_a_tag_that_is_parked_for_a_quarter_of_an_hour_stays_where_it_is():
    outcome = play(FOUR, [[3, 2, 1]], duration=900, radio={"rate": 3})
    assert outcome.track.given == 1
    assert outcome.track.wrong == outcome.track.passed == 0
    assert outcome.track.rmse < 0.08


@pytest.mark.parametrize(
    ("places", "waypoints", "more"),
    [
        (EIGHT, [[8, 6, 0.5], [9, 6, 8], [12, 8, 8], [12, 9, 0.5]], {"tag": {"speed": 1.4}}),
        (
            [(10 * n, 3 * (n % 2), 2.5 + 0.3 * (n % 3)) for n in range(8)],
            [[3, 1.5, 1], [66, 1.5, 1]],
            {"radio": {"max_range": 25}, "tag": {"speed": 2}},
        ),
        (
            [(x, y, z) for z in (2.6, 5.8) for x in (0, 10) for y in (0, 8)],
            [[2, 2, 1], [8, 2, 1], [8, 6, 4.2], [2, 6, 4.2]],
            {},
        ),
        (CEILING, [[2, 2, 4], [7, 2, 4], [7, 5, 4]], {}),
        (CEILING, [[2, 2, 2.5], [7, 2, 2.5], [7, 5, 2.5]], {}),
        (FOUR, [[0.4, 0.3, 2.7], [2, 1, 2.7]], {"tag": {"speed": 0.3}}),
    ],
    ids=["drone", "tunnel", "two floors", "above", "in the plane", "level with a near anchor"],
)
def test_an_awkward_height_is_right_or_openly_unsure(places, waypoints, more):
    outcome = play(places, waypoints, **more)
    assert_seldom_wrong(outcome)
    assert outcome.track.passed <= 0.01
    assert outcome.track.rmse < 0.2
    assert not outcome.warnings


def test_all_ranges_long_and_one_blocked_as_well():
    outcome = play(EIGHT, HALL_LOOP, long("", 0.5), long("A3", 1.2))
    assert_seldom_wrong(outcome)
    assert outcome.track.rmse < 0.16
    assert "too long" in outcome.warnings and "'A3'" in outcome.warnings


@pytest.mark.parametrize("known", [{}, {"height": 1}], ids=str)
def test_one_wild_anchor_is_named_and_the_file_is_not_blamed(known):
    outcome = play(FOUR, ROOM_LOOP, long("A3", 30), **known)
    assert "'A3'" in outcome.warnings and "do not fit the anchor file" not in outcome.warnings
    assert outcome.pose.given == (1 if known else 0)
    assert not outcome.pose.wrong > 0 and not outcome.track.wrong > 0


def test_exact_ranges_give_the_exact_position():
    radio = {"sigma": 0, "slow_sigma": 1e-9}
    outcome = play(FOUR, [[3, 2, 1.2]], duration=1, radio=radio)
    for fix in outcome.fixes:
        assert fix.motion.position == pytest.approx((3, 2, 1.2), abs=0.01)
