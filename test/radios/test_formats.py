"""The radios' own words, written out here from their sources with made-up values."""

import struct
from functools import reduce
from operator import xor

import pytest

from cftwlas.radios.detection import detect
from cftwlas.radios.formats import FORMATS
from cftwlas.records import Anchor, Range


def answers(name, data):
    parser = FORMATS[name].parser("me")
    return [answer for frame in parser.feed(data, 0) + parser.finish() for answer in frame.answers]


def millimetres(size, *values):
    return b"".join(value.to_bytes(size, "little", signed=True) for value in values)


def summed(data):
    return data + bytes([sum(data) % 256])


def tag0(reserved=b"\xee"):
    data = b"\x55\x01\x07\x02" + bytes(18) + millimetres(3, 3120, 0, 70000, -5, 0, 0, 0, 15)
    return summed(data + (reserved * 62)[:62] + struct.pack("<I", 5000) + bytes(15))


def node2(*nodes):
    head = b"\x55\x04" + struct.pack("<H", 120 + 13 * len(nodes)) + b"\x02\x07" + b"\xee" * 96
    head += struct.pack("<I", 5000) + bytes(12) + bytes([len(nodes)])
    return summed(head + b"".join(bytes.fromhex(node) + b"\x55" * 6 for node in nodes))


def bu03_usb():
    data = b"\x5b" + struct.pack("<IHHBB", 0x0A0D, 513, 1, 42, 0b101)
    data += millimetres(4, 0x0A0D, 999, 4500, 0, 0, 0, 0, 0) + b"\x01" + millimetres(4, *[77] * 12)
    return b"CmdM:4" + data + bytes([reduce(xor, data)]) + b"\r\n"


def lps(distance_mm=4691, request_rx=0xFFFFFFFF00):
    """1000 ticks of flight, by a tag whose clock is 10 ppm fast."""
    at_anchor = [request_rx + ticks for ticks in (0, 30_000_000, 60_002_000)]
    at_tag = [5000 + round(ticks * (1 + 1e-5)) for ticks in (0, 30_002_000, 60_002_000)]
    poll, answer, final = zip(at_tag, (stamp % 2**40 for stamp in at_anchor))
    stamps = "".join(f"{tx:010x} {rx:010x}\r\n" for tx, rx in (poll, answer[::-1], final))
    return (
        f"Interrogating anchor 12\r\n{stamps}01c9cc7c 01c9c4ac\r\n\\    /   /     \\\r\n"
        f"01c9c380 01c9cb50\r\nTProp (ctn): 1000\r\ndistance 12: {distance_mm:5d}mm\r\n"
        "Total in-air time (ctn): 0x0533f345\r\n"
    ).encode()


FROM = b"from: 8F\t Range: 12.07 m\t RX power: -81.25 dBm\r\n"
LINKS = b'{"links":[{"A":"17A0","R":"2.5"},{"A":"9","R":"0.0"},{"A":"17A2","R":"11.0"}]}'
LES = b"0AB1[0.00,-6.00,2.40]=3.41 C001[1.00,0.00,0.50]=10.02 "
MC = b"mc 0d 00000c30 00001000 fffffff6 000186a0 0102 ff 00001388 a3:0\r\n"
BLOCK = (
    b'{"Block":70, "results":[{"Addr":"0x00a1","Status":"Ok","D_cm":312,"LPDoA_deg":-0.50,'
    b'"CFO_100ppm":-37},{"Addr":"0x00a2","Status":"Err"}],"RSSI_dBm":"-61.0","NLOS_%":0}\r\n'
)
BU03 = summed(b"\xaa\x25\x01" + millimetres(4, 0, 3120, -1, 0, 0, 0, 0, 70000)) + b"\x55"

# The bytes, and each answer's tag, anchor and range.
SAMPLES = {
    "dw1000ranging": (FROM + FROM.replace(b"12.07", b"-0.31"), [("me", "8F", 12.07)]),
    "makerfabs-links": (
        b'GET / HTTP/1.1\r\n\r\n{"links":[]}' + LINKS, [("me", "17A0", 2.5), ("me", "17A2", 11)],
    ),
    "dwm1001-les": (
        b"dwm> " + LES + b"le_us=2990 est[1.00,-2.00,0.70,55]\r\n",
        [("me", "0AB1", 3.41), ("me", "C001", 10.02)],
    ),
    "trek1000": (
        MC + MC.replace(b"mc", b"mr") + MC.replace(b"mc", b"ma"),
        [("3", "0", 3.12), ("3", "3", 100)],
    ),
    "mauwb-json": (
        b'{"id":1,"range":[0,53,423,0,0,0,0,-2]}\r\n', [("1", "1", 0.53), ("1", "2", 4.23)],
    ),
    "dwm3001-json": (BLOCK, [("me", "0x00a1", 3.12)]),
    "linktrack-tag0": (tag0(), [("7", "0", 3.12), ("7", "2", 70), ("7", "7", 0.015)]),
    "linktrack-node2": (
        summed(b"\x55\x02\x06\x00\x00") + node2("01 0c 300c00 b1 a0", "02 0c 102700 a0 a0"),
        [("7", "12", 3.12)],
    ),
    "bu03-uart": (BU03, [("me", "1", 3.12), ("me", "7", 70)]),
    "bu03-usb": (bu03_usb(), [("513", "0", 2.573), ("513", "2", 4.5)]),
    "ryuw122": (
        b"+OK\r\n+ANCHOR_RCV=HALL0001,6,1,9 cm,312 cm,-72\r\n+ERR=4\r\n+ANCHOR_RCV=B,0,,040 cm\r\n",
        [("me", "HALL0001", 3.12), ("me", "B", 0.4)],
    ),
    "lps-node": (
        b"Interrogating anchor 0\r\nInterrogating anchor 3\r\ndistance 3:  3120mm\r\n",
        [("me", "3", 3.12)],
    ),
    "bu01": (b"OK\r\nan2:13.05m\r\nan3:0.00m\r\n", [("me", "2", 13.05)]),
}  # fmt: skip


@pytest.mark.parametrize("name", SAMPLES)
def test_a_sample_gives_its_ranges_and_no_failure(name):
    data, expected = SAMPLES[name]
    assert [(one.tag, one.anchor, one.range) for one in answers(name, data)] == expected


@pytest.mark.parametrize("name", SAMPLES)
def test_a_sample_is_known_by_itself_and_by_no_other_parser(name):
    data = SAMPLES[name][0] * 4
    assert detect(data) is FORMATS[name]
    assert [other for other in FORMATS if answers(other, data)] == [name]


@pytest.mark.parametrize(
    ("name", "data", "powers"),
    [
        ("dw1000ranging", FROM, (-81.25, 0)),
        ("dw1000ranging", FROM.replace(b"-81.25", b"nan"), (0, 0)),
        ("ryuw122", SAMPLES["ryuw122"][0], (-72, 0)),
        ("linktrack-node2", SAMPLES["linktrack-node2"][0], (-80, -88.5)),
        ("dwm3001-json", BLOCK, (0, 0)),  # its one power is of no anchor in particular
    ],
)
def test_powers_are_those_of_the_link(name, data, powers):
    assert answers(name, data)[0][-2:] == powers


@pytest.mark.parametrize(
    ("name", "data", "time_ns"),
    [
        ("trek1000", MC, 5 * 10**9),
        ("trek1000", MC.replace(b"00001388", b"00000000"), None),
        ("linktrack-tag0", tag0(), 5 * 10**9),
        ("linktrack-node2", node2(), 5 * 10**9),
    ],
)
def test_a_radios_own_clock_is_read(name, data, time_ns):
    assert FORMATS[name].parser("").feed(data, 0)[0].radio_time_ns == time_ns


def test_mc_lines_may_have_eight_ranges_and_a_digit_for_a_time():
    ranges = b" ffffffff" * 6 + b" 00000c30 ffffffff"
    (frame,) = FORMATS["trek1000"].parser("").feed(b"mc c1%s 0102 ff 0 a3:0 1f40\n" % ranges, 0)
    assert [(one.tag, one.anchor, one.range) for one in frame.answers] == [("3", "6", 3.12)]
    assert frame.radio_time_ns is None


def test_les_gives_the_anchors_positions():
    (frame,) = FORMATS["dwm1001-les"].parser("").feed(LES + b"\r\n", 0)
    assert frame.anchors == (Anchor("0AB1", 0, -6, 2.4), Anchor("C001", 1, 0, 0.5))


def test_lps_gives_an_exchange_whose_drift_comes_from_its_final_message():
    (exchange,) = answers("lps-node", lps())
    assert exchange[3:8] == ("12", 5000, 0xFFFFFFFF00, 30_000_000 - 256, 30_007_300)
    assert exchange.drift == pytest.approx(1e-5, abs=2e-8)
    assert 1e-7 < exchange.drift_sigma < 4e-7


def test_a_smoothed_range_is_doubted_when_its_anchor_is_new():
    rising = LINKS.replace(b"0.0", b"2.0")
    sigmas = [one.sigma for one in answers("makerfabs-links", LINKS + rising + rising)]
    assert sigmas == [0, 0, 0, 1, 0, 0, 0, 0]


def test_the_ranges_of_a_sketch_win_over_the_summaries_that_it_prints_between_them():
    assert (
        detect(b'{"links":[]}\r\n' * 5 + (LINKS + b"\r\n" + FROM * 4) * 3).name == "dw1000ranging"
    )


def test_an_opening_among_reserved_bytes_is_neither_a_frame_nor_damage():
    parser = FORMATS["linktrack-tag0"].parser("")
    frames = parser.feed(b"".join(tag0(b"\x55\x01\x00\x02" + bytes([n])) for n in range(256)), 0)
    assert {frame.answers[0]._replace(time_ns=0, cycle=0) for frame in frames} == {
        Range(0, "7", 0, "0", 3.12)
    }
    assert (len(frames), parser.counts.damaged_frames) == (256, 0)


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("linktrack-tag0", tag0()),
        ("linktrack-node2", node2("01 0c 300c00 b1 a0")),
        ("bu03-uart", BU03),
        ("bu03-usb", bu03_usb()),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_every_single_wrong_byte_is_refused(name, data):
    for index in range(len(data)):
        assert not answers(name, data[:index] + bytes([data[index] ^ 16]) + data[index + 1 :])


@pytest.mark.parametrize(
    ("name", "damaged"),
    [
        ("dw1000ranging", FROM.replace(b"12.07", b"1207")),
        ("dw1000ranging", FROM[:22]),
        ("makerfabs-links", LINKS.replace(b"17A2", b"17A0")),
        ("dwm1001-les", LES[:-2]),
        ("trek1000", MC.replace(b"00000c30", b"0000c30")),
        ("dwm3001-json", BLOCK.replace(b'"D_cm":312,', b"")),
        ("ryuw122", b"+ANCHOR_RCV=HALL0001,3,ACK,31"),
        ("ryuw122", b"+ANCHOR_RCV=HALL0001,3,A,312 cm"),
        ("lps-node", lps(distance_mm=4591)),
        ("lps-node", lps().replace(b"distance 12", b"distance 1")),
        ("bu01", b"an2:13.m"),
    ],
)
def test_a_damaged_frame_is_counted_once_and_gives_nothing(name, damaged):
    parser = FORMATS[name].parser("")
    assert not parser.feed((damaged + b"\r\n") * 2, 0) + parser.finish()
    assert parser.counts.damaged_frames == 2
