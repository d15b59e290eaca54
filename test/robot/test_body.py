"""The robot's base, asked for at every reading of the wheels as the node does."""

import heapq
import math

import pytest

from cftwlas.localizer import Localizer
from cftwlas.records import NS_PER_S, Gyro, Wheels
from cftwlas.simulation import simulate


def test_a_corner_taken_without_the_radio_does_not_make_it_lost():
    run = simulate("robot", duration=13, faults=[{"kind": "lost", "start": 9}])
    localizer, bases = Localizer(run.anchors, run.settings.updated({"fuse_odometry": True})), []
    for record in heapq.merge(run.answers(), run.gyro(), run.wheels(), key=lambda r: r.time_ns):
        localizer.add(record, record.time_ns)
        if isinstance(record, Wheels) and record.time_ns > 9 * NS_PER_S:
            bases.append(localizer.base(record.time_ns))
    assert not [base.lost for base in bases if base.lost]
    truths = [run.robot(run.tags[0], base.time_ns).heading for base in bases]
    assert abs(math.remainder(truths[-1] - truths[0], math.tau)) > 1.4
    for base, truth in zip(bases, truths):
        error = abs(math.remainder(base.heading.yaw - truth, math.tau))
        assert error < math.sqrt(base.heading.variance) * 3 < math.radians(10)


def parked(*gyro):
    """A second at rest at (10, 8), facing -x, with the antenna 0.3 m ahead and 0.1 m left."""
    run = simulate("robot", duration=1)
    localizer = Localizer(run.anchors, run.settings.updated({"fuse_odometry": True}))
    for record in heapq.merge(run.answers(), gyro, run.wheels(), key=lambda r: r.time_ns):
        localizer.add(record, record.time_ns)
    return localizer


def test_a_heading_that_it_is_told_replaces_the_last_and_swings_the_base_about_the_antenna():
    localizer = parked()
    for yaw, place in ((0.0, (9.4, 7.8)), (math.pi, (10, 8))):
        assert localizer.orient(yaw, 0.2)
        base = localizer.base(NS_PER_S)
        assert abs(math.remainder(base.heading.yaw - yaw, math.tau)) < 0.02
        assert math.dist(base.motion.position[:2], place) < 0.15
        assert not base.lost


@pytest.mark.parametrize("sigma", [1e3, math.inf, -1.0])
def test_a_gyro_with_a_huge_or_negative_variance_is_not_used(sigma):
    localizer = parked(*(Gyro(n * NS_PER_S // 50, 2.0, sigma) for n in range(50)))
    localizer.orient(0.0, 0.2)
    assert abs(localizer.base(NS_PER_S).heading.rate) < 0.1
    assert localizer.counts.malformed == 0
