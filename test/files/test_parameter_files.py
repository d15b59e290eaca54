"""The localizer's parameter file, read without ROS."""

import pytest

from cftwlas.errors import InputError
from cftwlas.files.parameters import read_parameters, resolve_path, write_parameters
from cftwlas.settings import Settings

ALIASES_OF_ALIASES = "k0: &k0 {x: 1}\n" + "".join(
    f"k{i + 1}: &k{i + 1} {{a: *k{i}, b: *k{i}}}\n" for i in range(60)
)


def read(tmp_path, text):
    (tmp_path / "site.yaml").write_text(text)
    return read_parameters(tmp_path / "site.yaml")


@pytest.mark.parametrize(
    "text",
    [
        "/**: {ros__parameters: {height: 1, use_sim_time: true}}",
        "/uwb/localizer: {ros__parameters: {height: 1}}",
        "uwb: {localizer: {ros__parameters: {height: 1}}, ekf: {ros__parameters: {rate: 9}}}",
        "renamed: {ros__parameters: {height: 1}}",
        "localizer: {ros__parameters: {height: 1}}\n/**: {ros__parameters: {height: 2}}",
        "height: 1",
        "/uwb/localizer: {ros__parameters: {height: 1}}\n/uwb/**: {ros__parameters: {height: 2}}",
        "/**: {ros__parameters: {height: 1}}\nekf: {ros__parameters: {publish_tf: true, a: [1]}}",
        "x: {ros__parameters: &same {height: 1}}\nlocalizer: {ros__parameters: *same}",
        "/**: {ros__parameters: {height: 1, <<: {height: 2}, range_bias: , tags: ~}}",
    ],
)
def test_the_localizers_section_is_found(tmp_path, text):
    assert Settings().updated(read(tmp_path, text)) == Settings(height=1.0)


def test_a_full_name_chooses_among_several_robots(tmp_path):
    path = tmp_path / "site.yaml"
    path.write_text(
        "/r1/**: {ros__parameters: {tag_id: 1}}\nr2: {uwb: {east: {ros__parameters: {tag_id: 2}}}}"
    )
    assert read_parameters(path, "/r1/uwb/east") == {"tag_id": "1"}
    assert read_parameters(path, "/r2/uwb/east") == {"tag_id": "2"}
    with pytest.raises(InputError, match="2 localizers"):
        read_parameters(path, "/r3/uwb/east")


def test_values_are_taken_as_meant(tmp_path):
    values = read(tmp_path, "tick_period: 1e-9\ntag_id: 010\ntags: [7, no]\nheight: null")
    expected = Settings(tick_period=1e-9, tag_id="010", tags=("7", "no"))
    assert Settings().updated(values) == expected


def test_anchors_are_relative_to_the_file(tmp_path):
    assert read(tmp_path, "anchors: site/a.csv") == {"anchors": str(tmp_path / "site/a.csv")}


def test_a_package_is_found_through_the_ament_index(tmp_path, monkeypatch):
    index = tmp_path / "share/ament_index/resource_index/packages"
    index.mkdir(parents=True)
    (index / "robot").touch()
    monkeypatch.setenv("AMENT_PREFIX_PATH", f"{tmp_path / 'other'}:{tmp_path}")
    assert resolve_path("package://robot/a.csv") == tmp_path / "share/robot/a.csv"
    with pytest.raises(InputError, match="'rover' is not found"):
        resolve_path("package://rover/a.csv")


@pytest.mark.parametrize(
    "text, cause",
    [
        ("a:\n\tb: 1", "line 2: not valid YAML"),
        ("just words", "not a parameter file"),
        ("localizer: {ros_parameters: {height: 1}}", "'ros__parameters:' missing or misspelt"),
        ("/**:\n  ros__parameters:\n  height: 1", "height' is in no section"),
        ("/**:\n  ros__parameters: 3", "'name: value'"),
        ("site_pose: [[1, 2]]", "a value or a list of values"),
        ("a: &a {b: *a}", "not valid YAML"),
        pytest.param("[" * 5000, "nested without end", id="deep"),
        pytest.param(ALIASES_OF_ALIASES, "too large", id="aliases"),
        ("a: {ros__parameters: {x: 1}}\nb: {ros__parameters: {x: 1}}", "no section"),
        ("a/localizer: {ros__parameters: {x: 1}}\nb/localizer: {ros__parameters: {}}", "2 loc"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"site.yaml.*{cause}"):
        read(tmp_path, text)


def test_written_parameters_come_back(tmp_path):
    values = {"tick_period": 1e-9, "tags": ("010", "a b"), "site_pose": (1.0,) * 6, "height": None}
    write_parameters(tmp_path / "site.yaml", values, "A comment\nof two lines")
    assert Settings().updated(read_parameters(tmp_path / "site.yaml")) == Settings(**values)
