"""Bags of other packages' messages, from ROS 1 and 2, give the ranges that went in."""

import random
import sqlite3
from contextlib import closing, suppress

import numpy as np
import pytest
from foreign_logs import assert_ranges, cycles, shots, site

from cftwlas.errors import InputError
from cftwlas.files.bags import definitions
from cftwlas.files.bags.writing import open_bag
from cftwlas.files.truth import read_truth
from cftwlas.records import Range
from cftwlas.sources import read_log

pytest.importorskip("rosbags")
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

IDS = ["2", "0", "5", "1"]
LATE_NS = 700_000  # from a stamp to its arrival
TYPES = {
    "maker/msg/Link": "uint16 id\nfloat32 dis\nfloat32 mean\nuint8 ra",
    "maker/msg/Frame": "uint8 TAG=2\nuint8 id\nuint32 local_time\nLink[] nodes",
    "maker/msg/Station": "uint8 id\nRow[] tags",
    "maker/msg/Row": "uint8 id\nfloat32[8] dis_arr",
    "maker/msg/Poll": "std_msgs/Header header\nuint16 msgId\nuint8 requester_id\n"
    "uint8 responder_id\nint8 responder_idx\nfloat32 coarse_range\nfloat32 distance\n"
    "float32 distance_err\nuint32 uwb_time",
}


class Recorder:
    def __init__(self, form):
        self.form = form
        self.store = get_typestore(Stores.ROS1_NOETIC if form == "ROS1" else Stores.ROS2_HUMBLE)
        for name, text in TYPES.items():
            self.store.register(get_types_from_msg(text, name))

    def make(self, kind, *fields):
        return self.store.types[kind.replace("/", "/msg/")](*fields)

    def header(self, time_ns, frame=""):
        stamp = self.make("builtin_interfaces/Time", *divmod(time_ns, 10**9))
        return self.make("std_msgs/Header", *[0] * (self.form == "ROS1"), stamp, frame)

    def range(self, shot, frame="", distance=None):
        fields = (0, 0.0, 0.0, 50.0, distance or shot.range)
        return self.make("sensor_msgs/Range", self.header(shot.ns, frame), *fields)

    def write(self, folder, entries):
        if self.form == "ROS1":
            path, serialize = folder / "run.bag", self.store.serialize_ros1
            writer = rosbag1.Writer(path)
        else:
            path, serialize = folder / "run", self.store.serialize_cdr
            plugin = rosbag2.StoragePlugin[self.form]
            writer = rosbag2.Writer(path, version=8, storage_plugin=plugin)
        topics = {}
        with writer:
            for topic, time_ns, message in sorted(entries, key=lambda entry: entry[1]):
                kind = message.__msgtype__
                if topic not in topics:
                    topics[topic] = writer.add_connection(topic, kind, typestore=self.store)
                writer.write(topics[topic], time_ns, serialize(message, kind))
        return path


@pytest.fixture(scope="module", params=["ROS1", "MCAP", "SQLITE3"])
def bag(request):
    return Recorder(request.param)


def frames(bag):
    for cycle in cycles(IDS):
        links = [bag.make("maker/Link", int(s.anchor), s.range, 1.0, 1) for s in cycle]
        stale = bag.make("maker/Link", 9, 3.0, 1.0, 0)
        yield "/frame2", cycle[0].ns, bag.make("maker/Frame", 1, cycle[0].ms, [stale, *links])


def stations(bag):
    for cycle in cycles(IDS):
        ranges = np.zeros(8, np.float32)
        ranges[[int(s.anchor) for s in cycle]] = [s.range for s in cycle]
        yield "/a", cycle[0].ns, bag.make("maker/Station", 0, [bag.make("maker/Row", 6, ranges)])


def polls(bag):
    for n, s in enumerate(shots(IDS)):
        fields = (n, 200, int(s.anchor), n % 4, s.range + 2, s.range, 0.05, s.ms)
        yield "/range_info", s.ns + LATE_NS, bag.make("maker/Poll", bag.header(s.ns), *fields)


def ranges_by_topic(bag):
    for s in shots(IDS):
        yield f"/uwb/tof/n_5/n_{s.anchor}/distance", s.ns + LATE_NS, bag.range(s, "5")


def numbers_by_topic(bag):
    for s in shots(IDS):
        topic = f"/dwm1001/tag/drone/to/anchor/AN{s.anchor}/distance"
        yield topic, s.ns, bag.make("std_msgs/Float64", s.range)


def ranges_by_frame(bag):
    return (("/uwb", s.ns + LATE_NS, bag.range(s, s.anchor)) for s in shots(IDS))


def strings(bag):
    for s in shots(IDS):
        yield "/raw", s.ns, bag.make("std_msgs/String", f'{{"A": "{s.anchor}", "R": {s.range}}}')


def bystanders(bag):
    for s in shots(IDS):
        yield "/sonar_1", s.ns, bag.range(s, "sonar", 0.7)
        yield "/battery/2/voltage", s.ns, bag.make("std_msgs/Float64", 12.1)


@pytest.mark.parametrize(
    "entries, tag, apart_ms",
    [(frames, "1", 0), (stations, "6", 0), (polls, "200", 3), (ranges_by_topic, "5", 3),
     (numbers_by_topic, "drone", 3), (strings, "0", 3)],
)  # fmt: skip
def test_a_bag_gives_its_ranges_beside_a_sonar(tmp_path, caplog, bag, entries, tag, apart_ms):
    path = bag.write(tmp_path, [*entries(bag), *bystanders(bag)])
    assert_ranges(read_log(path, site(IDS)), shots(IDS, apart_ms), tag)
    assert not caplog.records


@pytest.mark.parametrize(
    "entries, tag", [(polls, "200"), (ranges_by_topic, "5"), (ranges_by_frame, "0")]
)
def test_a_bag_is_read_without_an_anchor_file(tmp_path, bag, entries, tag):
    assert_ranges(read_log(bag.write(tmp_path, entries(bag))), shots(IDS), tag)


def test_of_two_range_topics_one_is_named_or_both_are_tags(tmp_path, bag):
    both = [(f"/{side}/uwb", *entry[1:]) for side in ("left", "right") for entry in polls(bag)]
    path = bag.write(tmp_path, both[:-1])
    with pytest.raises(InputError, match=r"(?s)several ways.*left/uwb.*right/uwb"):
        read_log(path, site(IDS))
    assert_ranges(read_log(f"{path}:/left/uwb", site(IDS)), shots(IDS), "200")
    found = read_log(path, site(IDS), columns="range=/{tag}/uwb/distance")
    assert_ranges([one for one in found if one.tag == "left"], shots(IDS), "left")


def test_truth_comes_from_a_bag_of_any_form(tmp_path, bag):
    point = bag.make("geometry_msgs/Point", 1.0, 2.0, 3.0)
    message = bag.make("geometry_msgs/PointStamped", bag.header(5 * 10**9), point)
    assert list(read_truth(bag.write(tmp_path, [("/prism", 1, message)])).at(5.0)) == [1, 2, 3]


def test_a_type_that_the_bag_does_not_define_comes_from_the_workspace(tmp_path, monkeypatch):
    bag = Recorder("SQLITE3")
    path = bag.write(tmp_path, frames(bag))
    with closing(sqlite3.connect(path / "run.db3", isolation_level=None)) as database:
        database.execute("DELETE FROM message_definitions")
    with pytest.raises(InputError, match=r"what a maker/msg/Frame is.*source the workspace"):
        read_log(path)
    files = {f"{name}.msg": text for name, text in TYPES.items()}
    for name, text in {**files, "ament_index/resource_index/packages/maker": ""}.items():
        (tmp_path / "share" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "share" / name).write_text(text)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    definitions._unpackers.cache_clear()
    assert_ranges(read_log(path), shots(IDS, 0), "1")


def test_a_type_may_be_defined_in_idl(tmp_path):
    bag = Recorder("SQLITE3")
    path = bag.write(tmp_path, frames(bag))
    structs = {
        "Frame": "uint8 id; uint32 local_time; sequence<maker::msg::Link> nodes;",
        "Link": "uint16 id; float dis; float mean; uint8 ra;",
    }
    text = "".join(
        f"{'=' * 80}\nIDL: maker/msg/{name}\n"
        f"module maker {{ module msg {{ struct {name} {{ {fields} }}; }}; }};\n"
        for name, fields in structs.items()
    )
    with closing(sqlite3.connect(path / "run.db3", isolation_level=None)) as database:
        update = "UPDATE message_definitions SET encoding = ?, encoded_message_definition = ?"
        database.execute(update, ("ros2idl", text))
    assert_ranges(read_log(path), shots(IDS, 0), "1")


@pytest.mark.parametrize("form", ["MCAP", "SQLITE3"])
def test_a_definition_whose_encoding_is_unknown_is_no_damage(tmp_path, caplog, form):
    bag = Recorder(form)
    (file,) = bag.write(tmp_path, ranges_by_frame(bag)).glob("run.*")
    file.write_bytes(file.read_bytes().replace(b"ros2msg", b"unknown"))
    assert_ranges(read_log(file), shots(IDS), "0")
    assert not caplog.records


def test_a_corrupted_bag_gives_ranges_or_an_input_error(tmp_path, bag):
    path = bag.write(tmp_path, frames(bag))
    file = path if path.is_file() else next(path.glob("run.*"))
    whole, draw, readable = file.read_bytes(), random.Random(2), 0
    for _ in range(25):
        content = bytearray(whole[: draw.choice([None, None, draw.randrange(1, len(whole))])])
        for _ in range(draw.choice([1, 3, 30])):
            content[draw.randrange(len(content))] = draw.randrange(256)
        file.write_bytes(content)
        with suppress(InputError):
            assert all(one.range > 0 for one in read_log(file, site(IDS)))
            readable += 1
    assert readable


def test_negative_times_are_moved_by_whole_seconds_into_a_bag(tmp_path, caplog):
    ranges = [Range(n * 10**8 - 2_500_000_000, "0", None, f"A{n % 3}", 2.5) for n in range(40)]
    with open_bag(tmp_path / "bag") as writer:
        for one in ranges:
            writer.write_log(one)
    assert "adding 4 s" in caplog.text
    times = [one.time_ns - 4 * 10**9 for one in read_log(tmp_path / "bag")]
    assert times == [one.time_ns for one in ranges]
