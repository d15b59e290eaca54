"""Each launch file, from the installed executables to poses on DDS.

Where ROS has `ros2 launch`, that starts them. Elsewhere the test starts what it would.
"""

import math
import os
import re
import shutil
import signal
import socket
import sys
from pathlib import Path

import pytest
from ros.harness import Graph
from view.viewing import first_frame

# isort: split
from ament_index_python import get_package_prefix, get_packages_with_prefixes
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Bool

from cftwlas.simulation import simulate
from cftwlas.simulation.export import write_run
from cftwlas_ros.conversions import stamp_ns
from cftwlas_ros.launch_plans import plan

PACKAGES = get_packages_with_prefixes()
HAS_LAUNCH = "ros2launch" in PACKAGES
HAS_EKF = "robot_localization" in PACKAGES
NEAR = 0.3  # m, horizontally: about six times the error that these scenarios have


@pytest.fixture
def graph():
    with Graph() as graph:
        yield graph
        # `ros2 launch` passes Ctrl-C on to its nodes, but leaves them running on SIGTERM.
        for process in graph.processes:
            assert process.stop() == 0, process.log
            assert not re.search("Traceback|has died .*exit code (?!-9)", process.log), process.log


def start(graph, name, namespace="uwb", **given):
    """Returns the process that ends the launch, if there is one."""
    given = {key: str(value) for key, value in given.items()}
    if HAS_LAUNCH and (HAS_EKF or name != "fusion"):
        arguments = [f"{key}:={value}" for key, value in given.items()]
        return graph.run("ros2", "launch", "--noninteractive", "cftwlas_ros", f"{name}.launch.py",
                         f"namespace:={namespace}", *arguments)  # fmt: skip
    folder = graph.folder / name
    folder.mkdir()
    last = None
    for process in plan(name, given, folder):
        if process.package not in PACKAGES:
            continue
        path = Path(get_package_prefix(process.package), "lib", process.package, process.executable)
        names = {"__ns": f"/{namespace}", "__node": process.name, **process.remappings}
        words = [word for old, new in names.items() for word in ("-r", f"{old}:={new}")]
        words += [word for file in process.parameter_files for word in ("--params-file", file)]
        started = graph.run(path, "--ros-args", *words)
        last = started if process.ends_launch else last
    return last


def place(message):
    return message.pose.pose.position.x, message.pose.pose.position.y


def errors(estimates, truths):
    true = {stamp_ns(truth.header.stamp): place(truth) for truth in truths}
    stamped = ((stamp_ns(message.header.stamp), place(message)) for message in estimates)
    return [math.dist(point, true[stamp]) for stamp, point in stamped if stamp in true]


def test_the_simulation_gives_poses_near_its_truth_in_the_given_namespace_and_frame(graph):
    start(graph, "simulation", "robot/uwb", frame_id="site")
    poses = graph.subscribe(PoseWithCovarianceStamped, "/robot/uwb/pose")
    truths = graph.subscribe(Odometry, "/robot/uwb/truth/odometry")
    graph.wait(lambda: len(errors(poses, truths)) >= 10, "ten poses with their truth")
    assert max(errors(poses, truths)) < NEAR
    assert poses[0].header.frame_id == truths[0].header.frame_id == "site"


def test_the_localizer_serves_a_driver_that_was_started_apart(graph, tmp_path):
    write_run(simulate("free_running", duration=0.1), tmp_path)
    start(graph, "localizer", params_file=tmp_path / "parameters.yaml")
    graph.start("simulator", "-r", "__ns:=/uwb", scenario="free_running")
    poses = graph.subscribe(PoseWithCovarianceStamped, "/uwb/pose")
    truths = graph.subscribe(Odometry, "/uwb/truth/odometry")
    graph.wait(lambda: len(errors(poses, truths)) >= 20, "twenty poses with their truth")
    assert errors(poses, truths)[-1] < NEAR


def test_a_replay_is_localized_to_its_last_cycle_and_then_ends(graph, tmp_path):
    run = simulate("warehouse", duration=3)
    write_run(run, tmp_path)
    poses = graph.subscribe(PoseWithCovarianceStamped, "/uwb/pose", wait=False)
    launch = start(
        graph, "replay", log=tmp_path / "log.csv", params_file=tmp_path / "parameters.yaml"
    )
    last_ns = max(answer.time_ns for answer in run.answers())
    graph.wait(lambda: poses and stamp_ns(poses[-1].header.stamp) == last_ns, "the last pose")
    assert math.dist(place(poses[-1]), run.truth("1", last_ns).position[:2]) < NEAR
    assert launch.exit_status() == 0


def test_a_radio_on_a_serial_port_gives_the_place_of_its_tag(graph, tmp_path):
    scenario = tmp_path / "still.yaml"
    scenario.write_text(
        "anchors: {0: [0, 0], 1: [9, 0], 2: [9, 9], 3: [0, 9]}\n"
        "tags: [{position: [3, 4]}]\nradio: {sigma: 0.02}\nduration: 120\n"
    )
    site = tmp_path / "site"
    graph.run(
        sys.executable, "-m", "cftwlas", "simulate", scenario, "--out", site, "--radio", "csv"
    )
    graph.wait((site / "port").exists, "the simulated radio")
    start(graph, "radio", port=site / "port", format="csv", params_file=site / "parameters.yaml")
    poses = graph.subscribe(PoseWithCovarianceStamped, "/uwb/pose")
    graph.wait(lambda: len(poses) >= 5, "five poses")
    assert math.dist(place(poses[-1]), (3, 4)) < NEAR


def test_the_robot_launch_finds_the_simulated_robot_and_publishes_map_to_odom(graph):
    from tf2_msgs.msg import TFMessage

    start(graph, "robot", scenario="robot")
    lost = graph.subscribe(Bool, "/uwb/lost")
    poses = graph.subscribe(PoseWithCovarianceStamped, "/uwb/robot_pose")
    truths = graph.subscribe(Odometry, "/uwb/truth/odometry")
    transforms = graph.subscribe(TFMessage, "/tf")
    graph.wait(lambda: lost and not lost[-1].data and poses and truths, "the robot to be found")
    graph.wait(lambda: math.dist(place(poses[-1]), place(truths[-1])) < NEAR, "its true place")

    def links():
        return {(t.header.frame_id, t.child_frame_id) for m in transforms for t in m.transforms}

    graph.wait(lambda: links() == {("map", "odom"), ("odom", "base_link")}, "both transforms")


@pytest.mark.skipif(not HAS_LAUNCH, reason="needs ros2 launch")
def test_the_robot_launch_starts_a_killed_localizer_again(graph):
    launch = start(graph, "robot", scenario="robot")
    poses = graph.subscribe(PoseWithCovarianceStamped, "/uwb/robot_pose")

    def started():
        return re.findall(r"localizer-\d\]: process started with pid \[(\d+)", launch.log)

    graph.wait(lambda: poses and started(), "a pose")
    os.kill(int(started()[0]), signal.SIGKILL)
    graph.wait(lambda: len(started()) == 2, "a second localizer")
    reborn_ns = graph.node.get_clock().now().nanoseconds
    graph.wait(lambda: stamp_ns(poses[-1].header.stamp) > reborn_ns, "its pose")


def test_fusion_feeds_the_ekf_what_it_can_digest(graph):
    start(graph, "fusion", scenario="warehouse", tag_id="1")
    poses = graph.subscribe(PoseWithCovarianceStamped, "/uwb/pose")
    wheels = graph.subscribe(Odometry, "/uwb/wheel/odometry")
    graph.wait(lambda: poses and wheels, "a pose and wheel odometry")
    assert wheels[0].child_frame_id == "base_link"
    # two_d_mode sets the variance of z to 1e-6 but keeps its covariances. Any that is not zero
    # makes the matrix indefinite, and the filter diverges.
    covariance = poses[0].pose.covariance.reshape(6, 6)
    assert not covariance[[0, 1, 5]][:, [2, 3, 4]].any()


@pytest.mark.skipif(not (HAS_LAUNCH and HAS_EKF), reason="needs ros2 launch and robot_localization")
def test_the_ekf_follows_the_simulated_robot_and_publishes_map_to_odom(graph):
    from tf2_msgs.msg import TFMessage

    start(graph, "fusion", scenario="warehouse", tag_id="1")
    fused = graph.subscribe(Odometry, "/uwb/odometry/filtered")
    truths = graph.subscribe(Odometry, "/uwb/truth/odometry")
    transforms = graph.subscribe(TFMessage, "/tf")

    def links():
        return {(t.header.frame_id, t.child_frame_id) for m in transforms for t in m.transforms}

    graph.wait(lambda: links() == {("map", "odom"), ("odom", "base_link")}, "both transforms")
    graph.wait(lambda: fused and len(truths) > 100, "five seconds of driving")
    graph.wait(lambda: math.dist(place(fused[-1]), place(truths[-1])) < NEAR, "the EKF to agree")


@pytest.mark.skipif(not shutil.which("launch_test"), reason="needs launch_testing")
def test_the_launch_testing_test_passes(graph):
    test = graph.run("launch_test", Path(__file__).with_name("launch_test_simulation.py"))
    assert test.exit_status() == 0, test.log


ROBOT_LAUNCH = """
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, LogInfo
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import SetRemap

from cftwlas_ros.launching import include

def generate_launch_description():
    lidar = {"frame_id": "laser", "port": "lidar", "namespace": "nav", "params_file": "nav2.yaml"}
    uwb = include(
        "simulation", base_frame_id=[LaunchConfiguration("namespace"), "/base"], tags=["1", "2"]
    )
    return LaunchDescription([
        *(DeclareLaunchArgument(name, default_value=value) for name, value in lidar.items()),
        GroupAction([SetRemap("pose", "/moved"), uwb], scoped=False),
        LogInfo(msg=["tags are ", LaunchConfiguration("tags", default="unset")]),
    ])
"""


@pytest.mark.skipif(not HAS_LAUNCH, reason="needs ros2 launch")
def test_include_takes_no_argument_of_the_robots_launch_file_and_leaves_none(graph, tmp_path):
    file = tmp_path / "robot.launch.py"
    file.write_text(ROBOT_LAUNCH)
    launch = graph.run("ros2", "launch", "--noninteractive", file)
    poses = graph.subscribe(PoseWithCovarianceStamped, "/moved")
    tracks = graph.subscribe(Odometry, "/uwb/odometry")
    graph.wait(lambda: poses and tracks, "a pose and a track")
    assert poses[0].header.frame_id == "map"
    assert "tags are unset" in launch.log
    request = GetParameters.Request(names=["base_frame_id"])
    (value,) = graph.call(GetParameters, "/uwb/localizer/get_parameters", request).values
    assert value.string_value == "nav/base"


@pytest.mark.skipif(not (HAS_LAUNCH and HAS_EKF), reason="needs ros2 launch and robot_localization")
def test_the_ekf_takes_a_users_usual_section_and_gives_diagnostics(graph, tmp_path):
    own = tmp_path / "own.yaml"
    own.write_text("ekf_filter_node:\n  ros__parameters:\n    frequency: 20\n")
    start(graph, "fusion", scenario="warehouse", tag_id="1", ekf_file=own)
    graph.subscribe(Odometry, "/uwb/truth/odometry")
    graph.subscribe(PoseWithCovarianceStamped, "/uwb/pose")
    arrays = graph.subscribe(DiagnosticArray, "/diagnostics")
    graph.wait(
        lambda: any("Filter diagnostic" in s.name for array in arrays for s in array.status),
        "the EKF's diagnostics",
    )
    request = GetParameters.Request(names=["frequency"])
    assert (
        graph.call(GetParameters, "/uwb/ekf/get_parameters", request).values[0].double_value == 20
    )


def test_a_stock_tag_on_wifi_gives_a_pose_from_only_an_address_and_anchors(graph, tmp_path):
    anchors = {"A1": (0, 0), "B2": (6, 0), "C3": (6, 5), "D4": (0, 5)}
    rows = (f"{name},{x},{y}\n" for name, (x, y) in anchors.items())
    (tmp_path / "anchors.csv").write_text("anchor,x,y\n" + "".join(rows))
    links = (f'{{"A":"{n}","R":"{math.dist(at, (2, 3)):.1f}"}}' for n, at in anchors.items())
    report = f'{{"links":[{",".join(links)}]}}'.encode()
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = probe.getsockname()
    start(graph, "radio", port="tcp://{}:{}".format(*address), anchors=tmp_path / "anchors.csv")
    poses = graph.subscribe(PoseWithCovarianceStamped, "/uwb/pose")
    reports = graph.subscribe(DiagnosticArray, "/diagnostics")
    graph.wait(lambda: any("radio" in s.name for r in reports for s in r.status), "the driver")
    with socket.create_connection(address) as tag:
        graph.wait(lambda: tag.send(report) and poses, "a pose")
    assert math.dist(place(poses[0]), (2, 3)) < 0.1


def test_with_workers_only_the_first_has_the_robot_and_the_page_shows_its_heading(graph):
    start(graph, "robot", scenario="robot", workers=2, web="true", listen=0)
    lost = graph.subscribe(Bool, "/uwb/lost")
    graph.wait(lambda: lost and not lost[-1].data, "a localized robot")
    graph.wait(lambda: graph.node.count_publishers("/uwb/scene") == 2, "both workers")
    latched = []
    qos = QoSProfile(depth=2, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    graph.node.create_subscription(Bool, "/uwb/lost", latched.append, qos)
    logs = "".join(process.log for process in graph.processes)
    url = re.search(r"the page is at (http://[\d.:]+)", logs)[1]

    def shown():
        return [(tag["state"], tag["heading"] is not None) for tag in first_frame(url)["tags"]]

    graph.wait(lambda: latched and shown() == [("ok", True)], "the robot on the page")
    assert [message.data for message in latched] == [False]
