"""What the replay node sends of a log, and when."""

import pytest

from cftwlas.files.playback import LONGEST_PAUSE_S, cues
from cftwlas.records import Exchange, Range

MS = 10**6


def play(messages):
    return list(cues(messages, cycle_timeout_s=0.15))


def exchanges(*times_ms):
    return [Exchange(time * MS, "T", 0, "A", 1, 2, 3, 4) for time in times_ms]


def rounds(tag, count, slot_ms=0):
    return [
        Range((1000 + 100 * cycle + slot_ms * turn) * MS, tag, None, anchor, 1.0 + cycle)
        for cycle in range(count)
        for turn, anchor in enumerate("ABCD")
    ]


def test_the_pace_survives_disorder_a_long_silence_and_a_restart():
    log = exchanges(5000, 5100, 5050, 5200, 900_000, 1000, 1100)
    played = play(log)
    assert [cue.message for cue in played] == log
    assert [cue.pause_s for cue in played] == [0, 0.1, 0, 0.1, LONGEST_PAUSE_S, 0, 0.1]
    assert [cue.clock_ns // MS for cue in played] == [5000, 5100, 5100, 5200, 900_000, 1000, 1100]


@pytest.mark.parametrize("start_ms", [0, -2500, 3 * 10**12])
def test_every_stamp_is_one_that_ros_can_hold_and_none_means_on_arrival(start_ms):
    first, second = (cue.message.time_ns for cue in play(exchanges(start_ms, start_ms + 100)))
    assert 0 < first < 2**31 * 10**9
    assert second - first == pytest.approx(100 * MS, abs=1)


def test_ranges_go_in_whole_cycles_and_a_silent_tags_last_one_in_time():
    log = sorted(rounds("T", 30) + rounds("U", 3)[:-1], key=lambda answer: answer.time_ns)
    played = play(log)
    assert sorted(len(cue.message) for cue in played) == [3] + [4] * 32
    assert all(cue.clock_ns - cue.message[0].time_ns < 1000 * MS for cue in played)
    assert [cue.clock_ns for cue in played] == sorted(cue.clock_ns for cue in played)


def test_ranges_of_one_tag_with_times_of_their_own_go_singly():
    log = rounds("T", 600, slot_ms=2)
    late_comer = [answer._replace(tag="U") for answer in log[-4:]]
    *singles, cycle = (cue.message for cue in play(log + late_comer))
    assert singles == log
    assert [(answer.tag, answer.anchor) for answer in cycle] == [("U", name) for name in "ABCD"]
