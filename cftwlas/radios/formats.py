"""The table of what radios speak.

What each was checked against. A star marks those of which published output was read too.

    dw1000ranging, makerfabs-links   the sketches in Makerfabs/Makerfabs-ESP32-UWB
    mauwb *       Makerfabs' manuals 1.0.8 and 1.1.2, and firmware; newer sketches use 250000 baud
    mauwb-json    get_range.ino in Makerfabs/MaUWB_ESP32S3-with-STM32-AT-Command
    dwm1001 *     LEAPS' guide to its UART, and lines that users quote
    dwm3001 *     the printing code, in public copies of Qorvo's SDKs
    trek1000      dw_main.c in gfulco/Trek1000-RTLS; users' reports of Haoru's boards
    linktrack *   nooploop-dev/nlink_unpack, and the tests of nlink_parser
    bu01          users' parsers only
    bu03 *        one user's measurements, in qll070226-a11y/c-key-system-bu03
    ryuw122 *     a summary of Reyax's guide, in suke-toudara/ryuw122
    lps-node      uwb_twr_tag.c in bitcraze/lps-node-firmware
    csv *         Qorvo's example; real stamps from UCLA's NESL (Alanwar et al., D-SLATS), as rows
"""

from collections.abc import Callable
from dataclasses import dataclass

from cftwlas.radios.binary import At, Binary, byte_xor
from cftwlas.radios.fields import STAMPS
from cftwlas.radios.parser import Reader
from cftwlas.radios.rows import RowParser
from cftwlas.radios.text import Text

DEFAULT_TAG = "0"


@dataclass(frozen=True)
class Format:
    """How one kind of radio is read."""

    name: str
    parser: Callable[[str], Reader]  # from the tag's id, for the frames that give none
    when_silent: str  # what to try when the port is open and no frame comes
    baud: int = 115200
    rate_hz: float = 10.0  # the usual one of its cycles
    counts_cycles: bool = False  # whether a gap in `cycle` shows how many were lost
    frame_is_cycle: bool = True
    longest_poll_s: float = 0.0  # a silence within a cycle may last this long
    time_may_be_ms: bool = False  # its frames' time is taken for seconds, and nothing says so


_HEX = "[0-9A-Fa-f]"
_INTEGER = r"-?\d{1,9}"
_DECIMAL = r"-?\d{1,7}(?:\.\d{1,6})?"
# Text has no checksum, but a range in metres always has its two decimals: most lost digits show.
_METRES = r"-?\d{1,5}\.\d{2,6}"
_DBM = r"(?:-?\d{1,4}(?:\.\d{1,6})?|-?inf|-?nan)"
_XYZ = rf"(?P<x>{_DECIMAL}),(?P<y>{_DECIMAL}),(?P<z>{_DECIMAL})"
_OTHER_KEYS = r'(?:, ?"(?!D_cm)\w+": ?(?:"[^"]*"|[-+.\w]+))*'  # of a JSON object


def _up_to_8(value: str) -> str:
    return f"{value}(?:,{value}){{0,7}}"


_DWM1001_SILENT = (
    "check that this module is a tag, in the network of its anchors; a tag at rest may send one "
    "line in 10 s, and one whose shell was left open takes 11 s to start"
)
_SKETCH_SILENT = "check that the board runs the tag's sketch, and that its anchors are on"
_BU03_SILENT = "check that this is the port of anchor 0, and that the tag is on"
_LINKTRACK_SILENT = "check in NAssistant that this module is a tag, with the protocol "
_LINKTRACK_NODE = {
    "role": At(0),
    "anchor": At(1),
    "range_mm": At(2, 3, signed=True),
    "first_path_power": At(5, steps=-2),
    "rx_power": At(6, steps=-2),
}

_TABLE = (
    Format(
        "csv", RowParser, "check that the firmware prints a line for each answer",
        frame_is_cycle=False, time_may_be_ms=True,
    ),
    Format(
        "dwm1001",
        Text(
            "DIST,",
            head=r"DIST,(?P<count>\d)",
            entry=rf",AN\d,(?P<anchor>{_HEX}{{4}}),{_XYZ},(?P<range>{_METRES})",
            tail="(?:,POS,.*)?",
            keep_negative=True,
        ),
        _DWM1001_SILENT, counts_cycles=True,
    ),
    Format(
        "dwm1001-les",
        Text(
            rf"{_HEX}{{4}}\[",
            head="",
            entry=rf"(?P<anchor>{_HEX}{{4}})\[{_XYZ}\]=(?P<range>-?\d{{1,5}}\.\d\d)(?: +|(?=\s|$))",
            tail=r"(?:le_us=\d+ *)?(?:est\[[-.,\w]*\])?",
            opens_each_entry=True,
            most_entries=4,
        ),
        _DWM1001_SILENT, counts_cycles=True,
    ),
    Format(
        "mauwb",
        Text(
            r"AT\+RANGE=",
            head=rf"AT\+RANGE=tid:(?P<tag>\d{{1,5}}),mask:(?:0x)?(?P<mask>{_HEX}{{1,2}}),"
            rf"seq:(?P<sequence>\d{{1,10}}),range:\((?P<range_cm>{_up_to_8(_INTEGER)})\)"
            rf"(?:,rssi:\((?P<rx_power>{_up_to_8(_DBM)})\)"
            rf"|,ancid:\((?P<anchor>{_up_to_8(_INTEGER)})\)){{1,2}}",
            slots=("range_cm", "rx_power", "anchor"),
            hexadecimal=("mask",),
            ignored=" ",
        ),
        "check that reports are on (AT+SETRPT=1), and that the board's sketch passes them on",
        counts_cycles=True,
    ),
    Format(
        "mauwb-json",
        Text(
            r'\{"id": ?\d{1,5}, ?"range"',
            head=r'\{"id": ?(?P<tag>\d{1,5}), ?"range": ?'
            rf"\[(?P<range_cm>{_INTEGER}(?:, ?{_INTEGER}){{7}})\]\}}",
            ending=r"\}",
            slots=("range_cm",),
        ),
        "check that this board runs the sketch get_range, and that the tag is on",
    ),
    Format(
        "dwm3001",
        Text(
            "SESSION_INFO_NTF:",
            head=r"SESSION_INFO_NTF: ?\{session_handle=\w+,"
            r" ?sequence_number=(?P<sequence>\d{1,10}), ?block_index=\d+,"
            r" ?n_measurements=(?P<count>\d{1,3})\b",
            entry=rf'.*?\[mac_address=(?P<anchor>0x{_HEX}{{4}}), ?status="'
            rf'(?:SUCCESS", ?distance\[cm\]=(?P<range_cm>{_INTEGER})|(?!SUCCESS")\w+")'
            rf"(?:,\s*(?:RSSI\[dBm\]=(?P<rx_power>{_DBM})|(?!RSSI\[dBm)\w+(?:\[\w+\])?=[-\w.]+))*\]",
            tail=".*",
            ending=r"\}",
            keep_negative=True,
        ),
        "start ranging on the tag with INITF -MULTI -ADDR=0 -PADDR=[1,2,3,4], and keep it over a "
        "restart with SETAPP INITF and SAVE",
        rate_hz=5.0, counts_cycles=True,
    ),
    Format(
        "dwm3001-json",
        Text(
            r'\{"Block":',
            head=r'\{"Block": ?(?P<sequence>\d{1,10}), ?"results": ?\[',
            entry=rf',? ?\{{"Addr": ?"(?P<anchor>0x{_HEX}{{4}})", ?"Status": ?"'
            rf'(?:Ok", ?"D_cm": ?(?P<range_cm>{_INTEGER})|(?!Ok")\w+"(?:, ?"D_cm": ?-?\d+)?)'
            rf"{_OTHER_KEYS}\}}",
            tail=r"\](?:,.*)?\}",
        ),
        "start ranging on the tag with its initf command, which `send` can type for you",
        rate_hz=5.0, counts_cycles=True,
    ),
    Format(
        "dw1000ranging",
        Text(
            "from: ",
            head=rf"from: (?P<anchor>{_HEX}{{1,4}})\s+Range: (?P<range>{_METRES}) m"
            rf"(?:\s+RX power: (?P<rx_power>{_DBM}) dBm(?:\s.*)?)?",
        ),
        _SKETCH_SILENT, frame_is_cycle=False,
    ),
    Format(
        "makerfabs-links",
        Text(
            r'\{"links":',
            head=r'\{"links": ?\[',
            entry=rf',? ?\{{"A": ?"(?P<anchor>\w{{1,16}})",'
            rf' ?"R": ?"?(?P<range>-?\d{{1,5}}\.\d{{1,6}})"?{_OTHER_KEYS}\}}',
            tail=r"\]\}",
            ending=r"\]\}",
            smoothed=True,
        ),
        _SKETCH_SILENT, rate_hz=1.0, counts_cycles=True,
    ),
    Format(
        "trek1000",
        Text(
            f"mc {_HEX}{{2}} ",
            head=rf"mc (?P<mask>{_HEX}{{2}})(?P<range_mm>(?:(?: {_HEX}{{8}}){{4}}){{1,2}}) "
            # Some copies of this firmware have no clock, and print zeros or a digit in its place.
            rf"{_HEX}{{4}} (?P<sequence>{_HEX}{{2}}) (?:0{{8}}|{_HEX}|(?P<time_ms>{_HEX}{{8}})) "
            r"[ta](?P<tag>\d{1,3}):\d+",
            tail=f"(?: {_HEX}+)?",
            slots=("range_mm",),
            hexadecimal=("mask", "range_mm", "sequence", "time_ms"),
        ),
        "check the switches that set each unit's role, address and mode",
        counts_cycles=True,
    ),
    Format(
        "ryuw122",
        Text(
            r"\+ANCHOR_RCV=",
            # The data may hold commas, so its length says where it ends.
            head=r"\+ANCHOR_RCV= ?(?P<anchor>[!-+\--~]{1,8}),"
            f"(?:{'|'.join(f'{size},.{{{size}}}' for size in range(13))}),"
            rf" ?(?P<range_cm>{_INTEGER}) ?cm(?:, ?(?P<rx_power>{_DBM})(?: ?dBm)?)?",
        ),
        "it must be polled: give the anchor file, with the fixed modules' addresses as ids, and "
        "check that they are in reach and share its NETWORKID and CPIN",
        frame_is_cycle=False, longest_poll_s=0.6,
    ),
    Format(
        "lps-node",
        Text(
            "Interrogating anchor ",
            head=r"Interrogating anchor (?P<anchor>\d{1,3})\s+(?:Wrong sequence number!\s+)*"
            "(?:(?:" + "".join(rf"(?P<{name}>{_HEX}{{10}})\s+" for name in STAMPS) + ".*)?"
            r"distance (?P=anchor): *(?P<range_mm>-?\d{1,10})mm)?",
            ending="mm|(?=Interrogating anchor )",
            hexadecimal=STAMPS,
        ),
        "put the node into tag mode: press t in a terminal on its port, then restart it",
        frame_is_cycle=False,
    ),
    Format(
        "bu01",
        Text(r"an\d{1,3}:", head=rf"an(?P<anchor>\d{{1,3}}): ?(?P<range>{_METRES}) ?m"),
        "check that its anchors are on, each set up with AT+anchor_tag=1,ID",
        frame_is_cycle=False,
    ),
    Format(
        "bu03-uart",
        Binary(b"\xaa\x25\x01", 35, {"range_mm": At(3, 4, signed=True, slots=8)}, closing=b"\x55"),
        _BU03_SILENT, counts_cycles=True,
    ),
    Format(
        "bu03-usb",
        Binary(
            b"CmdM:4\x5b", 98,
            {
                "tag": At(11, 2), "sequence": At(15), "mask": At(16),
                "range_mm": At(17, 4, signed=True, slots=8),
            },
            checksum=byte_xor, checked_from=6, closing=b"\r\n",
        ),
        _BU03_SILENT, counts_cycles=True,
    ),
    Format(
        "linktrack",
        Binary(
            b"\x55\x05", 21,
            {"length": At(2, 2), "role": At(4), "tag": At(5), "time_ms": At(6, 4), "count": At(20)},
            7, _LINKTRACK_NODE, keep_negative=True,
        ),
        _LINKTRACK_SILENT + "Node_Frame3", baud=921600,
    ),
    Format(
        "linktrack-node2",
        Binary(
            b"\x55\x04", 119,
            {
                "length": At(2, 2), "role": At(4), "tag": At(5), "time_ms": At(102, 4),
                "count": At(118),
            },
            13, _LINKTRACK_NODE,
        ),
        _LINKTRACK_SILENT + "Node_Frame2", baud=921600,
    ),
    Format(
        "linktrack-tag0",
        Binary(
            b"\x55\x01", 127,
            {
                "tag": At(2), "role": At(3), "range_mm": At(22, 3, signed=True, slots=8),
                "time_ms": At(108, 4),
            },
        ),
        _LINKTRACK_SILENT + "Tag_Frame0", baud=921600,
    ),
)  # fmt: skip

FORMATS = {entry.name: entry for entry in _TABLE}
