import math
from itertools import islice

import numpy as np
import pytest

from cftwlas.records import NS_PER_S, SPEED_IN_AIR, Range
from cftwlas.simulation import simulate
from cftwlas.simulation.scenario import Odometry
from cftwlas.simulation.sensors import GRAVITY, readings

TICK = 1 / 63.8976e9
TICK_M = TICK * SPEED_IN_AIR
# From (0, 0), these are 5, 13 and 25 m away.
SITE = {"anchors": {"a": [3, 4], "b": [-5, 12], "c": [24, -7]}, "tags": [{"position": [0, 0]}]}
DISTANCES = {"a": 5, "b": 13, "c": 25}
PERFECT = {"sigma": 0, "drift": 0, "wander": 0}


def signed(ticks, bits=40):
    return (ticks + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)


def round_trip_range(exchange, bits=40):
    away = exchange.response_rx - exchange.request_tx
    waited = exchange.response_tx - exchange.request_rx
    return signed(away - waited, bits) * TICK_M / 2


@pytest.mark.parametrize("clocks", ["synchronized", "free_running"])
@pytest.mark.parametrize("polling", ["broadcast", "one_by_one"])
def test_a_round_trip_takes_twice_the_light_time(clocks, polling):
    radio = {**PERFECT, "anchor_clocks": clocks, "polling": polling}
    answers = list(simulate(SITE, duration=1, radio=radio).answers())
    assert len(answers) == 30
    for answer in answers:
        assert round_trip_range(answer) == pytest.approx(DISTANCES[answer.anchor], abs=TICK_M)


def test_stamps_obey_the_papers_equations_for_a_fast_tag_with_offset_and_drift():
    tag = {"waypoints": [[-200, 0], [200, 90]], "speed": 50, "acceleration": 50}
    tag |= {"clock_offset": 10e-6, "drift": 7}
    run = simulate("paper", duration=3, tags=[tag], radio={**PERFECT, "snr": None})
    places = {anchor.id: np.array([anchor.x, anchor.y, 0]) for anchor in run.anchors}
    for answer in list(run.answers())[100:]:  # past the turn, the velocity is constant
        state = run.truth("1", answer.time_ns)
        to_anchor = places[answer.anchor] - state.position
        offset = SPEED_IN_AIR * (10e-6 + 7e-6 * answer.time_ns / NS_PER_S)
        delay = (answer.response_rx - answer.request_tx) * TICK / (1 + 7e-6)
        later = np.linalg.norm(to_anchor - np.multiply(state.velocity, delay))
        request_toa = signed(answer.request_rx - answer.request_tx) * TICK_M
        response_toa = signed(answer.response_rx - answer.response_tx) * TICK_M
        assert math.hypot(*state.velocity) == pytest.approx(50)
        assert request_toa == pytest.approx(np.linalg.norm(to_anchor) - offset, abs=0.01)
        expected = later + offset + 7e-6 * SPEED_IN_AIR * delay
        assert response_toa == pytest.approx(expected, abs=0.01)


def test_the_true_clock_is_the_one_that_was_asked_for():
    tags = [{"position": [0, 0], "clock_offset": -0.25, "drift": 4}]
    clock = simulate(SITE, tags=tags, radio=PERFECT).clock("1", 100 * NS_PER_S)
    assert clock.offset == pytest.approx(-0.25 + 400e-6, abs=TICK)
    assert clock.drift == pytest.approx(4e-6)
    assert signed(clock.tag_ticks - clock.reference_ticks) == pytest.approx(clock.offset / TICK)


def test_a_wandering_drift_is_the_slope_of_the_offset():
    run = simulate("free_running", radio={"wander": 1})
    before, now, after = (run.clock("1", t * 10**8, "A3") for t in (299, 300, 301))
    assert (after.offset - before.offset) / 0.2 == pytest.approx(now.drift, abs=1e-9)
    assert abs(now.drift - run.clock("1", 0, "A3").drift) > 1e-8


def test_ranges_stay_exact_after_a_month():
    run = simulate(SITE, duration=1e8, radio={**PERFECT, "rate": 1e-3, "max_anchors": 1})
    (answer,) = next(islice(run.cycles(), 2_600, None))
    assert round_trip_range(answer) == pytest.approx(5, abs=TICK_M)


def test_one_ppm_over_ten_milliseconds_adds_a_metre_and_a_half():
    tags = [{"position": [0, 0], "drift": 1}]
    answer = next(simulate(SITE, tags=tags, radio={**PERFECT, "reply_delay": 0.01}).answers())
    assert round_trip_range(answer) == pytest.approx(5 + 1.499, abs=0.01)


def test_only_free_running_anchors_disagree_on_the_time():
    def spread(clocks):
        cycle = next(simulate(SITE, radio={"anchor_clocks": clocks}).cycles())
        return max(abs(signed(a.request_rx - cycle[0].request_rx)) for a in cycle) * TICK_M

    assert spread("synchronized") == pytest.approx(20, abs=1)
    assert spread("free_running") > 1e6


@pytest.mark.parametrize(
    ("radio", "expected"),
    [
        ({"sigma": 0.2}, 0.2 / math.sqrt(2)),
        ({"sigma": 0.2, "output": "ranges"}, 0.2),
        ({"snr": 20}, 0.5 / math.sqrt(2)),
        ({"sigma": 0.2, "sync_sigma": 3}, 0.2 / math.sqrt(2)),
    ],
)
def test_noise_has_the_stated_size(radio, expected):
    run = simulate(SITE, duration=200, radio={**PERFECT, "max_anchors": 1, **radio})
    ranges = [a.range if isinstance(a, Range) else round_trip_range(a) for a in run.answers()]
    assert np.mean(ranges) == pytest.approx(5, abs=0.1 * expected)
    assert np.std(ranges) == pytest.approx(expected, rel=0.06)


def test_the_parameters_state_the_noise_of_coarse_ticks_too():
    run = simulate(SITE, duration=200, radio={"tick_period": 1.003e-9, "max_anchors": 1})
    errors = [
        (signed(a.request_rx - a.request_tx) * 1.003e-9 + run.clock("1", a.time_ns).offset)
        * SPEED_IN_AIR
        for a in run.answers()
    ]
    assert np.std(errors) == pytest.approx(run.settings.request_sigma, rel=0.06)


def test_the_seed_alone_decides_the_answers():
    first, again, other = (list(simulate(SITE, duration=1, seed=s).answers()) for s in (4, 4, 5))
    assert first == again
    assert not set(first) & set(other)


def test_only_the_nearest_anchors_in_range_answer():
    def heard(**radio):
        return [answer.anchor for answer in next(simulate(SITE, radio=radio).cycles())]

    assert heard(max_range=20) == ["a", "b"]
    assert heard(max_anchors=1) == ["a"]


def test_polled_anchors_each_get_a_request_and_a_number_of_their_own():
    radio = {"polling": "one_by_one", "slot": 0.005, "cycle_number": "polls", "cycle_bits": 2}
    answers = list(simulate(SITE, duration=0.2, radio=radio).answers())
    assert [a.time_ns // 10**6 for a in answers] == [50, 55, 60, 150, 155, 160]
    assert [a.cycle for a in answers] == [0, 1, 2, 3, 0, 1]


def test_anchors_range_to_each_other_but_not_to_themselves():
    answers = list(simulate(SITE, duration=0.1, tags="anchors", radio=PERFECT).answers())
    assert [a.tag + a.anchor for a in answers] == ["ab", "ac", "ba", "bc", "ca", "cb"]
    assert round_trip_range(answers[0]) == pytest.approx(math.hypot(8, 8), abs=TICK_M)


@pytest.mark.parametrize("name", ["paper", "warehouse", "two_tags", "hall"])
def test_motion_is_smooth_within_its_limits_and_agrees_with_its_rates(name):
    run = simulate(name)
    tag = run.scenario.tags[0]
    for time_ns in range(17, 400 * NS_PER_S, 731_000_000):
        before, now, after = (run.truth("1", time_ns + step) for step in (-(10**4), 0, 10**4))
        slope = np.subtract(after.position, before.position) / 2e-5
        turn = math.remainder(after.heading - before.heading, math.tau) / 2e-5
        assert slope == pytest.approx(now.velocity, abs=1e-3)
        assert turn == pytest.approx(now.turn_rate, abs=1e-3)
        robot = run.robot("1", time_ns)
        assert math.hypot(*robot.velocity) <= tag.speed + 1e-9
        assert math.hypot(*robot.acceleration) <= tag.acceleration + 1e-9
        if not any(robot.acceleration):
            along = math.atan2(robot.velocity[1], robot.velocity[0])
            assert math.remainder(robot.heading - along, math.tau) == pytest.approx(0, abs=1e-6)


def test_two_tags_on_a_robot_point_along_its_heading():
    run = simulate("two_tags")
    for time_ns in range(0, 60 * NS_PER_S, NS_PER_S):
        heading = run.robot("1", time_ns).heading
        span = np.subtract(run.truth("1", time_ns).position, run.truth("2", time_ns).position)
        assert span == pytest.approx([math.cos(heading), math.sin(heading), 0])


def test_a_fleet_is_spread_along_its_path_and_its_answers_come_in_order():
    run = simulate("fleet", duration=1)
    assert len({run.truth(tag, 0).position for tag in run.tags}) == 20
    arrivals = [delivery.arrival_ns for delivery in run.deliveries()]
    assert arrivals == sorted(arrivals)
    assert len(arrivals) == 20 * 5 * 8


def test_perfect_wheels_retrace_the_path_and_real_ones_drift():
    run = simulate("two_tags", duration=40)
    start, end = run.robot("1", 0), run.robot("1", 40 * NS_PER_S)
    way = np.subtract(end.position, start.position) @ [1, 1j, 0] * np.exp(-1j * start.heading)

    def miss(sensors):
        *_, last = readings(run.world, sensors)
        return abs(np.dot(last.position, [1, 1j, 0]) - way), math.sqrt(last.position_variance)

    perfect = Odometry(scale_error=0, turn_error=0, speed_sigma=0, turn_sigma=0)
    assert miss(perfect)[0] < 0.1
    error, stated = miss(Odometry())
    assert 0.5 < error < 3 * stated


def test_an_imu_at_rest_feels_gravity_and_its_bias():
    still = list(readings(simulate(SITE, duration=30), Odometry(gyro_bias=0.01)))
    force = np.mean([reading.specific_force for reading in still], axis=0)
    spin = np.mean([reading.angular_velocity for reading in still], axis=0)
    assert force == pytest.approx([0, 0, GRAVITY], abs=0.01)
    assert spin == pytest.approx([0, 0, 0.01], abs=0.001)
