"""How launch arguments become processes and parameters, and the files that we ship for them."""

import re
from dataclasses import replace
from pathlib import Path

import pytest
import yaml
from matplotlib.image import imread

from cftwlas.errors import InputError
from cftwlas.files.anchors import read_anchors
from cftwlas.files.parameters import read_parameters
from cftwlas.settings import Settings
from cftwlas_ros import nav2_files

ROOT = Path(__file__).resolve().parents[2]
SAMPLE = ROOT / "config" / "localizer.yaml"


def test_arguments_override_the_file_which_overrides_the_scenario(plan, parameters, tmp_path):
    file = tmp_path / "mine.yaml"
    file.write_text("localizer:\n  ros__parameters:\n    height: 1\n    counter_bits: 32\n")
    processes = plan("simulation", scenario="warehouse", params_file=file, height="2")
    values = parameters(processes["localizer"])
    assert [float(values[name]) for name in ("height", "counter_bits")] == [2, 32]
    assert len(read_anchors(values["anchors"])) == 8


def test_a_relative_path_is_read_from_where_it_was_written(plan, parameters, monkeypatch):
    monkeypatch.chdir(ROOT)
    for given in ({"anchors": "config/anchors.csv"}, {"params_file": "config/localizer.yaml"}):
        anchors = parameters(plan("localizer", **given)["localizer"])["anchors"]
        assert anchors == str(ROOT / "config" / "anchors.csv")


@pytest.mark.parametrize(
    ("name", "given", "message"),
    [
        ("localizer", {"anchors": ""}, "anchors:=FILE"),
        ("localizer", {"anchors": "absent.csv"}, "absent.csv"),
        ("localizer", {"params_file": "absent.yaml"}, "absent.yaml"),
        ("localizer", {"counter_bits": "99"}, "counter_bits must be from 16 to 64"),
        ("localizer", {"rviz": "please"}, "rviz must be true or false"),
        ("localizer", {"namespace": "robot-1/uwb"}, "namespace 'robot-1/uwb'"),
        ("localizer", {"node_name": "2nd"}, "node_name '2nd'"),
        ("simulation", {"scenario": "wharehouse"}, "warehouse"),
        ("nav2", {"map": "absent.yaml"}, "absent.yaml"),
        ("nav2", {"nav2_params_file": "absent.yaml"}, "absent.yaml"),
        ("replay", {}, "log:="),
        ("replay", {"log": "absent.mcap"}, "absent.mcap"),
        ("radio", {"port": "udp://:5000"}, "udp://ADDRESS:PORT"),
        ("fusion", {"tag_id": "1", "port": "radio", "format": "dwm"}, "format must be one of"),
        ("fusion", {"tag_id": "1", "port": "radio", "scenario": "warehouse"}, "not both"),
        ("fusion", {"tag_id": "1", "ekf_file": "absent.yaml"}, "absent.yaml"),
    ],
)
def test_a_mistake_is_named_before_anything_starts(plan, name, given, message):
    with pytest.raises(InputError, match=message):
        plan(name, **given)


def test_replay_puts_every_node_on_simulated_time(plan, parameters):
    processes = plan("replay", log=SAMPLE, rviz="true")
    assert [parameters(process)["use_sim_time"] for process in processes.values()] == [True] * 3


def test_one_file_gives_each_robot_its_section_and_its_kind_of_time(plan, parameters, tmp_path):
    file = tmp_path / "fleet.yaml"
    file.write_text(
        f"/**: {{ros__parameters: {{anchors: {ROOT / 'config' / 'anchors.csv'}}}}}\n"
        "/r1/uwb/localizer: {ros__parameters: {tag_id: 1}}\n"
        "/r2/uwb/localizer: {ros__parameters: {tag_id: 2, use_sim_time: true}}\n"
    )

    def launched(**given):
        ours, ekf = map(parameters, plan("fusion", params_file=file, **given).values())
        return ours["tag_id"], ours.get("use_sim_time"), ekf.get("use_sim_time")

    assert launched(namespace="r1/uwb") == ("1", None, None)  # left to a SetParameter around it
    assert launched(namespace="r2/uwb") == ("2", True, True)
    assert launched(namespace="/r2/uwb", use_sim_time="false") == ("2", False, False)


def test_the_end_of_a_replay_ends_the_launch_unless_rviz_is_open(plan):
    assert plan("replay", log=SAMPLE)["replay"].ends_launch
    assert not plan("replay", log=SAMPLE, rviz="true")["replay"].ends_launch


def test_fusion_starts_the_driver_and_names_its_tag(plan, parameters):
    processes = plan("fusion", tag_id="007", port="radio", format="dwm1001")
    assert processes.keys() == {"driver", "localizer", "ekf"}
    assert parameters(processes["driver"])["tag_id"] == "007"


def test_rviz_follows_the_namespace_and_the_frame(plan):
    rviz = plan("localizer", rviz="true", frame_id="site")["rviz"]
    options = dict(zip(rviz.arguments[::2], rviz.arguments[1::2]))
    layout = yaml.safe_load(Path(options["-d"]).read_bytes())["Visualization Manager"]
    parts = layout["Displays"] + layout["Tools"]
    topics = {part["Topic"]["Value"] for part in parts if "Topic" in part}
    assert "/uwb/markers" in topics
    assert rviz.remappings == {topic: topic.removeprefix("/uwb/") for topic in topics}
    assert options["-f"] == "site"


def test_rviz_gets_a_transform_that_names_its_fixed_frame_unless_told_otherwise(plan, parameters):
    def publish_tf(**given):
        values = parameters(plan("simulation", scenario="warehouse", **given)["localizer"])
        return str(values.get("publish_tf")).lower() == "true"

    assert publish_tf(rviz="true")
    assert not publish_tf() and not publish_tf(rviz="true", publish_tf="false")


def test_the_sample_file_holds_the_defaults_and_its_examples_are_valid(tmp_path):
    settings = Settings().updated(read_parameters(SAMPLE))
    assert replace(settings, anchors="") == Settings()
    uncommented = tmp_path / "all.yaml"
    uncommented.write_text(re.sub(r"# (?=[a-z_]+: [-\d\"\[])", "", SAMPLE.read_text()))
    assert Settings().updated(read_parameters(uncommented)).second_tag_id == "8"


def test_the_robot_launch_stands_in_for_amcl_and_restarts_what_dies(plan, parameters):
    processes = plan("robot", params_file=ROOT / "config" / "robot.yaml", port="radio")
    assert {name: one.respawn for name, one in processes.items()} == {
        "localizer": True,
        "driver": True,
    }
    topics = {"odom": "/odom", "imu": "/imu/data", "initialpose": "/initialpose"}
    assert processes["localizer"].remappings == topics
    for given in ({}, {"scenario": "robot"}):
        values = parameters(plan("robot", **given)["localizer"])
        assert values["fuse_odometry"] and values["tf_broadcast"]


def test_the_robots_file_under_fusion_leaves_the_transform_to_the_ekf(plan, parameters):
    processes = plan("fusion", params_file=ROOT / "config" / "robot.yaml", tag_id="7")
    assert parameters(processes["localizer"])["tf_broadcast"] is False


def test_an_antennas_file_is_found_beside_the_parameter_file(plan, parameters, tmp_path):
    (tmp_path / "mine").mkdir()
    antennas, file = tmp_path / "mine" / "tags.csv", tmp_path / "mine" / "robot.yaml"
    antennas.write_text("tag,x,y,z\na,0.5,0,1\nb,-0.5,0,1\n")
    file.write_text("/**: {ros__parameters: {antennas: tags.csv}}")
    processes = plan("fusion", params_file=file, anchors=ROOT / "config" / "anchors.csv")
    assert parameters(processes["localizer"])["antennas"] == str(antennas)
    assert parameters(processes["ekf"])["pose0_config"][5]  # the yaw


def test_a_misspelt_argument_is_named_and_an_including_files_own_is_not(plan, caplog):
    plan("localizer", heigth=1, lidar_model="a1")
    assert caplog.messages == ["unknown argument 'heigth'; did you mean 'height'?"]


STOCK_NAV2 = """
bt_navigator: {ros__parameters: {global_frame: map, odom_topic: /odom}}
controller_server: {ros__parameters: {controller_frequency: 20.0, FollowPath: {batch_size: 2000}}}
collision_monitor:
  ros__parameters: {base_frame_id: base_footprint, scan: {topic: scan, enabled: true}}
"""


def test_nav2_gets_its_own_parameters_fitted_to_the_robot(plan, tmp_path, monkeypatch):
    (tmp_path / "stock.yaml").write_text(STOCK_NAV2)
    monkeypatch.setattr(nav2_files, "_STOCK", str(tmp_path / "stock.yaml"))
    monkeypatch.setattr(nav2_files, "_CHANGES", str(ROOT / "config" / "nav2.yaml"))

    def given_to_nav2(**given):
        path = plan("nav2", namespace="r2", **given)["nav2"].launch_arguments()["params_file"]
        return yaml.safe_load(Path(path).read_bytes())["r2"]

    nodes = given_to_nav2(base_frame_id="body", frame_id="site", odom_topic="wheels")
    navigator, controller, monitor = (
        nodes[n]["ros__parameters"] for n in yaml.safe_load(STOCK_NAV2)
    )
    assert (navigator["global_frame"], navigator["odom_topic"]) == ("site", "wheels")
    assert controller["controller_frequency"] == 20 and "batch_size" not in controller["FollowPath"]
    assert monitor == {"base_frame_id": "body", "scan": {"topic": "scan", "enabled": False}}
    assert given_to_nav2(nav2_params_file=tmp_path / "stock.yaml") == yaml.safe_load(STOCK_NAV2)


def test_without_a_map_nav2_gets_free_floor_around_the_anchors(plan, parameters):
    server = plan("nav2", scenario="robot", site_pose="[100, 0, 0, 0, 0, 0]")["map_server"]
    path = Path(parameters(server)["yaml_filename"])
    floor = yaml.safe_load(path.read_bytes())
    image = imread(path.with_name(floor["image"]))
    assert floor["origin"] == [98, -2, 0] and image.min() > 250
    assert [side * floor["resolution"] for side in image.shape] == [14, 20]
