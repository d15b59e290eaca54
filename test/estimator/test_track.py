"""The track as a filter: its covariance, its life, and what one bad stretch may do to it."""

import heapq
import math

import numpy as np
import pytest
from blockage_cases import RADIO, figures

from cftwlas.localizer import Localizer
from cftwlas.records import NS_PER_S
from cftwlas.simulation import simulate

WHITE = {"slow_sigma": 0, "tag_bias_sigma": 0, "scale_error": 0, "antenna_delay": 0}
IDEAL = {"range_sigma": 0.1, "range_bias_sigma": 0, "anchor_bias_sigma": 0}
FLAT = {f"A{n}": [x, y, 1.5] for n, (x, y) in enumerate([(0, 0), (7, 0), (7, 6), (0, 6)])}
LOOP = [[2, 2, 1], [5, 2, 1], [5, 4, 1], [2, 4, 1]]


def tracked(run, records=None):
    fixes = list(Localizer(run.anchors, run.settings).run(records or run.answers()))
    truths = [run.truth(fix.tag, fix.time_ns).position for fix in fixes]
    return fixes, [fix.track and fix.track.motion for fix in fixes], np.array(truths)


def room(waypoints, duration, *faults, radio=(), speed=0.6, **parameters):
    scene = {"anchors": FLAT, "tags": [{"waypoints": waypoints, "speed": speed}], "radio": RADIO}
    return simulate(
        scene, duration=duration, seed=5, faults=faults, radio=dict(radio), parameters=parameters
    )


@pytest.mark.parametrize(("rate", "least"), [(5, 1.2), (10, 1.2), (50, 0.6)])
def test_the_normalized_error_squared_of_a_clean_track_is_near_its_two_degrees_of_freedom(
    rate, least
):
    # Ranges that come faster than 10 Hz are taken to share their noise, as real ones do.
    run = simulate("ranges", duration=30, radio={"rate": rate, **WHITE}, parameters=IDEAL)
    _, motions, truths = tracked(run)
    errors = np.array([one.position for one in motions])[:, :2] - truths[:, :2]
    weights = np.linalg.inv([one.covariance[:2, :2] for one in motions])
    assert least < np.einsum("ni,nij,nj->n", errors, weights, errors).mean() < 2.4
    assert figures(motions, truths).passed <= 0.003


@pytest.mark.parametrize("rate", [5, 10])
def test_a_clean_track_never_starts_afresh(rate):
    run = simulate("warehouse", duration=30, radio={"rate": rate})
    fixes, motions, truths = tracked(run)
    # A fresh track knows nothing of its velocity.
    assert max(one.covariance[3, 3] for one in motions[rate:]) < 1
    assert figures(motions, truths).rmse < 0.9 * figures([f.motion for f in fixes], truths).rmse


def test_four_anchors_in_a_plane_that_read_long_are_not_taken_for_a_swap():
    run = room(LOOP, 10, {"kind": "extra_range", "size": 0.4}, height=1)
    found = figures(*tracked(run)[1:])
    assert (found.given, found.wrong) == (1, 0) and found.rmse < 0.15


@pytest.mark.parametrize("count", [1, 2])
def test_cycles_from_another_place_do_not_move_a_settled_track(count):
    run = room(LOOP, 8, height=1)
    cycles = list(run.cycles())
    for row in range(50, 50 + count):
        cycles[row] = [
            one._replace(range=math.dist(FLAT[one.anchor], (1, 5, 1))) for one in cycles[row]
        ]
    _, motions, truths = tracked(run, cycles)
    assert max(map(math.dist, (one.position for one in motions), truths)) < 0.3


def test_the_error_does_not_creep_at_a_hundred_cycles_a_second():
    _, motions, truths = tracked(room(LOOP, 40, radio={"rate": 100}, height=1))
    first, last = (figures(motions[part], truths[part]) for part in np.s_[:1500, 2500:])
    assert last.rmse < max(1.2 * first.rmse, 0.05)


def test_a_tag_that_is_carried_through_the_anchors_plane_is_on_a_side_that_it_admits():
    found = figures(*tracked(room([[2, 2, 0.5], [4, 3, 2.6], [5, 4, 0.4], [3, 4, 2.4]], 40))[1:])
    assert found.given == 1 and found.wrong <= 0.01 and found.passed <= 0.02


def test_wheels_carry_a_track_through_a_hundred_seconds_without_radio():
    run = simulate("robot", duration=112, faults=[{"kind": "lost", "start": 10, "end": 110}])
    localizer, bases = Localizer(run.anchors, run.settings.updated({"fuse_odometry": True})), []
    for record in heapq.merge(run.answers(), run.wheels(), key=lambda one: one.time_ns):
        localizer.add(record, record.time_ns)
        if record.time_ns // NS_PER_S > len(bases):
            bases.append(localizer.base(record.time_ns))
    truths = [run.robot(run.tags[0], base.time_ns).position for base in bases]
    assert figures([base.motion for base in bases], truths).passed == 0
    assert bases[11].motion.protection < bases[50].motion.protection < bases[108].motion.protection
    assert math.dist(bases[-1].motion.position[:2], truths[-1][:2]) < 0.4


def test_two_anchors_take_up_a_track_after_a_short_silence():
    silent = {"kind": "lost", "start": 4, "end": 7}
    run = room([[3, 3, 1]], 9, silent, {"kind": "lost", "anchors": "A2 A3", "start": 4}, height=1)
    found = figures(*tracked(run)[1:])
    assert (found.given, found.wrong, found.passed) == (1, 0, 0)
