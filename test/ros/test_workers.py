"""A fleet that workers share, and the page that shows them all, over DDS."""

import itertools
import json
import re
import signal

import pytest
from ros.room import ANCHORS, PERIOD_NS, START_NS, ranges, values_of, write_anchors, xyz
from view.viewing import first_frame

# isort: split
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.serialization import serialize_message
from std_msgs.msg import String

from cftwlas.errors import InputError
from cftwlas.files.parcels import Differences, Receptions
from cftwlas.localizer import Localizer
from cftwlas.records import Anchor, Difference, Exchange, Range, Reception
from cftwlas.settings import Settings
from cftwlas_ros.conversions import ros_message, set_stamp
from cftwlas_ros.intake import Intake
from cftwlas_ros.msg import AnchorRangeArray, Fix
from cftwlas_ros.wire_tags import tags_in
from cftwlas_ros.workers import Crew, Share, own_settings, worker_of

IDS = ["", "a", "ab", "abc", "abcd", "ääää", "abcdefghijk"]  # of every alignment
TAGS = [str(number) for number in range(1, 7)]
SPOTS = {tag: (3.0 * int(tag), 5.0, 1.0) for tag in TAGS}


def tags_of(records, anchors=()):
    message = ros_message(records)
    return tags_in(serialize_message(message), type(message), anchors)


@pytest.mark.parametrize("anchor", IDS[1:])
def test_the_tags_of_every_kind_of_message_are_found_without_parsing_it(anchor):
    others = [tag for tag in IDS if tag != anchor]
    assert tags_of([Exchange(1, tag, 2, anchor, 3, 4, 5, 6) for tag in IDS]) == {*IDS}
    blinks = [Reception(1, tag, anchor, 2, None, 3) for tag in others[:3]]
    beacons = [Reception(1, anchor, tag, 2, 3, 4) for tag in others[3:]]
    assert tags_of(Receptions(blinks + beacons), {anchor}) == {*others}
    for tag in IDS:
        assert tags_of(Exchange(1, tag, 2, anchor, 3, 4, 5, 6)) == {tag}
        assert tags_of([Range(1, tag, 2, anchor, 3.0)]) == {tag}
        assert tags_of(Differences([Difference(1, tag, anchor, "B", 3.0)])) == {tag}


def test_shares_are_even_and_stay_as_they_are():
    counts = [sum(worker_of(f"{n}", 4) == worker for n in range(1000)) for worker in range(4)]
    assert min(counts) > 210  # three sigmas under 250
    # `printf abc | sha256sum` begins with ba7816bf8f01cfea.
    assert worker_of("abc", 61) == 0xBA7816BF8F01CFEA % 61


def test_a_robots_antennas_stay_together_and_all_workers_hear_the_anchors():
    settings = Settings(workers=3, antennas="file", fuse_odometry=True)
    shares = [Share(settings.updated({"worker": n}), TAGS, lambda: None) for n in range(3)]

    def wanted(records):
        message = ros_message(records)
        return [share.wants(type(message), serialize_message(message)) for share in shares]

    for share in shares:
        share.anchors = {"A", "B"}
    assert all(wanted(ranges(1, tag=tag)) == [True, False, False] for tag in TAGS)
    assert all(sum(wanted(ranges(1, tag=f"x{tag}"))) == 1 for tag in TAGS)
    assert all(wanted(Receptions([Reception(1, "A", "B", 2, 3, 4)])))
    assert all(wanted([Exchange(1, "A", 2, "B", 3, 4, 5, 6)]))
    assert shares[1].wants(AnchorRangeArray, b"\x00\x01\x00\x00cut")
    assert not own_settings(settings.updated({"worker": 1})).fuse_odometry
    with pytest.raises(InputError, match="counts from 0"):
        own_settings(settings.updated({"worker": 3}))


def test_a_worker_solves_only_its_own_tags_of_an_array_that_has_several():
    localizer = Localizer([Anchor(name, *at) for name, at in ANCHORS.items()], Settings())
    localizer.serves = Share(Settings(workers=2, worker=1), (), lambda: None).solves
    fixes = localizer.add([one for tag in TAGS for one in ranges(START_NS, tag=tag)], 0)
    assert [fix.tag for fix in fixes] == [tag for tag in TAGS if worker_of(tag, 2)]


def test_a_worker_that_runs_twice_or_has_other_anchors_is_named(graph):
    crews, intake = [], Intake(graph.node, lambda read, take, data, _: take(read(data, 0), 0), int)
    for worker, x in (0, 0.0), (1, 0.0), (1, 0.0), (2, 0.5):
        settings = Settings(workers=3, worker=worker)
        crews.append(Crew(graph.node, intake, Share(settings, (), lambda: None)))
        crews[-1].configure(settings, [Anchor("A", x, 0.0, 0.0)])
    graph.wait(lambda: len([*crews[1].problems()]) == 2)
    twice, other = (problem.text for problem in crews[1].problems())
    assert twice.startswith("worker_1 runs twice")
    assert other.startswith("worker_2 differs")


def test_an_overloaded_worker_does_not_take_the_others_for_dead(graph, start_room):
    room = start_room(workers=40, tag_id="t")
    topic = graph.publisher(String, "workers")
    beats = [String(data=json.dumps(["other", worker, "", []])) for worker in range(1, 40)]
    graph.node.create_timer(0.5, lambda: [topic.publish(beat) for beat in beats])
    message = ros_message(ranges(START_NS))

    def flood():
        for _ in range(100):
            message.cycle += 1
            set_stamp(message.header.stamp, message.cycle * PERIOD_NS)
            room.input.publish(message)

    def overloads():
        texts = (one.status[0].message for one in room.diagnostics)
        return [text for text in texts if "overloaded" in text]

    graph.node.create_timer(0.02, flood)
    graph.wait(lambda: len(overloads()) >= 4)
    assert "worker_39 differs" in overloads()[-1]
    assert "not running" not in overloads()[-1]


def test_two_workers_act_as_one_and_when_one_dies_only_its_tags_pause(graph):
    anchors = write_anchors(graph.folder)
    ours, theirs = ([tag for tag in TAGS if worker_of(tag, 2) == n] for n in range(2))

    def start(n):
        name = ("-r", f"__node:=localizer_{n}")
        return graph.start("localizer", *name, anchors=anchors, workers=2, worker=n)

    _, victim, web = start(0), start(1), graph.start("web", listen="0")
    fixes, poses = graph.subscribe(Fix, "fix"), graph.subscribe(PoseWithCovarianceStamped, "pose")
    diagnostics = graph.subscribe(DiagnosticArray, "/diagnostics")
    publisher = graph.publisher(AnchorRangeArray, "range_array", subscribers=2)
    url = graph.wait(lambda: re.search(r"the page is at (\S+)", web.log))[1]
    stamps, heard = itertools.count(START_NS, PERIOD_NS), theirs[:1]

    def send():
        time_ns = next(stamps)
        for tag in heard:
            publisher.publish(ros_message(ranges(time_ns, SPOTS[tag], tag)))

    def statuses():
        return {status.name: status for message in diagnostics for status in message.status}

    def shown(state):
        return sorted(tag["id"] for tag in first_frame(url)["tags"] if tag["state"] == state)

    def every_so_often(condition):
        turns = itertools.count()
        graph.wait(lambda: next(turns) % 20 == 0 and condition())

    graph.node.create_timer(0.1, send)
    graph.wait(lambda: poses, "the pose of the first tag, though it is the other worker's")
    heard = TAGS
    every_so_often(lambda: shown("ok") == TAGS)
    expected = {f"localizer_{worker_of(tag, 2)}: tag {tag}" for tag in TAGS}
    graph.wait(lambda: {name for name in statuses() if ": tag " in name} == expected)
    assert int(values_of(statuses()["localizer_1: node"])["foreign"]) > 0

    victim.stop(signal.SIGKILL)
    graph.wait(lambda: "worker_1 is not running" in statuses()["localizer_0: node"].message)
    assert re.findall(r"'(\d)'", statuses()["localizer_0: node"].message)[-len(theirs) :] == theirs
    every_so_often(lambda: (shown("ok"), shown("stale")) == (ours, theirs))
    start(1)
    every_so_often(lambda: shown("ok") == TAGS)
    graph.wait(lambda: "not running" not in statuses()["localizer_0: node"].message)

    assert len({(fix.tag_id, fix.cycle) for fix in fixes}) == len(fixes)
    cycles = [fix.cycle for fix in fixes if fix.tag_id == ours[0]]
    assert cycles == [*range(cycles[0], cycles[-1] + 1)]
    assert all(xyz(fix.position) == pytest.approx(SPOTS[fix.tag_id], abs=0.01) for fix in fixes)
    first = pytest.approx(SPOTS[theirs[0]], abs=0.01)
    assert all(xyz(pose.pose.pose.position) == first for pose in poses)


def test_the_page_tells_of_its_radio_and_outlives_what_is_no_scene(graph):
    web = graph.start("web", "-r", "__ns:=/uwb", listen="0")
    url = graph.wait(lambda: re.search(r"the page is at (\S+)", web.log))[1]
    scenes = graph.publisher(String, "/uwb/scene")
    diagnostics = graph.publisher(DiagnosticArray, "/diagnostics")
    radios = [
        DiagnosticStatus(level=DiagnosticStatus.ERROR, name=f"{name}.driver: radio", message=name)
        for name in ("uwb", "other")
    ]

    def send():
        for text in ("{", '{"node": "x", "tags": []}'):
            scenes.publish(String(data=text))
        diagnostics.publish(DiagnosticArray(status=radios))

    graph.node.create_timer(0.5, send)
    graph.wait(lambda: "is not a localizer's" in web.log and "uwb" in first_frame(url)["problems"])
    assert "other" not in first_frame(url)["problems"]

    second = graph.start("web", listen=url.removeprefix("http://"))
    assert (second.exit_status(), web.stop()) == (2, 0)
    assert "the port is in use" in second.log
