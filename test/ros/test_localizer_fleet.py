"""Many tags in one localizer, and one fleet in two, over DDS."""

import math
import signal
import time

import pytest
from ros.room import START_NS, time_of, write_anchors, xyz

# isort: split
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.validate_full_topic_name import validate_full_topic_name

from cftwlas import results
from cftwlas.files.names import tag_name
from cftwlas.robot.lever_arms import LeverArms
from cftwlas.settings import Settings
from cftwlas.simulation import simulate
from cftwlas_ros import outputs
from cftwlas_ros.conversions import ros_message
from cftwlas_ros.msg import Fix, TwoWayToaArray

AWKWARD = {"7": (3, 3, 1), "a:b": (6, 4, 1), "a-b": (9, 5, 1), "a_b": (12, 6, 1), "": (15, 7, 1)}


def test_any_id_has_a_valid_name_of_its_own():
    ids = [*AWKWARD, "a__b", "_a", "a_", "a b", "ä", "ö", "/", "✓" * 64, "{node}", "~"]
    ids += [tag_name(tag).removeprefix("tag_") for tag in ("a:b", "ä")]
    assert len({tag_name(tag) for tag in ids}) == len(ids)
    assert all(validate_full_topic_name(f"/uwb/{tag_name(tag)}/clock_offset") for tag in ids)
    assert (tag_name("7"), tag_name("robot_1")) == ("tag_7", "tag_robot_1")


def test_each_tag_has_its_topics_and_frame_and_pose_stops_at_the_second(graph, start_room):
    tf2_msgs = pytest.importorskip("tf2_msgs.msg")
    room = start_room(per_tag_topics=True, publish_tf=True)
    transforms = graph.subscribe(tf2_msgs.TFMessage, "/tf")
    poses = {
        tag: graph.subscribe(PoseWithCovarianceStamped, f"{tag_name(tag)}/pose", wait=False)
        for tag in AWKWARD
    }
    room.latest(room.poses, lambda: room.send(AWKWARD["7"], "7"))

    def send():
        for tag, position in reversed(AWKWARD.items()):
            room.send(position, tag)

    def frames():
        return {one.child_frame_id: one for message in transforms for one in message.transforms}

    room.feed(lambda: all(poses.values()) and len(frames()) == len(AWKWARD), send)
    for tag, position in AWKWARD.items():
        assert xyz(poses[tag][-1].pose.pose.position) == pytest.approx(position, abs=0.01)
        frame = frames()[tag_name(tag)]
        assert frame.header.frame_id == "map"
        assert xyz(frame.transform.translation) == pytest.approx(position, abs=0.01)
    assert all(xyz(p.pose.pose.position) == pytest.approx((3, 3, 1), abs=0.01) for p in room.poses)
    assert room.process.log.count("have stopped; set tag_id") == 1


def test_topics_go_with_their_tag_and_past_a_limit_wait_for_a_subscriber(graph, monkeypatch):
    monkeypatch.setattr(outputs, "MOST_UNASKED", 2)
    settings = Settings(per_tag_topics=True, tags=("listed",), tag_id="listed")
    topics = outputs.Outputs(graph.node, settings, LeverArms(settings), lambda time_ns: None)

    def served():
        tags = ("listed", "a", "b", "c")
        return [tag for tag in tags if graph.node.count_publishers(f"/tag_{tag}/odometry")]

    for tag in "abc":
        topics.publish(results.Fix(1, tag, 0, results.Status.TOO_FEW_ANCHORS, None, None, [], None))
    topics.review({"a", "b", "c"})
    assert served() == ["listed", "a"]
    graph.subscribe(PoseWithCovarianceStamped, "tag_c/pose", wait=False)
    topics.review({"a", "b", "c"})
    assert served() == ["listed", "a", "c"]
    topics.review({"c"})
    assert served() == ["listed", "c"]


def test_killing_one_of_two_localizers_leaves_the_other_and_it_comes_back(graph):
    run = simulate("fleet")
    ours, theirs = run.tags[:2], run.tags[2:4]
    both, anchors = ours + theirs, write_anchors(graph.folder)
    cycles = (cycle for cycle in run.cycles() if cycle[0].tag in both)

    def start(name, tags):
        return graph.start("localizer", "-r", f"__node:={name}", anchors=anchors, tags=tags)

    survivor, victim = start("survivor", ours), start("victim", theirs)
    fixes = graph.subscribe(Fix, "fix")
    publisher = graph.publisher(TwoWayToaArray, "toa_array", subscribers=2)
    sent = []

    def play_round(expected, patience=math.inf):
        """One cycle of each tag. Says whether the expected ones got their position."""
        batch = [next(cycles) for _ in both]
        for cycle in batch:
            publisher.publish(
                ros_message([a._replace(time_ns=a.time_ns + START_NS) for a in cycle])
            )
        sent.append({(cycle[0].tag, cycle[0].cycle) for cycle in batch})
        due = {(tag, cycle) for tag, cycle in sent[-1] if tag in expected}
        give_up = time.monotonic() + patience

        def served():
            return due <= {(fix.tag_id, fix.cycle) for fix in fixes}

        graph.wait(lambda: served() or time.monotonic() > give_up, "a round of fixes")
        return served()

    while not play_round(both, patience=1.0):  # until DDS has joined everybody up
        pass
    joined = len(sent)
    victim.stop(signal.SIGKILL)
    for _ in range(5):
        play_round(ours)

    start("victim_again", theirs)
    graph.wait(
        lambda: (
            "victim_again"
            in {i.node_name for i in graph.node.get_subscriptions_info_by_topic("/range")}
        )
    )
    back = len(sent)
    while not play_round(both, patience=1.0):
        pass
    assert (len(sent) - back) / run.scenario.radio.rate <= 1.0

    assert survivor.running
    undisturbed = {pair for batch in sent[joined:] for pair in batch if pair[0] in ours}
    assert undisturbed <= {(fix.tag_id, fix.cycle) for fix in fixes}
    assert len({(fix.tag_id, fix.cycle) for fix in fixes}) == len(fixes)
    last = [fix for fix in fixes if (fix.tag_id, fix.cycle) in sent[-1]]
    assert sum(fix.has_position for fix in last) == 4
    for fix in filter(lambda fix: fix.has_position, fixes):
        truth = run.truth(fix.tag_id, time_of(fix) - START_NS).position
        assert xyz(fix.position)[:2] == pytest.approx(truth[:2], abs=0.4)
