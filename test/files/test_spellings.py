"""Files as people save them give the result of the clean file, or a message with the cause."""

import math
import re
from datetime import datetime, timedelta, timezone

import pytest

from cftwlas.errors import InputError
from cftwlas.files.anchors import read_anchors, read_known, write_anchors
from cftwlas.files.clues import Clues
from cftwlas.files.logs import write_log
from cftwlas.files.truth import read_truth
from cftwlas.records import Anchor, Exchange, Range
from cftwlas.sources import open_log, read_log

ANCHORS = [
    Anchor("A1", -3.817, 0.0, 2.5),
    Anchor("Küche", 1.062, -2.308, 2.5),
    Anchor("007", 12.25, 8.0, 0.5),
]
START_NS = 1_700_000_000_123_456_000
# Longer than the head of a file, which is read beforehand.
EXCHANGES = [
    Exchange(
        START_NS + i * 25_000_000, "T1", i // 3, ANCHORS[i % 3].id,
        *(83_642_011_648 + 1_597_440_001 * i + 7 * k for k in range(4)),
    )
    for i in range(400)
]  # fmt: skip
RANGES = [
    Range(e.time_ns, "T1", None, e.anchor, (4001 + 10 * i) / 1000) for i, e in enumerate(EXCHANGES)
]
TRUTH = [(0.5, 1.25, -2.0, 1.0), (0.75, 1.5, -2.125, 1.0)]


def seconds(time_ns):
    return f"{time_ns // 10**9}.{time_ns % 10**9 // 1000:06d}"


def text_of(header, rows):
    return "".join(f"{line}\n" for line in [header, *(",".join(map(str, row)) for row in rows)])


def exchange_text(time=seconds, ticks=str):
    header = "time,tag,cycle,anchor,request_tx,request_rx,response_tx,response_rx"
    return text_of(header, [(time(e.time_ns), *e[1:4], *map(ticks, e[4:8])) for e in EXCHANGES])


def range_text(rows=RANGES):
    return text_of(
        "time,tag,anchor,range", [(seconds(r.time_ns), r.tag, r.anchor, r.range) for r in rows]
    )


def truth_rows(path):
    trajectory = read_truth(path).of()
    return [(time, *position) for time, position in zip(trajectory.times, trajectory.positions)]


def log_rows(path):
    return list(read_log(path))


FILES = {
    "anchors": (text_of("anchor,x,y,z", [a[:4] for a in ANCHORS]), read_anchors, ANCHORS),
    "exchanges": (exchange_text(), log_rows, EXCHANGES),
    "ranges": (range_text(), log_rows, RANGES),
    "truth": (text_of("time,x,y,z", TRUTH), truth_rows, TRUTH),
}


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def header_as(change):
    return lambda text: re.sub("^.*", lambda line: change(line[0]), text, count=1)


SPELLINGS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "Windows-1252": lambda text: text.encode("cp1252"),
    "a glitch before it": lambda text: "\0" + text,
    "no final newline": str.rstrip,
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda text: re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', text),
    "Excel's sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "aligned with spaces": lambda text: text.replace(",", "   "),
    "spaces around cells": lambda text: text.replace(",", " , "),
    "all quoted": each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "header in capitals": header_as(str.upper),
    "header with spaces": header_as(lambda line: line.replace("_", " ").title()),
    "header with units": header_as(
        lambda line: re.sub(r"\b([xyz]|range)\b", r"\1 (m)", line).replace("time", "Time [s]")
    ),
    "header as a comment": lambda text: "# " + text,
    "id for anchor": header_as(lambda line: line.replace("anchor", "id")),
    "columns reversed": each_line(lambda line: ",".join(reversed(line.split(",")))),
    "extra columns": each_line(lambda line: f"note,{line},sigma_x,"),
    "a note of two lines": each_line(lambda line: f'{line},"by the door,\nleft"'),
    "empty rows": lambda text: "\n" + text.replace("\n", "\n\n,,,\n"),
    "comments": lambda text: text.replace("\n", "\n# measured, roughly\n"),
    "remarks": each_line(lambda line: f"{line}  # checked, twice"),
    "title": lambda text: "Hall 2, anchor survey\nExported at 12:00,,,\n\n" + text,
    "header repeated": lambda text: text + "\ufeff" + text.splitlines(keepends=True)[0],
    "accents apart, as on macOS": lambda text: text.replace("ü", "u\u0308"),
    "typographic minus": lambda text: text.replace("-", "−"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("kind", FILES)
def test_a_spelling_gives_the_result_of_the_clean_file(saved, caplog, kind, spelling):
    text, read, expected = FILES[kind]
    assert read(saved(SPELLINGS[spelling](text))) == expected
    assert not caplog.records


@pytest.mark.parametrize(
    "text",
    [
        "id,x_mm,y_mm,z_mm\nA,1062,-2308,500\n",
        "Anchor ID;X (cm);Y [cm];Z in cm\nA;106,2;-230,8;50\n",
        "anchor,x,y,z\n,mm,m,cm\nA,1062,-2.308,50\n",
        "name,x,y,height\nA,1062 mm,-2.308 m,50cm\n",
    ],
)
def test_lengths_are_converted_to_metres(saved, text):
    assert read_anchors(saved(text)) == [Anchor("A", 1.062, -2.308, 0.5)]


@pytest.mark.parametrize("hours, separator", [(0, "T"), (2, " "), (-5.5, "T"), (None, " ")])
def test_iso_times_are_unix_times(saved, hours, separator):
    def iso(time_ns):
        instant = datetime(1970, 1, 1) + timedelta(microseconds=time_ns // 1000)
        if hours is not None:
            zone = timezone(timedelta(hours=hours))
            instant = instant.replace(tzinfo=timezone.utc).astimezone(zone)
        return instant.isoformat(separator).replace("+00:00", "Z")

    assert log_rows(saved(exchange_text(time=iso))) == EXCHANGES


def test_times_keep_their_nanoseconds_in_any_unit(saved):
    for column, cell in ("time", "1700000000.123456789"), ("time_ns", "1700000000123456789"):
        (row,) = read_log(saved(f"{column},tag,anchor,range\n{cell},T,A,1\n"))
        assert row.time_ns == 1_700_000_000_123_456_789


@pytest.mark.parametrize(
    "ticks",
    [hex, "0X{:010X}".format, "{:010x}".format, "{}.0".format, "{:.18e}".format, '"{:,}"'.format],
)
def test_ticks_are_read_in_any_exact_form(saved, ticks):
    assert log_rows(saved(exchange_text(ticks=ticks))) == EXCHANGES


def test_ticks_printed_as_signed_are_right_modulo_the_counter(saved):
    rows = log_rows(saved(exchange_text(ticks=lambda ticks: ticks - 2**40)))
    assert [row.request_tx % 2**40 for row in rows] == [e.request_tx for e in EXCHANGES]


@pytest.mark.parametrize(
    "text, read, cause",
    [
        (exchange_text(ticks="{:.2E}".format), log_rows, r"line 2: .*'8.36E\+10' was rounded"),
        (exchange_text(ticks=lambda t: str(t * 7654321)[:15] + "000"), log_rows, "to 15 digits"),
        (exchange_text(time=lambda t: f"{t / 1e9:.2E}"), log_rows, "line 2: time .* was rounded"),
        (exchange_text(time=lambda t: "01/02/2024 10:00"), log_rows, "line 2: .*ISO 8601"),
        (exchange_text().replace(",response_rx", ""), log_rows, "line 1: no column 'response_rx'"),
        ("Site\nanchor,x,z\nA,1,2\n", read_anchors, "line 2: no column 'y'"),
        ("anchor,x,y\nA,1,2\nB,1,3\nA,1,4\n", read_anchors, "line 4: .*'A' is listed twice.* 2"),
        ("anchor,x,y,X (m)\nA,1,2,3\n", read_anchors, "both name the column 'x'"),
        ("anchor,x (px),y\nA,1,2\n", read_anchors, r"unit of 'x \(px\)' is not known"),
        ("anchor,x,y,z\nA,1,2,3\nB,1,2,\n", read_anchors, "line 3: anchor 'B' has no z"),
        ("anchor,x,y\nA,1,5,2,5\n", read_anchors, "line 2: 5 cells .* decimal commas"),
        ("anchor;x_mm;y_mm\nA;1,062;500\n", read_anchors, "line 2: .*thousands separator"),
        ("anchor;x;y\nA;1.062;0,5\n", read_anchors, "line 2: .*thousands separator"),
        ("anchor,x,y\nA,1,two\n", read_anchors, "line 2: y 'two' is not a number"),
        ("anchor,x,y\nA,1_0,2\n", read_anchors, "line 2: x '1_0' is not a number"),
        ("anchor,x,y\nA,inf,2\n", read_anchors, "line 2: x is inf"),
        ("anchor,x,y,sigma\nA,1,2,-1\n", read_anchors, "line 2: sigma is negative"),
        ("anchor,x,y\nA,1,2\nB 3 4\n", read_anchors, "line 3: x is missing"),
        ("A,1,2\nB,3,4\n", read_anchors, "line 1: no header"),
        ("anchor,x,y\n", read_anchors, "no anchors"),
        ("", read_anchors, "empty"),
        (b"PK\x03\x04\x14", read_anchors, "spreadsheet.*save it as CSV"),
        (b"#ROSBAG V2.0\n", log_rows, "ROS 1 bag"),
        ("time,x,y\n1,,\n", truth_rows, "no positions"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)  # fmt: skip
def test_a_file_in_doubt_is_refused_with_its_name_and_the_cause(saved, text, read, cause):
    with pytest.raises(InputError, match=f"saved.csv.*{cause}"):
        read(saved(text))


@pytest.mark.parametrize(
    "damage",
    ["17000", "x,T1,A1,2", "1,T1,,2", "1,T1,A1,2.51,T1,A1,2", '1,T1,"A1,2', "\0" * 99_999],
    ids=range(6),
)
def test_a_damaged_row_of_a_log_is_skipped_and_counted(saved, caplog, damage):
    lines = range_text().splitlines()
    lines[300:300] = [damage]
    assert log_rows(saved("\n".join(lines) + "\n")) == RANGES
    assert "skipped 1 damaged row at line 301" in caplog.text


@pytest.mark.parametrize("kind", ["exchanges", "ranges"])
def test_a_last_line_is_skipped_wherever_it_was_cut(saved, caplog, kind):
    text, read, expected = FILES[kind]
    lines = text.splitlines(keepends=True)[:41]
    for kept in range(1, len(lines[-1]) - 1):
        caplog.clear()
        assert read(saved("".join(lines[:-1]) + lines[-1][:kept])) == expected[:39]
        assert "skipped 1 damaged row at line 41" in caplog.text


def test_a_range_that_is_missing_or_impossible_is_left_to_the_pipeline(saved):
    rows = log_rows(saved("time,tag,anchor,range\n1,T,A,\n1,T,B,NaN\n1,T,C,-inf\n1,T,D,-2\n"))
    assert [str(row.range) for row in rows] == ["nan", "nan", "-inf", "-2.0"]


def test_notes_under_the_anchors_are_skipped_and_said(saved, caplog):
    path = saved("anchor,x,y\nA,1,2\nTotal,1,2\nMeasured on 3 May\n")
    assert read_anchors(path) == [Anchor("A", 1.0, 2.0)]
    assert "line 3" in caplog.text and "line 4" in caplog.text


def test_what_is_known_of_anchors_may_be_heights_only(saved):
    first, second = read_known(saved("Anchor heights\nanchor,z_cm\nA,250\nB,\n"))
    assert first.z == 2.5 and math.isnan(first.x) and math.isnan(second.z)


@pytest.mark.parametrize("name", ["=1+1", "+A", "-1", "@x", "'=x", "<b>", 'a,"b"', "#1", "a # b"])
def test_ids_stay_text_in_a_spreadsheet_and_come_back_as_they_were(tmp_path, name):
    anchors, ranges = [Anchor(name, 1.0, 2.0)], [Range(1, name, None, name, 2.0)]
    write_anchors(tmp_path / "anchors.csv", anchors)
    write_log(tmp_path / "log.csv", ranges)
    assert read_anchors(tmp_path / "anchors.csv") == anchors
    assert log_rows(tmp_path / "log.csv") == ranges
    for path in tmp_path.iterdir():
        assert not re.search(r'(^|,)"?[=+@-]', path.read_text(), re.MULTILINE)


@pytest.mark.parametrize(
    "read, make, limit",
    [
        (read_anchors, lambda n: text_of("anchor,x,y", [(i, 0, 0) for i in range(n)]), 1024),
        (read_anchors, lambda n: f"anchor,x,y\n{'a' * n},0,0\n", 64),
        (log_rows, lambda n: f"time,tag,anchor,range\n1,{'ä' * n},A,1\n", 64),
        (log_rows, lambda n: "time,tag,anchor,range\n" + "1,T,A,1".ljust(n) + "\n", 65536),
    ],
)  # fmt: skip
def test_a_limit_may_be_reached_and_not_passed(saved, read, make, limit):
    assert read(saved(make(limit)))
    with pytest.raises(InputError, match=r"line \d+: .*limit"):
        read(saved(make(limit + 1)))


def test_for_a_node_rows_past_a_limit_are_dropped_and_counted(saved, caplog):
    path = saved(f"time,tag,anchor,range\n1,T,{'a' * 65},1\n{'x' * 200_000}\n2,T,A,1\n")
    assert [row.anchor for row in open_log(path, Clues(), skip_large=True)] == ["A"]
    assert "skipped 2 damaged rows" in caplog.text
