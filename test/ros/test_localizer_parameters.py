"""Parameters as people write them, at the start and while the node runs."""

import math
import signal

import pytest
from ros.room import SPOT, write_anchors, xyz

# isort: split
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import DescribeParameters, GetParameters

from cftwlas.settings import SPECS

AS_PEOPLE_WRITE = """\
# Halle Süd
/**:
  ros__parameters: &shared
    anchors: anchors.csv
    height: 1
    tick_period: 1e-9
    tag_id: 007
    tags: []
    site_pose: [10, 0.5, 0, 0, 0, 0]
    publish_tf: no
    range_sigam: 0.3
    anchor_sync_sigma:
    use_sim_time: "false"
spare:
  ros__parameters: *shared
localizer:
  ros__parameters:
    # range_bias: 0.5
"""


def get(room, *names):
    request = GetParameters.Request(names=names)
    return room.graph.call(GetParameters, "localizer/get_parameters", request).values


def test_yaml_is_taken_as_meant_and_a_misspelt_name_is_named(graph, start_room):
    write_anchors(graph.folder)
    (graph.folder / "site.yaml").write_text(AS_PEOPLE_WRITE, "cp1252", newline="\r\n")
    room = start_room(
        "--params-file", graph.folder / "site.yaml", "-p", "antenna_offset:=[0,0,0.5]"
    )

    pose = room.latest(room.poses, lambda: room.send(tag="007"))
    assert xyz(pose.pose.pose.position) == pytest.approx((17, 5.5, 0.5), abs=0.01)
    height, tick_period = get(room, "height", "tick_period")
    assert (height.double_value, tick_period.double_value) == (1.0, 1e-9)
    assert "'range_sigam'; did you mean 'range_sigma'" in room.process.log
    assert room.process.log.count("unknown setting") == 1
    assert "is ignored" not in room.process.log


def test_a_section_under_another_name_is_not_passed_over_in_silence(graph):
    file = graph.folder / "site.yaml"
    file.write_text("/uwb/localizer:\n  ros__parameters:\n    height: 1\n")
    node = graph.start("localizer", "--params-file", file, anchors=write_anchors(graph.folder))
    words = "'/uwb/localizer' is ignored, since this node is '/localizer'"
    graph.wait(lambda: words in node.log, "the warning")


def test_parameters_are_described_and_change_all_or_not_at_all(graph, start_room):
    room = start_room()
    request = DescribeParameters.Request(names=list(SPECS))
    answer = graph.call(DescribeParameters, "localizer/describe_parameters", request)
    for spec, descriptor in zip(SPECS.values(), answer.descriptors, strict=True):
        assert spec.help in descriptor.description
        assert descriptor.read_only != spec.live
        if spec.kind in ("float", "int") and not spec.optional:
            [bounds] = descriptor.floating_point_range or descriptor.integer_range
            assert (bounds.from_value, bounds.to_value) == spec.bounds

    shift = [1.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    for bad in ({"range_sigma": -1}, {"tag_side": "up"}, {"frame_id": "x"}, {"height": None}):
        result = room.set(site_pose=shift, **bad)
        assert not result.successful
        assert next(iter(bad)) in result.reason
    assert not any(get(room, "site_pose")[0].double_array_value)
    assert xyz(room.latest(room.poses).pose.pose.position) == pytest.approx(SPOT, abs=0.01)

    assert room.set(site_pose=shift, height=1).successful
    known = room.latest(room.poses).pose
    assert xyz(known.pose.position) == pytest.approx((8, 5, 1), abs=0.01)
    assert room.set(height=math.nan).successful
    assert room.latest(room.poses).pose.covariance[14] > known.covariance[14]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["-p", "range_sigma:=-1"], "range_sigma must be from"),
        (["-p", "use_sim_time:=1"], "use_sim_time"),
        ([], "'anchors' is not set"),
        (["-p", "anchors:={folder}/bad.csv"], "bad.csv, line 3"),
        (["--params-file", "{folder}/bad.yaml"], "bad.yaml, line 4"),
        (["--params-file", "{folder}/bad.csv"], "ros__parameters"),
        (["--params-file", "{folder}/absent.yaml"], "absent.yaml"),
    ],
)
def test_a_bad_file_or_setting_stops_the_node_with_one_line(graph, arguments, words):
    (graph.folder / "bad.csv").write_text("anchor,x,y\nA,0,0\nB,east,0\n")
    (graph.folder / "bad.yaml").write_text("/**:\n  ros__parameters:\n    height: 1\n   x: 2\n")
    node = graph.start("localizer", *(word.format(folder=graph.folder) for word in arguments))
    assert node.exit_status() == 2
    [line] = node.log.splitlines()
    assert words in line


@pytest.mark.parametrize("name", ["localizer", "simulator", "replay"])
def test_ctrl_c_is_quiet_during_the_slow_imports(graph, name):
    (graph.folder / "sitecustomize.py").write_text(
        "import os, signal, sys\n"
        "def press(event, args):\n"
        "    if event == 'import' and args[0] == 'rclpy':\n"
        "        os.kill(os.getpid(), signal.SIGINT)\n"
        "sys.addaudithook(press)\n"
    )
    graph.environment["PYTHONPATH"] = f"{graph.folder}:{graph.environment.get('PYTHONPATH', '')}"
    given = {"anchors": write_anchors(graph.folder)} if name == "localizer" else {}
    node = graph.start(name, **given)
    assert node.exit_status() == (2 if name == "replay" else 0)  # which was given no log
    assert "Traceback" not in node.log


def test_ctrl_c_is_quiet_during_start_up_and_when_repeated(graph):
    node = graph.start("localizer", anchors=write_anchors(graph.folder))
    graph.wait(lambda: "localizer" in graph.node.get_node_names(), "the node")

    def interrupted():
        node.popen.send_signal(signal.SIGINT)
        return not node.running

    graph.wait(interrupted, "its end")
    assert node.exit_status() == 0
    assert "Traceback" not in node.log


def test_without_autostart_it_gives_no_pose_until_it_is_activated(graph, start_room):
    def change(label):
        request = ChangeState.Request(transition=Transition(label=label))
        return graph.call(ChangeState, "localizer/change_state", request).success

    room = start_room(autostart=False)
    room.send((1, 1, 1))
    assert not change("activate") and change("configure") and not room.poses
    assert change("activate")
    room.feed(lambda: room.poses, lambda: room.send((1, 1, 1)))
