"""The robot's base, asked for at every reading of the wheels as the node does."""

import heapq
import math

from cftwlas.localizer import Localizer
from cftwlas.records import NS_PER_S, Wheels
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
