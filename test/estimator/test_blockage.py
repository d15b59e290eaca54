"""Anchors that get blocked, at the default settings: the quick form of benchmarks/blockage.py."""

import pytest
from blockage_cases import CASES, measure

# At most: the share of poses that are wrong, that of tracks, and the track's 2D RMSE.
LIMITS = {
    "3 of 8": (0.01, 0.002, 0.08),
    "2 of 6": (0.01, 0.002, 0.08),
    "1 of 4": (0.015, 0.002, 0.09),
    "2 of 4, height known": (0.02, 0.002, 0.08),
    "2 of 9 in a corridor, height known": (0.015, 0.002, 0.14),
    "2 of 6, gradually": (0.02, 0.03, 0.2),
    "2 of 6, from the start": (0.02, 0.03, 0.2),
}


@pytest.mark.parametrize("name", LIMITS)
def test_a_blocked_anchor_gives_no_wrong_position(name):
    pose, track = measure(CASES[name], seeds=[11, 12], duration=30)
    assert min(pose.given, track.given) >= 0.98
    assert pose.wrong <= LIMITS[name][0]
    assert track.wrong <= LIMITS[name][1]
    assert track.rmse <= LIMITS[name][2]
    if not {"ramp", "from_start"} & CASES[name].blocked.keys():
        assert track.claim < 3
        assert track.protection < 0.9
        assert max(pose.passed, track.passed) <= 0.002
