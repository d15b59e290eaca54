"""Text logs in other programs' shapes give the ranges that went in, or say what to choose."""

import json
import logging
import random
import re
import shlex
import tracemalloc
from contextlib import suppress
from datetime import datetime, timezone

import pytest
from foreign_logs import START_S, assert_ranges, cycles, position, shots, site

from cftwlas.cli.main import main
from cftwlas.errors import InputError
from cftwlas.files.anchors import write_anchors
from cftwlas.records import MAX_ID_LENGTH
from cftwlas.settings import Settings
from cftwlas.sources import read_log

NUMBERS, FROM_0 = ["3", "11", "12", "7"], ["0", "1", "2", "3"]
HEX, BARE_HEX = ["0x5c01", "0x5C2e", "0xa107", "0x0b44"], ["1786", "A1B2", "17C0", "CAFE"]
LETTERED, WORDS = ["AN0", "AN1", "AN2", "AN13"], ["door", "desk", "Küche", "far_wall"]
ANY_IDS = [NUMBERS, FROM_0, HEX, BARE_HEX, LETTERED, WORDS]
EPOCH = START_S * 10**9


def table(rows):
    names = list(dict.fromkeys(name for row in rows for name in row))
    random.Random(len(names)).shuffle(names)
    lines = [names, *([str(row.get(name, "")) for name in names] for row in rows)]
    return "".join(",".join(line) + "\n" for line in lines)


def lines(rows):
    return "".join(json.dumps(row) + "\n" for row in rows)


def iso(shot):
    return datetime.fromtimestamp(shot.ns / 1e9, timezone.utc).isoformat()


def long(row, write=table):
    """A range in each record."""
    return lambda ids: (write([row(n, s) for n, s in enumerate(shots(ids))]), shots(ids))


def wide(shared, each, write=table):
    """A cycle in each record."""

    def make(ids):
        rows = [
            shared(cycle[0]) | {k: v for i, s in enumerate(cycle) for k, v in each(i, s).items()}
            for cycle in cycles(ids)
        ]
        return write(rows), shots(ids, 0)

    return make


def nested(row):
    return lambda ids: (lines([row(cycle) for cycle in cycles(ids)]), shots(ids, 0))


def among_status(rows):
    status = {"type": "status", "received_at": "2024-04-05T19:34:38Z", "battery": 3.9}
    return "booting\n" + lines([one for row in rows for one in (status, row)])


def stamp(shot):
    return {"time": shot.seconds}


# Each with its tag, the time of its start, and the ids that it can hold.
SHAPES = {
    "no tag": (
        long(
            lambda n, s: {
                "": n,
                "timestamp": iso(s),
                "address": s.anchor,
                "dist_mm": round(s.range * 1000),
                "instant": s.ms,
            }
        ),
        "0",
        EPOCH,
        ANY_IDS,
    ),
    "numbered rows": (
        long(
            lambda n, s: {
                "id": n,
                "ts": s.seconds,
                "beacon": s.anchor,
                "range": s.range,
                "quality": n % 9,
            }
        ),
        "0",
        EPOCH,
        ANY_IDS,
    ),
    "from and to": (
        long(
            lambda n, s: {
                "time_s": s.ms / 1000,
                "gt_range": s.range + 1,
                "range": s.range,
                "from_id": 1,
                "to_id": s.anchor,
                "std": 0.1,
            }
        ),
        "1",
        0,
        ANY_IDS,
    ),
    "the anchors ask": (
        long(lambda n, s: {"t": s.seconds, "src": s.anchor, "dst": 99, "distance": s.range}),
        "99",
        EPOCH,
        ANY_IDS,
    ),
    "two ids": (
        long(
            lambda n, s: {
                "t": s.seconds,
                "range_raw": s.range,
                "range_corr": s.range - 0.2,
                "R": 0.01,
                "UWB_ID1": 100,
                "UWB_ID2": s.anchor,
                "type_ID1": 84,
                "type_ID2": 65,
            }
        ),
        "100",
        EPOCH,
        ANY_IDS,
    ),
    "glued names": (
        long(
            lambda n, s: {
                "LOCALTIME": s.ms + 5000,
                "TAGID": "T",
                "ANCHORID": s.anchor,
                "RANGECM": round(s.range * 100, 1),
                "RANGEM": s.range,
            }
        ),
        "T",
        5 * 10**9,
        ANY_IDS,
    ),
    "an anchor by its values alone": (
        long(
            lambda n, s: {"time": s.seconds, "Gegenstelle": s.anchor, "distance": s.range, "n": n}
        ),
        "0",
        EPOCH,
        ANY_IDS,
    ),
    "rostopic": (
        long(
            lambda n, s: {
                "%time": s.ns,
                "field.header.seq": n,
                "field.header.stamp": 0,
                "field.header.frame_id": "uwb",
                "field.id": s.anchor,
                "field.x": 1.5,
                "field.distanceFromTag": s.range,
            }
        ),
        "0",
        EPOCH,
        ANY_IDS,
    ),
    "rostopic, the index is the anchor": (
        wide(
            lambda s: {
                "%time": s.ns,
                "field.role": 2,
                "field.id": 2,
                "field.local_time": s.ms + 77,
                **{f"field.dis_arr{k}": 0.0 for k in range(13)},
                **{f"field.pos_3d{k}": 1.5 for k in range(3)},
            },
            lambda i, s: {f"field.dis_arr{s.anchor}": s.range, f"field.quaternion{i}": 0.5},
        ),
        "2",
        EPOCH,
        [NUMBERS, FROM_0],
    ),
    "rostopic, an array of links": (
        wide(
            lambda s: {"%time": s.ns, "field.id": 1},
            lambda i, s: {
                f"field.nodes{3 - i}.id": s.anchor,
                f"field.nodes{3 - i}.dis": s.range,
                f"field.nodes{3 - i}.role": 1,
            },
        ),
        "1",
        EPOCH,
        ANY_IDS,
    ),
    "a column for each anchor": (
        wide(
            lambda s: {"Local Time": s.ms + 9000, "System Time": s.ms + 70, "Position X": 3.0},
            lambda i, s: {
                f"Distance {s.anchor}": s.range,
                f"RSSI {s.anchor}": 80,
                f"Distance {s.anchor} std": 0.1,
            },
        ),
        "0",
        9 * 10**9,
        ANY_IDS,
    ),
    "short names and a time of day": (
        wide(
            lambda s: {"timestamp": f"22:27:0{s.ms / 1000:.3f}", "xa": 0.5},
            lambda i, s: {f"b{s.anchor}d": s.range, f"b{s.anchor}x": 1.0 + i},
        ),
        "0",
        80820 * 10**9,
        [NUMBERS, FROM_0],
    ),
    "bare ids": (
        wide(lambda s: {**stamp(s), "x": 3.0, "tag": "T9"}, lambda i, s: {s.anchor: s.range}),
        "T9",
        EPOCH,
        ANY_IDS,
    ),
    "ids with a unit": (
        wide(stamp, lambda i, s: {f"{s.anchor} (cm)": round(s.range * 100, 1)}),
        "0",
        EPOCH,
        ANY_IDS,
    ),
    "pairs of columns": (
        wide(stamp, lambda i, s: {f"id{4 - i}": s.anchor, f"d{4 - i}": s.range}),
        "0",
        EPOCH,
        ANY_IDS,
    ),
    "PlotJuggler": (
        long(
            lambda n, s: {
                "__time": s.seconds,
                f"/rtls/Distance/A{s.anchor}/T0x00beef/data": s.range,
                "/rtls/pose/position/x": 3.0 if n % 5 == 0 else "",
            }
        ),
        "0x00beef",
        EPOCH,
        [NUMBERS, HEX, BARE_HEX],
    ),
    "PlotJuggler, topics named by id": (
        long(lambda n, s: {"__time": s.seconds, f"/uwb/{s.anchor}/data": s.range}),
        "0",
        EPOCH,
        ANY_IDS,
    ),
    "PlotJuggler, an array of links": (
        wide(
            lambda s: {"__time": s.seconds, "/frame3/id": "4.000000"},
            lambda i, s: {
                f"/frame3/nodes[{i}]/id": f"{s.anchor}.000000",
                f"/frame3/nodes[{i}]/dis": s.range,
            },
        ),
        "4",
        EPOCH,
        [NUMBERS, FROM_0],
    ),
    "JSON, a cycle a line": (
        nested(
            lambda c: {
                "links": [{"A": s.anchor, "R": str(s.range)} for s in c[::-1]],
                "t_ms": c[0].ns // 10**6,
            }
        ),
        "0",
        EPOCH,
        ANY_IDS,
    ),
    "JSON, ranges by id": (
        nested(
            lambda c: {"ts": iso(c[0]), "device": "cart", "ranges": {s.anchor: s.range for s in c}}
        ),
        "cart",
        EPOCH,
        ANY_IDS,
    ),
    "JSON, arrays side by side": (
        nested(
            lambda c: {
                "stamp": {"sec": c[0].ns // 10**9, "nanosec": c[0].ns % 10**9},
                "anchor_ids": [s.anchor for s in c[::-1]],
                "distances": [s.range for s in c[::-1]],
            }
        ),
        "0",
        EPOCH,
        ANY_IDS,
    ),
    "JSON, a range a line": (
        long(
            lambda n, s: {
                "tag_id": 5,
                "anchor_id": s.anchor,
                "distance_m": s.range,
                "uptime_ms": s.ms + 40,
                "received_at": iso(s),
            },
            among_status,
        ),
        "5",
        EPOCH,
        ANY_IDS,
    ),
    "JSON after a logger's time": (
        lambda ids: (
            "".join(
                f"{s.seconds} -> " + lines([{"anchor": {"id": s.anchor}, "range": s.range}])
                for s in shots(ids)
            ),
            shots(ids),
        ),
        "0",
        EPOCH,
        ANY_IDS,
    ),
}
CASES = [(name, ids) for name, shape in SHAPES.items() for ids in shape[3]]


@pytest.mark.parametrize(
    "name, ids", CASES, ids=lambda value: value[1] if value in ANY_IDS else None
)
def test_a_shape_gives_its_ranges_and_so_does_the_reading_that_is_said(saved, caplog, name, ids):
    make, tag, start_ns, _ = SHAPES[name]
    text, expected = make(ids)
    caplog.set_level(logging.INFO)
    assert_ranges(read_log(saved(text), site(ids)), expected, tag, start_ns)
    said = re.search(r"read as --columns (.*?)(, all of tag.*)?$", caplog.text, re.MULTILINE)
    (columns,) = shlex.split(said[1])
    assert_ranges(read_log(saved(text), site(ids), columns=columns), expected, tag, start_ns)


NEED_ANCHORS = (
    "an anchor by its values alone",
    "bare ids",
    "ids with a unit",
    "PlotJuggler, topics named by id",
)


@pytest.mark.parametrize("name", [name for name in SHAPES if name not in NEED_ANCHORS])
def test_names_are_enough_without_an_anchor_file(saved, name):
    make, tag, start_ns, _ = SHAPES[name]
    text, expected = make(NUMBERS)
    assert_ranges(read_log(saved(text)), expected, tag, start_ns)


def test_solve_finds_the_tag_with_no_flag(saved, tmp_path, capsys):
    write_anchors(tmp_path / "anchors.csv", site(HEX))
    log = saved(SHAPES["PlotJuggler"][0](HEX)[0])
    assert (
        main(["solve", str(log), "--anchors", str(tmp_path / "anchors.csv"), "--height=1.2"]) == 0
    )
    out, err = capsys.readouterr()
    rows = [line.split(",") for line in out.splitlines()[1:]]
    assert len(rows) == 12 and "note: " in err and "A{anchor}/T{tag}" in err
    for cycle, row in enumerate(rows):
        assert list(map(float, row[4:7])) == pytest.approx(position(cycle), abs=0.02)


@pytest.mark.parametrize(
    "logged, known",
    [
        ([str(int(name, 16)) for name in HEX], HEX),
        ([name[2:].upper() for name in HEX], HEX),
        (HEX, [str(int(name, 16)) for name in HEX]),
        (["4", "5", "6", "10"], ["0004", "0005", "0006", "0010"]),
        (["4.0", "5.0", "6.0", "10.0"], ["4", "5", "6", "10"]),
        (["0", "1", "2", "13"], LETTERED),
        (LETTERED, ["0", "1", "2", "13"]),
    ],
)
@pytest.mark.parametrize("tag", ["tag", "from_id"])
def test_ids_in_another_spelling_are_those_of_the_anchor_file(saved, logged, known, tag):
    make = long(lambda n, s: {**stamp(s), tag: "T", "anchor": s.anchor, "range": s.range})
    assert_ranges(read_log(saved(make(logged)[0]), site(known)), shots(known), "T")


def test_a_stranger_is_not_respelt_to_match(saved):
    make = long(lambda n, s: {**stamp(s), "to_id": s.anchor, "range": s.range})
    found = read_log(saved(make(["10", "20", "30", "64"])[0]), site(["10", "20", "30", "40"]))
    assert {one.anchor for one in found} == {"10", "20", "30", "64"}  # 64 is 0x40


@pytest.mark.parametrize(
    "row",
    [
        lambda tag, s: {"from_id": tag, "to_id": s.anchor, "range": s.range},
        lambda tag, s: {"mac": tag, "anchor": s.anchor, "range": s.range},
        lambda tag, s: {f"/car_{tag}/uwb/anchor": s.anchor, f"/car_{tag}/uwb/range": s.range},
        lambda tag, s: {f"/tof/n_{tag}/n_{s.anchor}/distance": s.range},
    ],
)
def test_two_tags_stay_apart_though_their_ids_are_anchors_too(saved, row):
    rows = [stamp(shot) | row(tag, shot) for shot in shots(FROM_0) for tag in "12"]
    found = list(read_log(saved(table(rows)), site(FROM_0)))
    for tag in "12":
        assert_ranges([one for one in found if one.tag == tag], shots(FROM_0), tag)


def test_what_is_empty_zero_or_flagged_is_no_range_and_a_late_anchor_is_read(saved):
    many = cycles(NUMBERS, count=400)
    rows = [
        {**stamp(c[0]), "links": [{"id": s.anchor, "dist": s.range, "valid": True} for s in c[:3]]}
        for c in many
    ]
    for link, change in zip(rows[1]["links"], [{"dist": 0}, {"dist": None}, {"valid": False}]):
        link |= change
    rows[-1]["links"].append({"id": "7", "dist": many[-1][3].range})
    expected = [s for c in many[:1] + many[2:] for s in c[:3]] + [many[-1][3]]
    found = read_log(saved(lines(rows)), site(NUMBERS), settings=Settings(tag_id="me"))
    assert_ranges(found, expected, "me")


@pytest.mark.parametrize("name", ["from and to", "JSON, a range a line"])
def test_damaged_records_are_skipped_and_counted_once(saved, caplog, name):
    make, tag, start_ns, _ = SHAPES[name]
    text, expected = make(NUMBERS)
    last = text.splitlines()[-1]
    garbled = last.replace(str(expected[-1].range), '"4.x"')
    assert_ranges(read_log(saved(f"{text}{garbled}\n{last[:9]}")), expected, tag, start_ns)
    assert caplog.text.count("skipped") == caplog.text.count("skipped 2 damaged") == 1


def test_of_two_plausible_readings_the_user_chooses(saved):
    row = lambda n, s: {**stamp(s), "id": s.anchor, "range_a": s.range, "range_b": s.range + 1}  # noqa: E731
    path = saved(long(row)(NUMBERS)[0])
    with pytest.raises(InputError, match="several ways") as refusal:
        read_log(path, site(NUMBERS))
    choices = sorted(re.findall(r"--columns (\S+)", str(refusal.value)))
    assert choices == ["anchor=id,range=range_a", "anchor=id,range=range_b"]
    assert_ranges(read_log(path, site(NUMBERS), columns=choices[0]), shots(NUMBERS), "0")


@pytest.mark.parametrize(
    "header, between, columns",
    [
        ("wann,wer,wo,weit\n", ",", "time=wann,tag=wer,anchor=wo,range=weit[mm]"),
        ("wann,tag,anchor,weit\n", ",", "time=wann, range=weit[mm]"),
        ("t;robot;wo;Weite, roh\n", ";", "anchor=wo,range=Weite, roh[mm]"),
        ("", " ", "time=1,tag=2,anchor=3,range=4[mm]"),
        ("", ":", "time=1,tag=2,anchor=3,range=4[mm]"),
    ],
)
def test_columns_names_what_cannot_be_guessed(saved, header, between, columns):
    rows = ([s.seconds, "T", s.anchor, str(round(s.range * 1000))] for s in shots(HEX))
    path = saved(header + "".join(between.join(row) + "\n" for row in rows))
    with pytest.raises(InputError, match="--columns"):
        read_log(path, site(HEX))
    assert_ranges(read_log(path, columns=columns), shots(HEX), "T")


def test_columns_renames_the_stamps_of_exchanges_too(saved):
    path = saved("at,tag,anchor,t1,t2,t3,t4\n2.5,T,A,1,2,3,4\n")
    columns = "time=at[ms],request_tx=t1,request_rx=t2,response_tx=t3,response_rx=t4"
    assert [one[:8] for one in read_log(path, columns=columns)] == [
        (2_500_000, "T", None, "A", 1, 2, 3, 4)
    ]


@pytest.mark.parametrize(
    "columns, cause",
    [
        ("range", "name each column once"),
        ("range=d[yd]", "unit of 'range=d.yd.' is not known"),
        ("rang=d", "has no 'rang'"),
        ("range=far", "no field 'far' holds ranges among its fields .*'d'"),
        ("anchor=who", "no field 'who' comes with the ranges"),
    ],
)
def test_a_mistake_in_columns_is_named(saved, columns, cause):
    text, _ = long(lambda n, s: {**stamp(s), "id": s.anchor, "d": s.range})(NUMBERS)
    with pytest.raises(InputError, match=cause):
        read_log(saved(text), columns=columns)


@pytest.mark.parametrize(
    "row, cause",
    [
        (
            lambda n, s: {
                **stamp(s),
                "tag": 1,
                "anchor": s.anchor,
                "to": 0,
                "range_difference": 1.5,
            },
            "no column",
        ),
        (lambda n, s: {**stamp(s), "sender": 9, "to": s.anchor, "stamp_rx": 8 * n}, "no column"),
        (lambda n, s: {**stamp(s), "vx": 0.5, "vy": 0.1, "wz": 0.2}, "no column"),
        (
            lambda n, s: {**stamp(s), **{f"q{k}": 0.5 for k in range(4)}, "ax": 0.1, "gz": 0.2},
            "no column",
        ),
        (lambda n, s: {**stamp(s), "anchor": s.anchor, "true_range": s.range}, "no column"),
        (lambda n, s: {**stamp(s), "distance": s.range}, "nothing tells the anchor"),
        (lambda n, s: {"seq": n, "to": s.anchor, "note": "x", "distance": s.range}, "no time"),
        (lambda n, s: {**stamp(s), "to": s.anchor, "range (yd)": s.range}, "unit of .* not known"),
        (lambda n, s: {**stamp(s), f"d{int(s.anchor) + 1}": s.range}, "number them alike"),
    ],
)
def test_what_holds_no_sure_ranges_is_refused_with_the_cause(saved, row, cause):
    with pytest.raises(InputError, match=cause):
        read_log(saved(long(row)(FROM_0)[0]), site(FROM_0))


def test_mangled_logs_give_sound_ranges_or_an_input_error(saved):
    odd = [
        "",
        ",",
        "\n",
        "{",
        "}",
        "[",
        '"',
        "\0",
        "²",
        "1e999",
        "-",
        "nan",
        "*",
        "/",
        "." * 9,
        "9" * 70,
    ]
    draw, readable = random.Random(1), 0
    for name, ids in draw.choices(CASES, k=250):
        text = SHAPES[name][0](ids)[0][: draw.choice([200, 600, 1500])]
        for _ in range(draw.choice([1, 3, 20])):
            at = draw.randrange(len(text))
            text = text[:at] + draw.choice(odd) + text[at + draw.randrange(3) :]
        with suppress(InputError):
            for one in read_log(saved(text), site(ids) * draw.randrange(2)):
                assert abs(one.time_ns) < 2**63 and 0 < len(one.anchor) <= MAX_ID_LENGTH
            readable += 1
    assert readable > 80


@pytest.mark.parametrize("indent", [None, 2])
def test_a_json_array_is_read_on_one_line_or_on_many(saved, caplog, indent):
    expected = [shot for cycle in cycles(HEX, 3, 150) for shot in cycle]
    rows = [{"t": s.seconds, "link": {"anchor": s.anchor, "d": s.range}} for s in expected]
    assert_ranges(read_log(saved(json.dumps(rows, indent=indent)), site(HEX)), expected, "0")
    assert not caplog.records


@pytest.mark.parametrize("name", ["no tag", "bare ids"])
@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(",", ", "),
        lambda text: "Hall 2, run 3\n\n" + text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("\n", "\n" + ",".join(["(-)"] * 5) + "\n", 1),
        lambda text: "# time, ranges\n" + text + text.splitlines()[0],
    ],
)
def test_a_table_is_read_as_people_save_it(saved, caplog, name, change):
    make, tag, start_ns, _ = SHAPES[name]
    text, expected = make(LETTERED)
    assert_ranges(read_log(saved(change(text)), site(LETTERED)), expected, tag, start_ns)
    assert not caplog.records


def test_rows_may_lack_the_last_cells_of_their_header(saved):
    rows = "".join(f"{s.ns // 10**6},{s.anchor},{s.range * 1000:.0f},8\n" for s in shots(HEX))
    path = saved(f"Timestamp (ms),BSSID,Distance (mm),Bursts,Width,Channel\n{rows}")
    assert_ranges(read_log(path, site(HEX)), shots(HEX), "0")


def test_short_rows_are_refused_where_the_titles_name_the_anchors(saved):
    rows = "".join(f"{n},0.5,3.1,4.2,5.3\n" for n in range(9))
    with pytest.raises(InputError, match="header has 6 cells and no row has over 5"):
        read_log(saved(f"time,speed, mean,Distance 1,Distance 2,Distance 3\n{rows}"))


@pytest.mark.parametrize("header", ["time,tag,anchor,range", "time,tag,.destination_id,.distance"])
@pytest.mark.parametrize("form", ["({})", "[{}]", "array('f', [{}])"])
@pytest.mark.parametrize("between", [", ", " "])
def test_a_cell_may_hold_an_array(saved, header, form, between):
    def cell(values):
        return '"' + form.format(between.join(map(str, values))) + '"'

    rows = (
        f"{c[0].seconds},T,{cell(s.anchor for s in c)},{cell(s.range for s in c)}\n"
        for c in cycles(NUMBERS)
    )
    path = saved(f"{header}\n{''.join(rows)}")
    assert_ranges(read_log(path, site(NUMBERS)), shots(NUMBERS, 0), "T")


@pytest.mark.parametrize("name", ["Address", "Gegenstelle"])
def test_a_file_may_hold_one_anchors_ranges(saved, name):
    own = [shot for shot in shots(NUMBERS) if shot.anchor == "12"]
    rows = [{**stamp(s), name: s.anchor, "Range": s.range, "mode": 3} for s in own]
    assert_ranges(read_log(saved(table(rows)), site(NUMBERS)), own, "0")


@pytest.mark.parametrize("header", ["time,anchor,range", "time,anchor,weit"])
def test_a_refusal_never_asks_for_the_tag(saved, header):
    with pytest.raises(InputError, match="range") as refusal:
        read_log(saved(f"{header}\n1,A,far\n2,B,near\n"))
    assert "tag" not in str(refusal.value).partition(".csv")[2]


def test_a_clock_that_is_too_coarse_is_said(saved, caplog):
    text, _ = long(lambda n, s: {"time": s.ns // 10**9, "id": s.anchor, "d": s.range})(HEX)
    assert len(list(read_log(saved(text)))) == 48 and "too coarse" in caplog.text


def test_a_line_that_is_nested_without_end_is_only_damage(saved, caplog):
    text, expected = SHAPES["JSON, a cycle a line"][0](HEX)
    deep = '{"a":' * 9000 + "1" + "}" * 9000
    assert_ranges(read_log(saved(f"{deep}\n{text}"), site(HEX)), expected, "0")
    assert "skipped 1 damaged record at line 1" in caplog.text


def test_memory_does_not_grow_with_a_log_whose_names_never_repeat(saved):
    def peak(count):
        rows = (
            {"t": n / 8, "id": n % 4, "range": 2.5, **{f"{k}_{n}": 1 for k in "efghjk"}}
            for n in range(count)
        )
        path = saved(lines(rows))
        tracemalloc.start()
        try:
            assert sum(1 for _ in read_log(path)) == count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    short = peak(800)
    assert peak(2_400) < 1.2 * short
