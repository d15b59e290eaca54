"""Things that the localizer is told and that are false: the quick form of its benchmark."""

import math

import pytest
from fault_cases import CASES, SOUND, measure
from pace import slow

# The track's 2D RMSE, where the other data suffice. Ranges alone give 0.05 m.
ACCURATE = {
    **dict.fromkeys([name for name in CASES if "wheels" in name or "gyro" in name], 0.07),
    "parked, and pushed 1 m": 0.09,
    "a held range, 4 anchors": 0.08,
    "an anchor moved in mid-run, of 6": 0.15,
    "a ramp": 0.07,
    "a ramp, with wheels": 0.09,  # under anchors that are all level
    "a car in tight corners": 0.07,
    "cycles in bursts": 0.12,
}
REFUSED = {name for name in CASES if "swapped" in name} | {"a wrong sign, 4 anchors, no height"}
# Four anchors in space have hardly a range to spare, so that these fit a sound file for a while.
HARDLY_SEEN = {
    "an anchor moved at the start, of 4, no height",
    "a wrong sign, 4 anchors, no height",
}


def is_long(name):
    return (
        "no height" in name
        or "of 8" in name
        or name in ("a dead gyro", "an anchor moved at the start, of 6")
    )


@pytest.mark.parametrize("name", [slow(name) if is_long(name) else name for name in CASES])
def test_a_lasting_fault_gives_no_wrong_position_and_is_named(name):
    case = CASES[name]
    score = measure(case, seeds=range(21, 25))
    for one in score.pose, score.track:
        assert not one.wrong * one.given > (0.02 if name in HARDLY_SEEN else 0.01)
        assert not one.passed * one.given > 0.02
    assert score.heading_wrong <= 0.01
    # An anchor that has moved across its line of sight may do no harm, and go unnamed, for a run.
    assert score.named >= (0.5 if "moved" in name else 1) or not case.cause
    if name != "a wrong sign, 4 anchors":  # which gets a covariance as wide as the room, or nothing
        assert score.track.given < 0.1 if name in REFUSED else score.track.given > 0.98
    assert not score.track.rmse > ACCURATE.get(name, math.inf)
    if "gyro" in name:  # the wheels' heading serves
        assert score.heading_given > 0.95 and score.heading_rms < math.radians(4)


@pytest.mark.parametrize("name", SOUND)
def test_what_is_sound_pays_nothing_for_the_doubt(name):
    case = SOUND[name]
    score = measure(case, seeds=[21], duration=30)
    assert score.track.given == 1 and not score.warnings
    assert score.track.wrong == score.track.passed == score.pose.passed == 0
    assert score.track.rmse < (0.045 if case.wheels else 0.1 if "level" in name else 0.06)
    assert score.track.protection < (0.43 if case.wheels else 0.48)
