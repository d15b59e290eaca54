"""Network time against the simulator's true clocks, and on a recording."""

import heapq
import math
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cftwlas.files.anchors import read_anchors
from cftwlas.frontend.network import NetworkClock
from cftwlas.frontend.network_time import Stamp
from cftwlas.frontend.wired import WiredClock
from cftwlas.records import NS_PER_S, SPEED_IN_AIR, Anchor, Exchange, Reception
from cftwlas.settings import Settings
from cftwlas.simulation import simulate
from cftwlas.sources import read_log

TICK = 1 / 63.8976e9
TICK_M = TICK * SPEED_IN_AIR
WEST, EAST = ["A1", "A2", "A7", "A8"], ["A3", "A4", "A5", "A6"]


class Look(NamedTuple):
    """All anchors stamp one instant, so their network times should be equal."""

    time: float
    times: object

    @property
    def errors(self):
        metres = self.times.metres[self.times.settled]
        return metres - metres.mean() if len(metres) else metres

    @property
    def sigmas(self):
        settled = self.times.settled
        centre = np.eye(settled.sum()) - 1 / max(settled.sum(), 1)
        return np.sqrt(np.diag(centre @ self.times.covariance[np.ix_(settled, settled)] @ centre))


def stamps_at(run, time_ns, names=None):
    counters, modulus = run.world.anchor_counters, 2**run.scenario.radio.counter_bits
    names = names or [anchor.id for anchor in run.anchors]
    return [Stamp(name, counters[name].ticks(time_ns) % modulus, time_ns) for name in names]


def watch(*faults, duration=6, names=None, through=iter, **radio):
    run = simulate("uplink", faults=faults, duration=duration, radio=radio)
    clock, looks, next_ns = NetworkClock(run.anchors, run.settings), [], 0
    for packet in through(run.records(of_tags=False)):
        while next_ns < min(packet.time_ns, duration * NS_PER_S):
            looks.append(Look(next_ns / NS_PER_S, clock.times(stamps_at(run, next_ns, names))))
            next_ns += 37_000_000
        assert clock.add(packet)
    return run, clock, looks


def assert_right(looks, start=1.0, end=math.inf, rms=0.08):
    chosen = [look for look in looks if start <= look.time < end]
    assert all(look.times.settled.all() for look in chosen)
    assert np.sqrt(np.mean([look.errors**2 for look in chosen])) < rms
    assert all((abs(look.errors) < 5 * look.sigmas).all() for look in chosen)


@pytest.mark.parametrize("bits", [40, 32, 64])
@pytest.mark.parametrize("network", ["one_way", "two_way"])
def test_clocks_settle_in_half_a_second_and_stay_together_through_wraps(network, bits):
    wrap = {"kind": "wrap", "anchors": ["A1", "A5"], "start": 2}
    _, clock, looks = watch(wrap, duration=4, network=network, counter_bits=bits, stamp_jitter=5e-3)
    assert not looks[0].times.settled.any()
    assert_right(looks, 0.5)
    assert len({look.times.epoch for look in looks if look.time > 0.5}) == 1
    assert clock.refused == 0
    assert clock.range_bias().value == pytest.approx(0.6, abs=0.03)


def test_network_time_runs_on_evenly_and_each_clock_is_shown_against_it():
    run, clock, looks = watch(duration=20, network_rate=5)
    settled = [look for look in looks if look.time > 1]
    elapsed = [(k.times.origin - settled[0].times.origin) * TICK for k in settled]
    assert elapsed == pytest.approx(
        [k.time - settled[0].time for k in settled], rel=11e-6, abs=1e-8
    )
    shown = clock.clocks(20 * NS_PER_S)
    assert {(one.state, one.links, one.two_way) for one in shown} == {("settled", 7, True)}
    rates = np.array([run.world.anchor_counters[one.anchor].rate(20) for one in shown])
    assert [one.drift - shown[0].drift for one in shown] == pytest.approx(
        rates - rates[0], abs=1e-8
    )
    first, second, *_ = stamps_at(run, 20 * NS_PER_S)
    apart = shown[1].offset - shown[0].offset - (second.ticks - first.ticks) * TICK
    assert abs(math.remainder(apart, 2**40 * TICK)) < 2e-9


def test_the_covariance_holds_for_crystals_that_wander_as_it_assumes():
    random, step, names = np.random.default_rng(1), 0.025, "abcd"
    anchors = [Anchor(name, 5.0 * n, 0.0) for n, name in enumerate(names)]
    clock, scores = NetworkClock(anchors, Settings()), []
    offsets, drifts = random.uniform(0, 1e6, 4), random.uniform(-3e3, 3e3, 4)
    for number in range(2000):
        kicks = random.normal(0, math.sqrt(2 * step), 4)
        offsets += (drifts + kicks / 2) * step + random.normal(0, math.sqrt(0.03 * step), 4)
        drifts += kicks
        time_ns, metres = round(number * step * NS_PER_S), number * step * SPEED_IN_AIR + offsets
        times = clock.times([Stamp(n, round(m / TICK_M), time_ns) for n, m in zip(names, metres)])
        if number > 200:
            apart = np.diff(np.eye(4), axis=0)
            error = apart @ times.metres
            scores.append(error @ np.linalg.solve(apart @ times.covariance @ apart.T, error) / 3)
        i = number % 4
        for j in {0, 1, 2, 3} - {i}:
            rx = metres[j] + 5 * abs(i - j) + 0.5 + random.normal(0, 0.15)
            ticks = round(metres[i] / TICK_M), round(rx / TICK_M)
            clock.add(Reception(time_ns, names[i], names[j], None, *ticks))
    assert np.mean(scores) == pytest.approx(1, abs=0.2)


def test_a_tick_stays_a_tick_after_days():
    """Perfect clocks 20 ppm apart, on counters that the host has seen for a week."""
    anchors = [Anchor("a", 0, 0), Anchor("b", 0, 1000 * TICK_M)]
    clock = NetworkClock(anchors, Settings())

    def reading(name, ticks):
        return (ticks if name == "a" else 12345 + ticks + ticks // 50_000) % 2**40

    times = [n / 10 for n in range(20)] + list(range(2, 86_400, 55))
    for seconds in times + [times[-1] + n / 10 for n in range(1, 40)]:
        ticks, time_ns = (
            round(seconds * 10) * 6_389_760_000 // 50_000 * 50_000,
            round(seconds * 1e9),
        )
        for one, other in ("ab", "ba"):
            sent, heard = reading(one, ticks), reading(other, ticks + 1000)
            clock.add(Reception(time_ns, one, other, None, sent, heard))
    found = clock.times([Stamp(name, reading(name, ticks + 50_000), time_ns) for name in "ab"])
    assert abs(found.metres[1] - found.metres[0]) < 1e-4
    assert found.epoch == 1
    assert found.origin * TICK == pytest.approx(seconds, rel=2e-5)


@pytest.mark.parametrize("network", ["one_way", "two_way"])
@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "restart", "anchors": "A1", "start": 2.5, "end": 3},
        {"kind": "restart", "anchors": ["A2", "A5", "A6"], "start": 3},
        {"kind": "out_of_sync", "anchors": "A4", "start": 3, "size": 4},
    ],
)
def test_a_reboot_heals_within_a_second_and_leaves_the_others_alone(network, fault):
    _, clock, looks = watch(fault, duration=5, network=network)
    assert_right(looks, 1, 2.5)
    assert_right(looks, 4)
    struck = [one.anchor in fault["anchors"] for one in clock.clocks(5 * NS_PER_S)]
    assert [one.restarts for one in clock.clocks(5 * NS_PER_S)] == struck
    for look in looks[30:]:
        others = look.times.metres[np.logical_not(struck)]
        assert np.ptp(others) < 0.6
        assert look.times.epoch == looks[30].times.epoch
        if look.time > 3.15:  # until its next packets, nothing can tell
            assert (abs(look.errors) < 5 * look.sigmas).all()


def test_when_all_reboot_network_time_starts_again():
    _, _, looks = watch({"kind": "restart", "anchors": WEST + EAST, "start": 2}, duration=4)
    assert_right(looks, 3)
    assert looks[-1].times.epoch != looks[30].times.epoch


@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "extra_range", "size": -124, "probability": 0.05},
        {"kind": "false_range", "value": ".nan", "probability": 0.05},
        {"kind": "late", "delay": 0.4, "probability": 0.2},
        {"kind": "doubled", "delay": 0.01, "probability": 0.5},
        {"kind": "lost", "probability": 0.5},
        {"kind": "extra_range", "anchors": "A3", "size": 1.5},
        {"kind": "extra_range", "anchors": "A3", "size": 1.5, "start": 1},
    ],
)
@pytest.mark.parametrize("stamp", ["request", "arrival"])
def test_wild_late_doubled_and_obstructed_packets_do_no_harm(fault, stamp):
    _, clock, looks = watch({**fault, "between_anchors": True}, duration=4, stamp=stamp)
    assert_right(looks, 2, 3.9, rms=0.11)
    assert clock.range_bias().value == pytest.approx(0.6, abs=0.05)


@pytest.mark.parametrize("shift_s", [-3600, 0.9, 12, 3600])
def test_one_wild_time_of_the_host_changes_nothing(shift_s):
    run = simulate("uplink", duration=3)
    clock = NetworkClock(run.anchors, run.settings)
    for number, packet in enumerate(run.records(of_tags=False)):
        shift_ns = round(shift_s * NS_PER_S) * (number % 500 == 499)
        clock.add(packet._replace(time_ns=packet.time_ns + shift_ns))
    assert_right([Look(3, clock.times(stamps_at(run, 3 * NS_PER_S)))], rms=0.15)
    assert not any(one.restarts for one in clock.clocks(3 * NS_PER_S))


@pytest.mark.parametrize(("silence", "same_epoch"), [(20, True), (100, False)])
def test_after_a_silence_the_clocks_are_unsettled_and_then_soon_right(silence, same_epoch):
    run = simulate("uplink", duration=silence + 3.5, radio={"network_rate": 5, "max_anchors": 4})
    clock, epochs = NetworkClock(run.anchors, run.settings), []
    packets = list(run.records(of_tags=False))
    for start, end in (0, 2), (silence + 2, silence + 3.5):
        assert not clock.times(stamps_at(run, start * NS_PER_S)).settled.any()
        for packet in packets:
            if start < packet.time_ns / NS_PER_S < end:
                clock.add(packet)
        look = Look(end, clock.times(stamps_at(run, round(end * NS_PER_S))))
        assert_right([look], rms=0.4)
        epochs.append(look.times.epoch)
    assert (epochs[0] == epochs[1]) == same_epoch


def test_a_recording_that_begins_again_is_followed():
    run, clock, _ = watch(duration=8, network_rate=5)
    for packet in run.records(of_tags=False):
        if packet.time_ns < 1.5 * NS_PER_S:
            clock.add(packet)
    assert_right([Look(1.5, clock.times(stamps_at(run, round(1.5 * NS_PER_S))))], rms=0.15)


def test_a_site_that_falls_in_two_keeps_time_in_each_part_and_joins_again():
    wall = {"kind": "lost", "anchors": WEST, "between_anchors": True, "start": 2, "end": 8}
    west, east, whole = (watch(wall, duration=10, names=names)[2] for names in (WEST, EAST, None))
    for part in west, east:
        assert_right(part, 1, 8, rms=0.1)
    assert west[200].times.epoch != east[200].times.epoch
    assert whole[200].times.settled.sum() == 4
    assert all((abs(look.errors) < 5 * look.sigmas).all() for look in whole[30:])
    assert_right(whole, 9)


def test_one_unanswered_sender_leaves_the_links_excess_in_the_covariance():
    def one_sender(packets):
        return (packet for packet in packets if packet.sender == "A1")

    _, clock, looks = watch(through=one_sender)
    assert_right(looks, rms=0.25)
    assert clock.range_bias() is None
    assert (looks[-1].sigmas > 0.25).all()
    assert (watch(duration=2)[2][-1].sigmas < 0.15).all()


def test_tags_and_strangers_are_no_part_of_the_network():
    run, clock, _ = watch(duration=1)
    assert not any(map(clock.add, run.records(of_anchors=False)))
    times = clock.times([*stamps_at(run, NS_PER_S), Stamp("stranger", 1, NS_PER_S)])
    assert times.settled.tolist() == [True] * 8 + [False]
    assert np.isnan([times.metres[-1], *times.covariance[-1]]).all()


names, ticks = st.sampled_from([*WEST, "tag"]), st.integers(-(2**64), 2**65)
times = st.integers(0, 3 * NS_PER_S) | st.integers(-(2**63), 2**63)
any_packet = st.builds(
    Reception, times, names, names, st.none(), ticks | st.none(), ticks, st.floats()
)
any_packet |= st.builds(Exchange, times, names, st.none(), names, ticks, ticks, ticks, ticks)


@settings(max_examples=20, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 100), any_packet), max_size=30))
def test_no_packet_raises_or_does_lasting_harm(strays):
    run = simulate("uplink", duration=2.5, radio={"max_anchors": 4})
    packets = list(run.records(of_tags=False))
    for place, packet in strays:
        packets.insert(place, packet)
    clock = NetworkClock(run.anchors, run.settings)
    for packet in packets:
        clock.add(packet)
    look = Look(2.5, clock.times(stamps_at(run, packet.time_ns)))
    assert (abs(look.errors) <= 5 * look.sigmas).all()
    assert look.times.settled.sum() >= 4


def test_on_a_recording_a_tags_clock_reads_the_same_through_every_anchor(recording):
    folder = recording("ucla")
    clock, cycles = NetworkClock(read_anchors(folder / "anchors.csv"), Settings()), {}
    logs = (read_log(folder / name) for name in ("survey.csv", "log.csv"))
    for one in heapq.merge(*logs, key=lambda one: one.time_ns):
        if not clock.add(one):
            stamps = [Stamp(one.anchor, ticks, one.time_ns) for ticks in one[5:7]]
            times, middle = clock.times(stamps), (one.response_rx - one.request_tx) * TICK_M / 2
            offset = (times.origin - one.request_tx) % 2**40 * TICK_M + times.metres.mean() - middle
            cycles.setdefault(one.request_tx, []).append((middle / 1e6, offset))
    residuals = []
    for x, y in (np.transpose(rows) for rows in cycles.values() if len(rows) >= 6):
        residuals += list((y - np.polyval(np.polyfit(x, y, 1), x)) * np.sqrt(len(x) / (len(x) - 2)))
    nanoseconds = np.array(residuals) / SPEED_IN_AIR * 1e9
    assert np.mean(abs(nanoseconds) < 2) > 0.9
    assert nanoseconds[abs(nanoseconds) < 2].std() < 0.42
    assert 0.38 < clock.range_bias().value < 0.66  # the truth has the tag's at 0.38 to 0.63 m


def test_wired_anchors_give_their_shared_counter_without_its_wraps():
    radio = {"anchor_clocks": "synchronized", "network": "none", "counter_bits": 32}
    run = simulate("uplink", radio=radio, parameters={"anchor_sync_sigma": 0.05})
    clock = WiredClock(run.anchors, run.settings)
    first = clock.times(stamps_at(run, 0))
    for time_ns in range(0, 50 * NS_PER_S, NS_PER_S // 3):
        stamps = stamps_at(run, time_ns, ["A1", "A2"]) + stamps_at(run, time_ns + 1000, ["A1"])
        times = clock.times(stamps)
        assert times.metres - times.metres[0] == pytest.approx([0, 0, 299.70], abs=0.01)
        assert (times.origin - first.origin) * TICK == pytest.approx(time_ns / 1e9, abs=1e-3)
    assert times.covariance == pytest.approx(0.05**2 * np.array([[1, 0, 1], [0, 1, 0], [1, 0, 1]]))


def test_a_wired_clock_that_jumps_for_good_starts_a_new_epoch():
    clock = WiredClock([Anchor("a", 0, 0)], Settings())
    seconds = [0, 5, 0, 5, 5, 5, 5]
    found = [clock.times([Stamp("a", round(s / TICK), 0)]).epoch for s in seconds]
    assert found == [1, 0, 1, 0, 0, 2, 2]
