"""What fusion.launch.py tells robot_localization, held against how its filter works."""

import re

import numpy as np
import pytest
from scipy.stats import chi2

from cftwlas.errors import InputError

X, Y, Z, ROLL, PITCH, YAW = range(6)
TWO_TAGS = {"second_tag_id": "8", "second_antenna_offset": "[-1, 0, 0]"}
VARIANTS = [{}, {"two_d_mode": "false"}, TWO_TAGS, {"two_d_mode": "false", **TWO_TAGS}]

# As RosFilter::loadParams declares them. It ignores any other name, and dies of another type.
DECLARED = {
    float: "frequency|sensor_timeout|transform_time_offset|history_length"
    "|pose0_rejection_threshold",
    bool: "two_d_mode|publish_tf|print_diagnostics|smooth_lagged_data|use_sim_time"
    "|pose0_(differential|relative)",
    str: "(map|odom|base_link|world)_frame|(pose|odom|imu)0",
    int: "(pose|odom|imu)0_queue_size",
    (bool, 15): "(pose|odom|imu)0_config",
    (float, 225): "(process_noise|initial_estimate)_covariance",
}


@pytest.fixture
def ekf(plan, parameters):
    return lambda **given: parameters(plan("fusion", tag_id="7", **given)["ekf"])


def matrix(values):
    return np.reshape(values, (15, 15))


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_key_has_a_name_and_type_that_the_filter_declares(ekf, variant):
    for name, value in ekf(**variant).items():
        kind = type(value)
        if kind is list:
            (item,) = set(map(type, value))
            kind = (item, len(value))
        assert re.fullmatch(DECLARED[kind], name), name


def test_the_ekf_alone_publishes_map_to_odom(plan, parameters):
    processes = plan("fusion", tag_id="7")
    values = parameters(processes["ekf"])
    assert values["publish_tf"]
    assert values["world_frame"] == values["map_frame"] == "map"
    assert not parameters(processes["localizer"]).get("publish_tf")


def test_unsmoothed_poses_are_fused_as_absolute_and_late_ones_in_their_place(ekf):
    values = ekf()
    assert values["pose0"] == "pose"
    assert not values["pose0_differential"] and not values["pose0_relative"]
    assert values["smooth_lagged_data"] and values["history_length"] >= 0.5


@pytest.mark.parametrize(
    ("variant", "fused"), list(zip(VARIANTS, [[X, Y], [X, Y, Z], [X, Y, YAW], [X, Y, Z, YAW]]))
)
def test_only_what_is_measured_is_fused_and_the_gate_passes_999_in_1000(ekf, variant, fused):
    values = ekf(**variant)
    assert np.flatnonzero(values["pose0_config"]).tolist() == fused
    gate = np.sqrt(chi2.ppf(0.999, len(fused)))
    assert values["pose0_rejection_threshold"] == pytest.approx(gate, abs=0.005)


@pytest.mark.parametrize("variant", VARIANTS)
def test_wheels_and_imu_give_no_position_or_yaw_to_compete_with_the_map(ekf, variant):
    values = ekf(**variant)
    assert not any(values["odom0_config"][:6])
    assert not any(values["imu0_config"][index] for index in (X, Y, Z, YAW))


@pytest.mark.parametrize("distance", [20, 2000])
def test_the_first_pose_passes_the_gate_far_from_the_origin_and_facing_backwards(ekf, distance):
    values = ekf(**TWO_TAGS)
    variances = matrix(values["initial_estimate_covariance"]).diagonal()
    assert variances[[X, Y, Z, YAW]].tolist() == [1e6, 1e6, 1e6, 10]
    innovation = np.array([distance, distance, np.pi])
    squared = np.sum(innovation**2 / variances[[X, Y, YAW]])
    assert squared < values["pose0_rejection_threshold"] ** 2


def test_a_filter_that_sets_off_backwards_at_2_m_s_does_not_reject_the_next_pose(ekf):
    values, period = ekf(), 0.1
    variance = matrix(values["process_noise_covariance"])[X, X] * period
    assert 2 * 2.0 * period < values["pose0_rejection_threshold"] * np.sqrt(variance)


def test_without_a_tag_id_nothing_starts(plan):
    with pytest.raises(InputError, match="tag_id"):
        plan("fusion")


def test_frames_and_topics_reach_both_nodes(plan, parameters):
    frames = {"frame_id": "site", "odom_frame_id": "r2/odom", "base_frame_id": "r2/base"}
    processes = plan("fusion", tag_id="007", odom_topic="/r2/odom", **frames)
    ours, theirs = parameters(processes["localizer"]), parameters(processes["ekf"])
    assert (ours["tag_id"], ours["frame_id"], ours["base_frame_id"]) == ("007", "site", "r2/base")
    assert [theirs[f"{name}_frame"] for name in ("map", "world", "odom", "base_link")] == [
        "site", "site", "r2/odom", "r2/base",
    ]  # fmt: skip
    assert processes["ekf"].remappings[theirs["odom0"]] == "/r2/odom"
    assert processes["localizer"].remappings == {"heading": "odometry/filtered"}


def test_frames_that_coincide_are_refused(plan):
    with pytest.raises(InputError, match="three different frames"):
        plan("fusion", tag_id="7", frame_id="odom")


def test_the_filters_diagnostics_are_on(ekf):
    assert ekf()["print_diagnostics"]


@pytest.fixture
def own(tmp_path):
    def write(*sections):
        lines = (f"{node}: {{ros__parameters: {{{values}}}}}\n" for node, values in sections)
        (tmp_path / "own.yaml").write_text("".join(lines))
        return tmp_path / "own.yaml"

    return write


@pytest.mark.parametrize(
    "node",
    ["/**", "/uwb/*", "/uwb/ekf", "ekf", "ekf_filter_node", "/**/ekf_filter_node", "/uwb/ekf_node"],
)
def test_a_users_file_overrides_only_what_it_names(ekf, own, node, caplog):
    assert ekf(ekf_file=own((node, "frequency: 50.0"))) == ekf() | {"frequency": 50.0}
    assert not caplog.text


def test_of_several_filters_in_a_file_the_right_one_is_taken(ekf, own):
    dual = own(("ekf_filter_node_odom", "frequency: 1"), ("ekf_filter_node_map", "frequency: 2"))
    assert ekf(ekf_file=dual)["frequency"] == 2
    fleet = own(
        ("/r2/ekf_filter_node", "frequency: 2"),
        ("/r1/ekf_filter_node", "frequency: 1"),
        ("/**", "frequency: 3, history_length: 4"),
    )
    values = ekf(ekf_file=fleet, namespace="r2")
    assert (values["frequency"], values["history_length"]) == (2, 4)


def test_a_users_numbers_get_the_types_that_the_filter_declares(ekf, own):
    text = "frequency: 50, imu0_queue_size: 5, two_d_mode: False, initial_state: [0, 1e-9, -.5]"
    values = ekf(ekf_file=own(("ekf_filter_node", text)))
    names = ("frequency", "imu0_queue_size", "two_d_mode", "initial_state")
    assert repr([values[name] for name in names]) == "[50.0, 5, False, [0.0, 1e-09, -0.5]]"


def test_a_file_with_nothing_for_the_filter_is_refused(ekf, own):
    with pytest.raises(InputError, match=r"'/amcl'.*ekf_filter_node"):
        ekf(ekf_file=own(("amcl", "alpha1: 0.2")))


@pytest.mark.parametrize("key", ["world_frame", "pose0"])
def test_a_file_that_undoes_the_fusion_is_obeyed_with_a_warning(ekf, own, key, caplog):
    assert ekf(ekf_file=own(("ekf_filter_node", f"{key}: odom")))[key] == "odom"
    assert key in caplog.text
