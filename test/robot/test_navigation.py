"""The present, as the navigator tells it from the caller's clock and the inputs' stamps."""

import pytest

from cftwlas.localizer import Localizer
from cftwlas.records import NS_PER_S, Anchor
from cftwlas.robot.navigation import Navigator
from cftwlas.settings import Settings

ANCHORS = [Anchor("A", 0, 0), Anchor("B", 9, 0), Anchor("C", 0, 9)]


@pytest.mark.parametrize(
    ("simulated", "stamp", "present"),
    [
        (False, 99.9, 104),  # a driver's latency
        (False, 50, 54),  # another clock
        (False, 103, 107),
        (True, 103, 104),  # /clock was behind, and has caught up
        (True, 5000, 5004),
    ],
)
def test_four_seconds_after_a_range_that_came_at_100(simulated, stamp, present):
    navigator = Navigator(Localizer(ANCHORS, Settings()), Settings(), simulated)
    navigator.heard_ranges(round(stamp * NS_PER_S), 100 * NS_PER_S)
    assert navigator.now_ns(104 * NS_PER_S) == present * NS_PER_S
