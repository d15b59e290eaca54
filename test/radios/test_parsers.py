"""Each format, on made-up values written out by hand in the form that its vendor prints."""

import struct

import pytest

from cftwlas.radios.formats import FORMATS
from cftwlas.records import Anchor, Exchange, Range

LEC = b"DIST,2,AN0,1A2B,0.00,-1.50,2.50,3.41,AN1,0C7D,6.00,0.00,2.50,14.87"
MAUWB = b"AT+RANGE=tid:3,mask:05,seq:41,range:(412,655,530,0,0,0,0,0)"
ANCID = b",ancid:(11,4,2,-1,-1,-1,-1,-1)"
NTF = (
    b"SESSION_INFO_NTF: {session_handle=1, sequence_number=12, block_index=14, n_measurements=3"
    b'\r\n\r [mac_address=0x0001, status="SUCCESS", distance[cm]=233];'
    b'\r\n\r [mac_address=0x0002, status="RX_TIMEOUT"];'
    b'\r\n\r [mac_address=0x00af, status="SUCCESS", distance[cm]=-4, loc_az_pdoa=-6.10,'
    b" loc_az=2.25, RSSI[dBm]=-71.5]}\r\n"
)
ROW = b"T1,7,A,4000000000,123,45000123,4045001000\r\n"


def read(name, data):
    parser = FORMATS[name].parser("me")
    return parser.feed(data, 0) + parser.finish(), parser.counts


def answers(name, data):
    return [a._replace(time_ns=0) for frame in read(name, data)[0] for a in frame.answers]


def node_frame(nodes, tag=9, time_ms=70000):
    body = bytes([2, tag]) + struct.pack("<II", time_ms, 5) + bytes(4) + b"\x88\x13"
    body += bytes([len(nodes)]) + b"".join(map(bytes.fromhex, nodes))
    data = b"\x55\x05" + struct.pack("<H", len(body) + 5) + body
    return data + bytes([sum(data) & 0xFF])


@pytest.mark.parametrize(
    "end", [b",POS,2.10,1.95,0.80,64\r\n", b",POS,nan,nan,nan,0\n", b"\r", b""]
)
def test_dwm1001_gives_ranges_and_anchors_with_or_without_a_position(end):
    (frame,), _ = read("dwm1001", b"dwm> " + LEC + end)
    assert frame.answers == (Range(0, "me", 0, "1A2B", 3.41), Range(0, "me", 0, "0C7D", 14.87))
    assert frame.anchors == (Anchor("1A2B", 0, -1.5, 2.5), Anchor("0C7D", 6, 0, 2.5))


def test_mauwb_takes_ids_from_ancid_and_only_the_slots_in_its_mask():
    expected = [Range(0, "3", 41, "11", 4.12), Range(0, "3", 41, "2", 5.3)]
    assert answers("mauwb", MAUWB + ANCID + b"\r\n") == expected


def test_mauwb_without_ancid_takes_the_slot_for_the_id_and_gives_the_power():
    line = MAUWB + b",rssi:(-70.25,0.00,-81.50,0.00,0.00,0.00,-inf,nan)\r\n"
    expected = [Range(0, "3", 41, "0", 4.12, 0, -70.25), Range(0, "3", 41, "2", 5.3, 0, -81.5)]
    assert answers("mauwb", line) == expected


def test_mauwb_reads_both_lists_and_leaves_out_empty_slots_that_the_mask_names():
    line = MAUWB.replace(b"05", b"FF").replace(b"655", b"0") + b",rssi:(-70,0,-80,0,0,0,0,0)"
    found = answers("mauwb", line + ANCID + b"\r\n")
    assert [(a.anchor, a.rx_power) for a in found] == [("11", -70), ("2", -80)]


def test_dwm3001_gives_only_the_successes():
    status = b'SESSION_STATUS_NTF: {state="ACTIVE", reason="made up"}\r\n'
    expected = [Range(0, "me", 12, "0x0001", 2.33), Range(0, "me", 12, "0x00af", -0.04, 0, -71.5)]
    assert answers("dwm3001", status + NTF) == expected


def test_linktrack_gives_signed_millimetres_and_powers_and_leaves_out_other_tags():
    data = node_frame(["01 04 a0 86 01 b1 a0", "01 00 f6 ff ff 00 00", "02 04 10 27 00 a0 a0"])
    (frame,), counts = read("linktrack", data)
    assert frame.answers == (
        Range(0, "9", 0, "4", 100, 0, -80, -88.5),
        Range(0, "9", 0, "0", -0.01),
    )
    assert frame.radio_time_ns == 70 * 10**9
    assert counts.skipped_bytes == 0


def test_linktrack_refuses_every_single_wrong_byte():
    data = node_frame(["01 04 a0 86 01 b1 a0"])
    for index in range(len(data)):
        assert not answers(
            "linktrack", data[:index] + bytes([data[index] ^ 16]) + data[index + 1 :]
        )


def test_linktrack_does_not_wait_for_the_rest_of_a_long_frame_that_was_cut():
    long = node_frame([f"01 {n:02x} 10 27 00 a0 a0" for n in range(30)])
    frames = (
        FORMATS["linktrack"].parser("").feed(long[:40] + node_frame(["01 01 e8 03 00 00 00"]), 0)
    )
    assert [frame.answers[0].range for frame in frames] == [1.0]


def test_linktrack_reads_the_frame_whose_first_byte_completed_a_cut_one():
    frames = (node_frame(["01 01 e8 03 00 00 00"], time_ms=ms) for ms in range(256))
    cut = next(frame for frame in frames if frame[-1] == 0x55)[:-1]
    assert answers("linktrack", cut + node_frame(["01 02 d0 07 00 00 00"]))[-1].range == 2.0


@pytest.mark.parametrize(
    ("name", "damaged"),
    [
        ("dwm1001", LEC[:-1]),
        ("dwm1001", LEC.replace(b"3.41", b"341")),
        ("dwm1001", LEC.replace(b"DIST,2", b"DIST,3")),
        ("dwm1001", LEC.replace(b"0C7D", b"1A2B")),
        ("dwm1001", LEC.replace(b"0C7D,", b"0C7D,6.00,0,AN1,0C7D,")),
        ("mauwb", MAUWB),  # cut before the list that says whose ranges these are
        ("mauwb", MAUWB.replace(b"412,", b"412") + ANCID),
        ("dwm3001", NTF.replace(b"=3", b"=4")),
        ("dwm3001", NTF.replace(b", distance[cm]=233", b"")),
        ("dwm3001", NTF.replace(b"=233", b"=2\xff3")),
        ("csv", b"T1,7,A,4000000000"),
        ("csv", ROW.replace(b",123,", b",1-23,")),
        ("csv", ROW.replace(b"4000000000", b"4.0E+09")),
        ("csv", ROW.replace(b"123,", b"99999999999999999999,")),
    ],
)
def test_a_damaged_frame_is_counted_and_gives_nothing(name, damaged):
    frames, counts = read(name, (damaged + b"\r\n") * 2)
    assert (frames, counts.damaged_frames) == ([], 2)
    assert counts.skipped_bytes == counts.received_bytes


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        (b"", ROW, Exchange(0, "T1", 7, "A", 4000000000, 123, 45000123, 4045001000)),
        (b"", b"1,,2,-2,1,3,4\n", Exchange(0, "1", None, "2", 2**32 - 2, 1, 3, 4)),  # %ld
        (b"", b"1,,2,0x10,0xFF,3,4\n", Exchange(0, "1", None, "2", 16, 255, 3, 4)),
        (
            b"",
            b"T,1,A,1,2,3,4,0,,-1.5e-06,2e-7\n",
            Exchange(0, "T", 1, "A", 1, 2, 3, 4, drift=-1.5e-6, drift_sigma=2e-7),
        ),
        (b"", b"1,2,3.25\n", Range(0, "1", None, "2", 3.25)),
        (b"", b"1, 9, 2, 3.25\n", Range(0, "1", 9, "2", 3.25)),
        (b"", b"1,2,3.25,9\n", Range(0, "1", 9, "2", 3.25)),
        (b"", b",9,2,3.25,0.1,-80,-83\n", Range(0, "me", 9, "2", 3.25, 0.1, -80, -83)),
        (b"\xef\xbb\xbfRange,note,Anchor\r\n", b"3,x,B\n", Range(0, "me", None, "B", 3)),
    ],
)
def test_csv_reads_each_layout_of_a_log(header, row, expected):
    assert answers("csv", header + row * 2) == [expected] * 2


def test_csv_passes_over_the_other_lines_of_firmware():
    frames, counts = read("csv", (b"Transmission # : 5\r\n# a, b, 1.5\r\n" + ROW) * 3)
    assert (len(frames), counts.damaged_frames) == (3, 0)


def test_csv_does_not_take_a_row_without_its_first_byte_for_another_tag():
    assert [a.tag for a in answers("csv", ROW[1:] + ROW * 3)] == ["T1"] * 3


def test_csv_tells_apart_tags_whose_ids_end_alike():
    rows = b"1,A,2.0\n11,A,3.0\n" * 3
    assert sorted(a.tag for a in answers("csv", rows)) == ["1"] * 3 + ["11"] * 3


def test_csv_does_not_trust_a_last_row_without_its_line_end():
    frames, counts = read("csv", ROW * 2 + ROW[:-4])
    assert (len(frames), counts.damaged_frames) == (2, 1)


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("dwm1001", LEC + b"\r\n"),
        ("mauwb", MAUWB + ANCID + b"\r\n"),
        ("dwm3001", NTF),
        ("linktrack", node_frame(["01 04 a0 86 01 b1 a0"])),
        ("csv", ROW),
    ],
)
def test_a_frame_is_stamped_with_the_arrival_of_its_first_byte(name, data):
    parser = FORMATS[name].parser("me")
    stream = b"boot\r\n" + data * 2
    frames = [f for ms, byte in enumerate(stream) for f in parser.feed(bytes([byte]), ms * 10**6)]
    assert [f.answers[0].time_ns for f in frames] == [6 * 10**6, (6 + len(data)) * 10**6]
    assert parser.counts.skipped_bytes == 6
