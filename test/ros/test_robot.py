"""The localizer in place of AMCL: `map -> odom`, `robot_pose` and `lost`, against the truth."""

import math
import re

import pytest
from pace import slow
from ros.drive import LATCHED, TOLERANCE_NS, Drive, yaw_of
from ros.room import START_NS, time_of, xyz

# isort: split
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu
from std_srvs.srv import Empty, Trigger
from tf2_msgs.msg import TFMessage

from cftwlas.files.anchors import write_anchors

ARM = [0.3, 0.0, 0.6]


@pytest.fixture
def start(graph):
    drives = []

    def make(*args, **changes):
        drives.append(Drive(graph, *args, **changes))
        return drives[-1]

    yield make
    for drive in drives:
        drive.finish()


def one_tag(*waypoints):
    return [{"waypoints": [[x, y, 0] for x, y in waypoints], "speed": 0.7, "offset": ARM}]


def assert_never_wrong_unless_lost(moments):
    assert max(moment.error for moment in moments if not moment.lost) < 0.6


def assert_never_lost(drive, moments):
    assert not [moment.time for moment in moments if moment.lost], drive.process.log


def assert_right(moment):
    assert (moment.lost, moment.error < 0.15, moment.yaw_error < 8) == (False, True, True), moment


@pytest.mark.parametrize(
    ("seed", "waypoints"),
    [
        (1, [(12, 8), (2, 8), (2, 2)]),
        slow(2, [(3, 2), (9, 8), (14, 2)]),
        slow(3, [(14, 9), (13, 1), (5, 5)]),
    ],
)
def test_from_any_start_it_is_localized_within_2_4_m_of_driving(graph, start, seed, waypoints):
    faults = [{"kind": "lost", "end": 1}, {"kind": "parked", "end": 2}]
    drive = start(seed=seed, tags=one_tag(*waypoints), faults=faults)
    drive.until(0.9)
    assert (drive.transforms, drive.lost) == ([], [True])

    assert drive.until(2)[-1].lost and not drive.transforms
    moments = drive.until(9)
    first = next(moment for moment in moments if not moment.lost)
    assert first.driven < 2.4
    assert_right(first)
    assert_never_wrong_unless_lost(moments)
    assert drive.lost == [True, False]

    (link,) = drive.transforms[-1].transforms
    assert (link.header.frame_id, link.child_frame_id) == ("map", "odom")
    late = []  # as Nav2 would, which may start after us
    graph.node.create_subscription(PoseWithCovarianceStamped, "robot_pose", late.append, LATCHED)
    pose = graph.wait(lambda: late, "the latched pose")[0]
    truth = drive.truth(time_of(pose))
    assert time_of(link) - time_of(pose) == pytest.approx(TOLERANCE_NS, abs=1e8)
    assert xyz(pose.pose.pose.position) == pytest.approx(truth.position, abs=0.15)
    turn = math.remainder(yaw_of(pose.pose.pose.orientation) - truth.heading, math.tau)
    assert abs(turn) < 3 * math.sqrt(pose.pose.covariance[35]) < 0.2


@pytest.mark.slow
def test_parked_for_ten_minutes_it_stays_and_keeps_its_heading(start):
    # At a twentieth of the usual rate, with the noise of twenty readings' mean.
    sigmas = {"speed_sigma": 0.02, "turn_sigma": 0.02, "gyro_sigma": 0.005}
    odometry = {name: sigma / math.sqrt(20) for name, sigma in sigmas.items()}
    # Before the first corner, which readings this rare would follow only roughly.
    faults = [{"kind": "parked", "start": 8}]
    drive = start(
        rate=2.5,
        odometry=odometry,
        duration=613,
        tags=one_tag((14, 8), (6, 8), (6, 2), (14, 2)),
        faults=faults,
    )
    drive.until(12)
    moments = drive.until(612)
    assert_never_lost(drive, moments)
    assert max(moment.error for moment in moments) < 0.08
    yaws = [moment.yaw_error for moment in moments]
    assert max(yaws) < 5


def test_carried_5_m_it_says_lost_within_a_second_and_is_right_within_three(start):
    drive = start(faults=[{"kind": "carried", "by": [0, -5, 0], "start": 7}])
    assert_right(drive.until(6.9)[-1])
    drive.until(7.2)  # until a whole cycle has shown the leap
    moments = drive.until(8)
    assert any(moment.lost for moment in moments)
    moments += drive.until(10)
    assert_right(moments[-1])
    assert_never_wrong_unless_lost(moments)


def test_without_a_range_it_is_lost_and_the_transform_stops(start):
    drive = start(rate=2.5, faults=[{"kind": "lost", "start": 8}])
    assert not drive.until(7.6)[-1].lost
    moments = drive.until(18.8)
    sent = len(drive.transforms)
    assert moments[-1].lost and drive.until(20)[-1].lost and len(drive.transforms) == sent
    assert_never_wrong_unless_lost(moments)
    assert "the robot is lost" in drive.process.log


def test_parked_it_takes_a_hint_and_keeps_it_through_new_anchors_and_a_kill(graph, start):
    drive = start(faults=[{"kind": "parked"}])  # at (10, 8), facing -x
    drive.hint(0, 0, 0)
    assert drive.until(2)[-1].lost and "is dropped" in drive.process.log
    drive.hint(10, 8, math.pi)
    assert_right(drive.until(3)[-1])

    write_anchors(graph.folder / "anchors.csv", [a._replace(bias=0.01) for a in drive.run.anchors])
    assert "reloaded" in graph.call(Trigger, "reload_anchors", Trigger.Request()).message
    assert_right(drive.until(4)[-1])

    graph.wait(lambda: [*graph.folder.glob("cftwlas/*.json")], "the saved pose")
    drive.kill()
    graph.wait(lambda: not drive.until(0)[-1].lost, "it to resume")
    assert_right(drive.until(0)[-1])

    graph.call(Empty, "reinitialize_global_localization", Empty.Request())
    graph.wait(lambda: drive.lost[-1], "lost")
    assert all(drive.until(0)[-1].lost for _ in range(10))
    assert not [*graph.folder.glob("cftwlas/*.json")]


def test_a_second_tag_stops_a_robot_that_has_no_tag_id(graph, start):
    tags = [{"id": "a", "position": [5, 4, 0.6]}, {"id": "b", "position": [10, 6, 0.6]}]
    faults = [{"kind": "lost", "tags": ["b"], "end": 1.5}]
    drive = start({"initial_pose": [5, 4, 0]}, tags=tags, faults=faults)
    poses = graph.subscribe(PoseWithCovarianceStamped, "pose")
    assert_right(drive.until(1.4)[-1])
    drive.until(2)
    counts = len(poses), len(drive.transforms)
    assert drive.until(3)[-1].lost and (len(poses), len(drive.transforms)) == counts
    assert re.search("ERROR.*'a', 'b'", drive.process.log)


def test_wheels_that_spin_do_not_take_it_along(start):
    drive = start(faults=[{"kind": "slip", "speed": 0.7, "start": 6, "end": 8}])  # by 1.4 m
    assert_right(drive.until(5.9)[-1])
    moments = drive.until(12)
    assert max(moment.error for moment in moments if not moment.lost) < 0.4
    assert not moments[-1].lost and moments[-1].error < 0.2


def test_odometry_that_resets_comes_late_stops_or_is_senseless_does_no_harm(start):
    def spoil(message):
        if isinstance(message, Odometry) and time_of(message) % 10**10 == 6 * 10**9:
            message.twist.twist.linear.x = math.nan

    faults = [
        {"kind": "wheels_reset", "start": 7},
        {"kind": "wheels_late", "delay": 0.4, "start": 7.5, "end": 9.5},
        {"kind": "wheels_late", "delay": 0.1, "start": 9.5, "end": 15},  # through a corner
        {"kind": "wheels_lost", "start": 16, "end": 19},
    ]
    drive = start(alter=spoil, faults=faults, odometry={"variances": False, "rate": 50})
    drive.until(5.5)
    moments = drive.until(16)
    assert_never_lost(drive, moments)
    # In the step of the reset, the latest transform may still be that of the reading before.
    assert max(moment.error for moment in moments if not 7 <= moment.time < 7.15) < 0.2
    assert drive.until(18.9)[-1].lost  # it has driven on, and `odom -> base_link` has not
    assert_right(drive.until(22)[-1])


@pytest.mark.parametrize(("setting", "transform"), [(True, False), (False, True), slow(True, True)])
def test_an_imu_may_be_upside_down_by_the_setting_or_the_transform(
    graph, start, setting, transform
):
    def own_frame(message):
        if isinstance(message, Imu):
            message.header.frame_id = "imu"

    odometry = {"upside_down": True, "turn_scale_error": 0.1}
    faults = [{"kind": "lost", "start": 8}]  # so that the corner is taken blind
    drive = start({"imu_upside_down": setting}, own_frame, 5, odometry=odometry, faults=faults)
    if transform:
        links = [TransformStamped(child_frame_id=name) for name in ("plate", "imu")]
        links[0].header.frame_id, links[1].header.frame_id = "base_link", "plate"
        links[0].transform.rotation.x, links[0].transform.rotation.w = 1.0, 0.0
        static = graph.node.create_publisher(TFMessage, "/tf_static", LATCHED)
        static.publish(TFMessage(transforms=links))
        graph.wait(static.get_subscription_count, "a subscriber of /tf_static")
    poses = graph.subscribe(PoseWithCovarianceStamped, "robot_pose")
    drive.until(14)
    pose = graph.wait(lambda: [one for one in poses if time_of(one) > START_NS + 13.5e9])[-1]
    turn = yaw_of(pose.pose.pose.orientation) - drive.truth(time_of(pose)).heading
    assert abs(math.degrees(math.remainder(turn, math.tau))) < 5


def test_the_tags_of_an_antennas_file_localize_a_robot_at_rest_without_its_wheels(graph, start):
    tags = [{"id": "a", "position": [5, 4, 0], "heading": 2.5, "offset": [0.6, 0, 0.6]}]
    tags += [{"id": "b", "rides_with": "a", "offset": [-0.6, 0.4, 0.9]}]
    tags += [{"id": "c", "rides_with": "a", "offset": [-0.6, -0.4, 0.3]}]
    path = graph.folder / "antennas.csv"
    path.write_text(
        "tag,x,y,z\n" + "".join("{},{},{},{}\n".format(t["id"], *t["offset"]) for t in tags)
    )
    drive = start({"antennas": path, "fuse_odometry": False}, tags=tags)
    poses, tracks = (
        graph.subscribe(PoseWithCovarianceStamped, "pose"),
        graph.subscribe(Odometry, "odometry"),
    )
    assert_right(drive.until(2)[-1])
    for pose in (poses[-1].pose.pose, tracks[-1].pose.pose):
        assert xyz(pose.position) == pytest.approx((5, 4, 0), abs=0.2)
        assert yaw_of(pose.orientation) == pytest.approx(2.5, abs=0.2)
    assert "several tags" not in drive.process.log
