"""From the anchors' frame to the map's, and from the antenna to the robot, over DDS."""

import math

import numpy as np
import pytest
from ros.room import ANCHORS, PERIOD_NS, SPOT, START_NS, time_of, write_anchors, xyz

# isort: split
from nav_msgs.msg import Odometry
from std_srvs.srv import Trigger

from cftwlas.simulation import simulate
from cftwlas_ros.conversions import ros_message, set_stamp
from cftwlas_ros.msg import TwoWayToaArray

LARGE = 1e4


def yaw_of(pose):
    return 2 * math.atan2(pose.orientation.z, pose.orientation.w)


def test_site_pose_moves_positions_velocities_and_covariances(start_room):
    room = start_room()

    def along_x(lap_ns):
        return lambda: room.send((4 + (room.time_ns - lap_ns) / 1e9, 5, 1))

    plain = room.latest(room.odometry, along_x(START_NS), cycles=30)
    plain_pose = room.graph.wait(lambda: [p for p in room.poses if time_of(p) == time_of(plain)])[0]
    assert room.set(site_pose=[100.0, 50.0, 2.0, 0.0, 0.0, math.pi / 2]).successful

    room.time_ns = 2 * START_NS
    moved = room.latest(room.odometry, along_x(2 * START_NS), cycles=30)
    pose = room.graph.wait(lambda: [p for p in room.poses if time_of(p) == time_of(moved)])[0]
    x = 4 + (time_of(moved) - 2 * START_NS) / 1e9
    assert xyz(pose.pose.pose.position) == pytest.approx((95, 50 + x, 3), abs=0.01)
    assert xyz(moved.pose.pose.position) == pytest.approx((95, 50 + x, 3), abs=0.05)
    assert xyz(plain.twist.twist.linear) == pytest.approx((1, 0, 0), abs=0.05)
    assert xyz(moved.twist.twist.linear) == pytest.approx((0, 1, 0), abs=0.05)
    xx, yy = plain_pose.pose.covariance[[0, 7]]
    assert yy > 1.2 * xx  # the room is long in x
    assert pose.pose.covariance[[0, 7]] == pytest.approx([yy, xx], rel=0.05)


def test_an_offset_is_error_until_a_heading_in_the_right_frame_turns_it(graph, start_room):
    room = start_room(antenna_offset=[0.6, 0, 1])
    headings = graph.publisher(Odometry, "heading", reliable=False)

    def facing_north(frame):
        message = Odometry()
        message.header.frame_id = frame
        message.pose.pose.orientation.z = message.pose.pose.orientation.w = math.sqrt(0.5)
        message.pose.covariance[35] = message.twist.covariance[35] = 1e-4
        set_stamp(message.header.stamp, room.time_ns)
        headings.publish(message)
        room.send()

    room.feed(lambda: room.poses and "'odom'" in room.process.log, lambda: facing_north("odom"))
    pose = room.latest(room.poses, lambda: facing_north("odom")).pose
    assert xyz(pose.pose.position) == pytest.approx((SPOT[0], SPOT[1], 0), abs=0.01)
    assert min(pose.covariance[[0, 7]]) > 0.6**2

    room.feed(lambda: room.poses[-1].pose.covariance[0] < 0.1, lambda: facing_north("map"))
    odometry = room.latest(room.odometry, lambda: facing_north("map"))
    assert odometry.child_frame_id == "base_link"
    for pose in (room.poses[-1].pose, odometry.pose):
        assert xyz(pose.pose.position) == pytest.approx((SPOT[0], SPOT[1] - 0.6, 0), abs=0.02)
        assert (yaw_of(pose.pose), pose.covariance[35] > LARGE) == (0, True)


def test_two_tags_give_the_base_its_heading_with_a_variance_that_holds(graph, start_room):
    tags = [{"id": "1", "waypoints": [[15, 3, 0], [20, 3, 0], [20, 13, 0]], "offset": [0.5, 0, 1]}]
    tags += [{"id": "2", "rides_with": "1", "offset": [-0.5, 0, 1]}]
    run = simulate("two_tags", tags=tags, radio={"rate": 10})
    room = start_room(**run.parameters)
    publisher = graph.publisher(TwoWayToaArray, "toa_array")
    cycles = run.cycles()

    def send():
        for _ in run.tags:
            cycle = [a._replace(time_ns=a.time_ns + START_NS) for a in next(cycles)]
            publisher.publish(ros_message(cycle))
        room.time_ns = cycle[0].time_ns

    # Past the first corner, where the robot turns from east to north.
    room.latest(room.odometry, send, cycles=80)
    for messages, sigma in ((room.poses[5:], 0.1), (room.odometry[10:], 0.07)):
        errors, variances = [], []
        # A cycle now and then gives no heading, and its pose says so.
        oriented = [message for message in messages if message.pose.covariance[35] < LARGE]
        assert len(oriented) > 0.9 * len(messages)
        for message in oriented:
            truth = run.robot("1", time_of(message) - START_NS)
            assert math.dist(xyz(message.pose.pose.position)[:2], truth.position[:2]) < 0.3
            errors.append(math.remainder(yaw_of(message.pose.pose) - truth.heading, math.tau))
            variances.append(message.pose.covariance[35])
        assert np.sqrt(np.mean(np.square(errors))) < sigma
        assert 0.15 < np.mean(np.square(errors) / variances) < 1.3

    assert truth.heading == pytest.approx(math.pi / 2, abs=0.1)
    assert room.odometry[-1].child_frame_id == "base_link"
    assert xyz(room.odometry[-1].twist.twist.linear) == pytest.approx((1, 0, 0), abs=0.4)
    assert "several tags" not in room.process.log


def test_tf_is_left_alone_unless_asked_for(graph, start_room):
    room = start_room()
    room.latest(room.poses)
    assert graph.node.count_publishers("/tf") == 0


def test_the_anchor_file_is_reloaded_and_a_bad_one_changes_nothing(graph, start_room):
    room, path = start_room(), graph.folder / "anchors.csv"
    room.latest(room.poses)
    path.write_text("anchor,x,y,z\nA1,zero,0,0\n")
    answer = graph.call(Trigger, "reload_anchors", Trigger.Request())
    assert not answer.success and "line 2" in answer.message
    assert xyz(room.latest(room.poses).pose.pose.position) == pytest.approx(SPOT, abs=0.01)

    rows = (f"{name},{x + 2},{y},{z}\n" for name, (x, y, z) in ANCHORS.items() if name != "A8")
    path.write_text("anchor,x,y,z\n" + "".join(rows))
    assert graph.call(Trigger, "reload_anchors", Trigger.Request()).success
    for messages in (room.poses, room.odometry):
        assert xyz(room.latest(messages).pose.pose.position) == pytest.approx((9, 5, 1), abs=0.02)


def test_time_offset_moves_the_stamps_while_it_runs(start_room):
    room = start_room()
    assert time_of(room.latest(room.poses)) % PERIOD_NS == 0
    assert room.set(time_offset=-0.03).successful
    assert time_of(room.latest(room.poses)) % PERIOD_NS == PERIOD_NS - 30_000_000


def test_a_transform_that_could_never_have_a_heading_is_refused(graph):
    node = graph.start("localizer", anchors=write_anchors(graph.folder), tf_broadcast=True)
    assert node.exit_status() == 2 and "fuse_odometry" in node.log
