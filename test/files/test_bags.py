"""Bags in every form give the messages that went in, and a broken one what it still holds."""

import math
import random
import shutil
import sqlite3
import sys
from contextlib import closing, suppress
from pathlib import Path

import pytest
import yaml

from cftwlas.errors import InputError
from cftwlas.files.bags import types
from cftwlas.files.bags.writing import BagWriter, open_bag
from cftwlas.files.messages import header
from cftwlas.files.truth import read_truth
from cftwlas.records import Exchange, Range
from cftwlas.settings import Settings
from cftwlas.sources import read_log

pytest.importorskip("rosbags")
from rosbags.rosbag2 import CompressionFormat, CompressionMode, Reader, StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

START = 1_700_000_000_000_000_001
EXCHANGES = [
    Exchange(START + i * 10**7, "T", i // 4, f"A{i % 4}", 2**64 - 1 - i, i, 2**40 + i, 7, 0.25)
    for i in range(300)
]


def record(folder, messages, plugin="MCAP", compression="NONE"):
    writer = Writer(folder, version=9, storage_plugin=StoragePlugin[plugin])
    writer.set_compression(CompressionMode[compression], CompressionFormat.ZSTD)
    with writer:
        bag = BagWriter(writer)
        for message in messages:
            bag.write_log(message)
    return next(path for path in folder.iterdir() if path.suffix != ".yaml")


def pose(time_ns, x, frame=""):
    turned = {"position": {"x": x}, "orientation": {"z": math.sin(0.25), "w": math.cos(0.25)}}
    return {**header(time_ns), "child_frame_id": frame, "pose": {"pose": turned, **turned}}


@pytest.mark.parametrize("kind", [name for name in types.FIELDS if "Variance" not in name])
def test_the_built_in_definitions_are_those_of_the_msg_files(kind):
    text = (Path(__file__).parents[2] / "msg" / f"{kind.rpartition('/')[2]}.msg").read_text()
    assert types.typestore().fielddefs[kind] == get_types_from_msg(text, kind)[kind]


@pytest.mark.parametrize(
    "plugin, compression",
    [("MCAP", "NONE"), ("MCAP", "STORAGE"), ("MCAP", "FILE"), ("SQLITE3", "NONE"),
     ("SQLITE3", "MESSAGE"), ("SQLITE3", "FILE")],
)  # fmt: skip
def test_a_bag_is_read_as_a_folder_or_a_lone_file(tmp_path, caplog, plugin, compression):
    file = record(tmp_path / "bag", EXCHANGES[:9], plugin, compression)
    assert list(read_log(file.parent)) == EXCHANGES[:9]
    assert list(read_log(file.rename(tmp_path / f"run #1{file.suffix}"))) == EXCHANGES[:9]
    assert not caplog.records


@pytest.mark.parametrize("name", ["bag", "lone.mcap", "lone.db3"])
def test_every_kind_of_message_comes_back_in_order(tmp_path, name):
    cycle = [Range(START + 10**9, "=U", 5, f"A{i}", 2.5, 0.125, -80.0, -82.0) for i in range(3)]
    messages = [EXCHANGES[1], EXCHANGES[0], EXCHANGES[4:8], cycle]
    with open_bag(tmp_path / name) as bag:
        for message in messages:
            bag.write_log(message)
    assert list(read_log(tmp_path / name)) == messages
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_the_files_of_a_split_bag_are_read_in_order(tmp_path):
    (tmp_path / "bag").mkdir()
    for index in (9, 10, 2):
        file = record(tmp_path / f"part{index}", [EXCHANGES[index]])
        file.rename(tmp_path / "bag" / f"bag_{index}.mcap")
    assert list(read_log(tmp_path / "bag")) == [EXCHANGES[index] for index in (2, 9, 10)]


def test_topics_are_found_by_type_or_named_and_a_sonar_is_left_out(tmp_path):
    with open_bag(tmp_path / "bag") as bag:
        bag.write("/one/x", types.TOA, 5, {"tag_id": "1"})
        bag.write("/two/y", types.TOA_ARRAY, 6, {**header(4), "exchanges": [{"tag_id": "2"}]})
        bag.write("/sonar", types.RANGE, 7, {})
    single, (in_array,) = read_log(tmp_path / "bag")
    # A zero stamp stands for that of the array, or else for the time of arrival.
    assert [(one.tag, one.time_ns) for one in (single, in_array)] == [("1", 5), ("2", 4)]
    assert list(read_log(f"{tmp_path}/bag:/one/x")) == [single]
    with pytest.raises(InputError, match=r"no topic /three with measurements.*has /one/x \("):
        read_log(f"{tmp_path}/bag:/three")


@pytest.mark.parametrize("release, sigma", [("ROS2_HUMBLE", 0.0), ("ROS2_JAZZY", 0.5)])
def test_both_layouts_of_the_standard_range_are_read(tmp_path, release, sigma):
    store = get_typestore(Stores[release])
    stamp = store.types["builtin_interfaces/msg/Time"](3, 0)
    head = store.types["std_msgs/msg/Header"](stamp, "A1")
    with Writer(tmp_path / "bag", version=8) as writer:
        topic = writer.add_connection("/range", types.RANGE, typestore=store)
        for distance in (4.5, 60.0):
            fields = [head, 0, 0.0, 0.1, 50.0, distance] + [sigma**2] * bool(sigma)
            data = store.serialize_cdr(store.types[types.RANGE](*fields), types.RANGE)
            writer.write(topic, int(distance), data)
    good, too_far = read_log(tmp_path / "bag", settings=Settings(tag_id="T"))
    assert good == Range(3 * 10**9, "T", None, "A1", 4.5, sigma)
    assert math.isnan(too_far.range)


@pytest.mark.parametrize("plugin", ["MCAP", "SQLITE3"])
def test_a_bag_cut_short_gives_what_it_holds(tmp_path, caplog, plugin):
    file = record(tmp_path / "bag", EXCHANGES, plugin)
    (file.parent / "metadata.yaml").unlink()
    content = file.read_bytes()
    file.write_bytes(content[: content.index((2**40 + 250).to_bytes(8, "little"))])
    messages = list(read_log(file.parent))
    # MCAP loses only the message that was cut, and SQLite that page.
    assert len(messages) >= (250 if plugin == "MCAP" else 210)
    assert messages == EXCHANGES[: len(messages)]
    assert "cut short" in caplog.text


def test_a_compressed_bag_without_its_index_gives_its_whole_chunks(tmp_path):
    file = record(tmp_path / "bag", EXCHANGES, "MCAP", "STORAGE")
    file.write_bytes(file.read_bytes()[:-100])
    assert list(read_log(file)) == EXCHANGES


def test_messages_in_the_journal_of_a_killed_recorder_are_read(tmp_path):
    file = record(tmp_path / "bag", EXCHANGES[:2], "SQLITE3")
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute(
            "INSERT INTO messages SELECT id + 2, topic_id, timestamp, data FROM messages"
        )
        crashed = shutil.copytree(file.parent, tmp_path / "crashed")
    before = {path: path.read_bytes() for path in crashed.iterdir()}
    assert list(read_log(crashed)) == EXCHANGES[:2] * 2
    assert {path: path.read_bytes() for path in crashed.iterdir()} == before


@pytest.mark.parametrize(
    "plugin, compression", [("MCAP", "NONE"), ("MCAP", "STORAGE"), ("SQLITE3", "NONE")]
)
def test_a_corrupted_bag_gives_messages_or_an_input_error(tmp_path, plugin, compression):
    file = record(tmp_path / "bag", EXCHANGES[:40], plugin, compression)
    whole, draw, readable = file.read_bytes(), random.Random(1), 0
    for _ in range(60):
        content = bytearray(whole[: draw.choice([None, draw.randrange(1, len(whole))])])
        for _ in range(draw.choice([1, 3, 30])):
            content[draw.randrange(len(content))] = draw.randrange(256)
        file.write_bytes(content)
        with suppress(InputError):
            assert all(isinstance(message, Exchange) for message in read_log(file))
            readable += 1
    assert readable


@pytest.mark.parametrize("kind", [types.ODOMETRY, types.POSE, "geometry_msgs/msg/PoseStamped"])
def test_truth_comes_from_a_pose_topic(tmp_path, kind):
    with open_bag(tmp_path / "bag") as bag:
        bag.write("/amcl", kind, 5, pose(10**8, 1.0, "base_link"))
        bag.write("/amcl", kind, 6, pose(3 * 10**8, 2.0, "base_link"))
    truth = read_truth(tmp_path / "bag")
    assert truth.at(0.2, "any tag") == pytest.approx([1.5, 0, 0])
    assert truth.of().yaws == pytest.approx([0.5, 0.5])


def test_of_several_pose_topics_the_truth_is_taken_or_one_must_be_named(tmp_path):
    for name, topics in ("a", ["/odom", "/ground_truth"]), ("b", ["/odom", "/amcl"]):
        with open_bag(tmp_path / name) as bag:
            for x, topic in enumerate(topics):
                bag.write(topic, types.ODOMETRY, 1, pose(10**9, float(x), "tag_7"))
    assert read_truth(tmp_path / "a").at(1.0, "7")[0] == 1
    assert math.isnan(read_truth(tmp_path / "a").at(1.0, "8")[0])
    assert read_truth(f"{tmp_path}/b:/odom").at(1.0)[0] == 0
    with pytest.raises(InputError, match=r"/amcl, /odom; name one, as in .*b:/amcl"):
        read_truth(tmp_path / "b")


def test_a_written_bag_has_what_the_players_of_humble_and_jazzy_parse(tmp_path):
    with open_bag(tmp_path / "bag") as bag:
        for exchange in EXCHANGES[200:202] + EXCHANGES[:2]:
            bag.write_log(exchange)
    metadata = yaml.safe_load((tmp_path / "bag/metadata.yaml").read_text())
    information = metadata["rosbag2_bagfile_information"]
    topic = information["topics_with_message_count"][0]["topic_metadata"]
    assert (information["version"], information["storage_identifier"]) == (8, "sqlite3")
    assert information["relative_file_paths"] == ["bag.db3"]
    assert isinstance(information["custom_data"], dict)
    assert (topic["name"], topic["offered_qos_profiles"]) == ("/uwb/toa", "")
    assert topic["type_description_hash"].startswith("RIHS01_")
    with Reader(tmp_path / "bag") as reader:  # a log that starts again keeps its order and pace
        times = [time_ns for _, time_ns, _ in reader.messages()]
    assert [round((time - times[0]) / 1e7) for time in times] == [0, 1, 1, 2]


def test_only_a_bag_of_our_own_is_replaced_and_only_by_a_whole_one(tmp_path):
    record(tmp_path / "theirs", EXCHANGES[:1])
    with (
        pytest.raises(InputError, match="not a bag that cftwlas wrote"),
        open_bag(tmp_path / "theirs"),
    ):
        pass
    for exchange in EXCHANGES[:2]:
        with open_bag(tmp_path / "ours") as bag:
            bag.write_log(exchange)
    with (
        pytest.raises(InputError, match="does not fit a ROS stamp"),
        open_bag(tmp_path / "ours") as bag,
    ):
        bag.write_log(EXCHANGES[0])
        bag.write_log(EXCHANGES[0]._replace(time_ns=-1))
    assert list(read_log(tmp_path / "ours")) == [EXCHANGES[1]]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["ours", "theirs"]


def test_what_is_no_bag_is_named(tmp_path):
    (tmp_path / "log.csv").touch()
    with pytest.raises(InputError, match=r"not a bag.*did you mean .*log.csv"):
        read_log(tmp_path)
    (tmp_path / "empty.mcap").touch()
    with pytest.raises(InputError, match="no message is left"):
        read_log(tmp_path / "empty.mcap")


def test_without_rosbags_the_message_says_how_to_get_it(tmp_path, monkeypatch):
    file = record(tmp_path / "bag", EXCHANGES[:1])
    types.typestore.cache_clear()
    monkeypatch.setitem(sys.modules, "rosbags.typesys", None)
    with pytest.raises(InputError, match="pip install rosbags"):
        read_log(file)
