"""What each command takes. The flags of the settings come from `Settings`.

Whatever needs NumPy is imported late, so that `cftwlas --help` answers at once.
"""

import argparse
import difflib
import math
import re
from collections.abc import Iterable
from typing import Any, NoReturn

from cftwlas.errors import InputError
from cftwlas.records import MAX_ANSWERS
from cftwlas.settings import PATHS, SPECS, Settings, Spec
from cftwlas.view import LISTEN

RUN_FILES = ("anchors.csv", "log.csv", "truth.csv", "parameters.yaml")
MAP_FILES = ("anchors.csv", "robot.yaml", "map.png")
MAPPED_SETTINGS = ("anchors", "site_pose")  # which `map` finds, and so does not take
RADIO_FLAGS = {"format": "NAME", "pattern": "REGEX", "baud": "N", "send": "TEXT"}
DURATION = Spec("float", "Stop after this long; without it, at Ctrl-C.", "s", (1e-3, math.inf))
RATE = Spec(
    "float",
    "Cycles a second in a capture whose frames hold no times: by default 10, but 5 for a DWM3001 "
    "and 1 for makerfabs-links. With 32-bit time stamps it must give the period to 30 ms.",
    "Hz",
    (1e-3, 1e4),
)
# The arguments that name a file to read. A command that lacks one has None for it.
INPUTS = ("log", "port", "odometry", "imu", "truth", "known", "config")
_FLAGS = [name for name, spec in SPECS.items() if not spec.node_only]


class Parser(argparse.ArgumentParser):
    """Says what is wrong in one line, and takes `-1e-3` and `-1,2,0` for values."""

    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would stop working when a flag is added.
        super().__init__(**{"allow_abbrev": False, **options})
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        parsed, unknown = super().parse_known_args(args, namespace)
        for word in unknown:
            flag = word.partition("=")[0]
            nearest = difflib.get_close_matches(flag, list(self._option_string_actions), n=1)
            if flag.startswith("--") and nearest:
                self.error(f"unknown option {flag}; did you mean {nearest[0]}?")
        return parsed, unknown

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see '{self.prog} --help')")


def _solve(parser: Parser) -> None:
    _add_logs(parser)
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument("--track", action="store_true", help="Give the filtered track.")
    kind.add_argument(
        "--smooth", action="store_true", help="Give the track smoothed with later cycles too."
    )
    _add_sensors(parser)
    _add_truth(parser, "Score the positions against this")
    parser.add_argument(
        "--out",
        metavar="FILE",
        help="Where to write, in place of stdout. NAME.tum is a TUM trajectory, NAME.mcap or a "
        "name without a suffix is a bag, and any other is CSV.",
    )
    _add_settings(parser)


def _simulate(parser: Parser) -> None:
    from cftwlas.radios.formats import FORMATS
    from cftwlas.simulation import loading, reference

    class ListKeys(argparse.Action):
        def __call__(self, *_: Any, **__: Any) -> None:
            print(*reference.lines(), sep="\n")
            parser.exit()

    parser.add_argument(
        "scenario",
        metavar="SCENARIO",
        help=f"A YAML file, or one of: {', '.join(loading.built_in())}.",
    )
    parser.add_argument(
        "--out",
        metavar="DIR",
        required=True,
        help=f"Where to write {', '.join(RUN_FILES)}, and a robot's antennas, odometry and IMU.",
    )
    parser.add_argument("--seed", metavar="N", help="In place of the scenario's seed.")
    parser.add_argument("--duration", metavar="S", help="In place of its duration, in seconds.")
    parser.add_argument(
        "--keys", action=ListKeys, nargs=0, help="List a scenario's keys and faults, and exit."
    )
    parser.add_argument("--bag", action="store_true", help="Also write a rosbag2 to DIR/bag.")
    parser.add_argument(
        "--radio", choices=FORMATS, help="Then play the log as this radio, on the port DIR/port."
    )


def _paper(parser: Parser) -> None:
    parser.add_argument(
        "--runs",
        metavar="N",
        default=10_000,
        help="Monte Carlo runs for each figure (default %(default)s, as in the paper).",
    )
    parser.add_argument(
        "--out", metavar="DIR", help="Also draw the error over SNR, and write it all to DIR."
    )


def _map(parser: Parser) -> None:
    _add_logs(parser)
    parser.add_argument("--out", metavar="DIR", required=True, help=f"For {', '.join(MAP_FILES)}.")
    text = "a CSV, a bag or BAG:/topic. By default, that of a bag among the logs."
    parser.add_argument("--odometry", metavar="FILE", help=f"The robot's wheels: {text}")
    parser.add_argument("--imu", metavar="FILE", help=f"Its gyro: {text}")
    _add_truth(parser, "The path by another localizer, whose frame the anchors then have")
    _add_known(parser)
    _add_settings(parser, [name for name in _FLAGS if name not in MAPPED_SETTINGS])


def _calibrate(parser: Parser) -> None:
    _add_logs(parser)
    _add_truth(parser, "Where the tag or the robot was, if known")
    parser.add_argument("--out", metavar="FILE", required=True, help="The new anchor file.")
    _add_settings(parser)


def _survey(parser: Parser) -> None:
    _add_log(parser, "A log or a bag in which `tag` is the anchor that asks.")
    parser.add_argument("--out", metavar="FILE", required=True, help="The anchor file to write.")
    _add_known(parser)
    _add_settings(
        parser, ("tick_period", "counter_bits", "range_bias", "range_bias_sigma", "cycle_timeout")
    )


def _align(parser: Parser) -> None:
    _add_logs(parser)
    _add_truth(parser, "The robot's trajectory in its map, from AMCL or SLAM", required=True)
    parser.add_argument(
        "--out",
        metavar="FILE",
        help="Write a whole parameter file, with the other settings too, in place of printing.",
    )
    _add_settings(parser)


def _coverage(parser: Parser) -> None:
    parser.add_argument(
        "--out",
        metavar="FILE",
        required=True,
        help="The map: .png, .svg or .pdf; or its cells: .csv.",
    )
    parser.add_argument(
        "--max-range",
        metavar="M",
        type=float,
        default=math.inf,
        help="How far the radios reach (default: no limit).",
    )
    parser.add_argument(
        "--max-anchors",
        metavar="N",
        type=int,
        default=MAX_ANSWERS,
        help="The most anchors in a cycle; the nearest answer (default: all).",
    )
    parser.add_argument(
        "--target",
        metavar="M",
        type=float,
        default=0.2,
        help="The share under this error is given (default 0.2).",
    )
    parser.add_argument(
        "--area",
        metavar=("XMIN", "YMIN", "XMAX", "YMAX"),
        type=float,
        nargs=4,
        help="Where the tag goes, in the anchors' frame (default: the box around them).",
    )
    parser.add_argument(
        "--mode",
        choices=("two_way", "uplink", "downlink", "differences"),
        default="two_way",
        help="Whether the tag asks and is answered (the default), only blinks, only listens, or "
        "listens and gives differences of ranges.",
    )
    _add_settings(parser)


def _report(parser: Parser) -> None:
    _add_logs(parser)
    _add_sensors(parser)
    _add_truth(parser, "Also show the errors against this")
    parser.add_argument("--out", metavar="FILE.html", required=True, help="The page to write.")
    _add_settings(parser)


def _view(parser: Parser) -> None:
    _add_logs(parser, "A log or a bag; or a serial port, udp://ADDRESS:PORT or tcp://ADDRESS:PORT.")
    parser.add_argument("--map", metavar="FILE", help="A Nav2 map.yaml to draw the site on.")
    parser.add_argument(
        "--listen",
        metavar="ADDRESS:PORT",
        default=LISTEN,
        help=f"Where to serve (default {LISTEN}). 0.0.0.0:8780 opens it to the network.",
    )
    _add_sensors(parser)
    _add_radio(parser)
    _add_settings(parser)


def _record(parser: Parser) -> None:
    from cftwlas.sources import OPTIONS

    parser.add_argument(
        "port",
        metavar="PORT",
        help="A serial port, udp://ADDRESS:PORT or tcp://ADDRESS:PORT, or a saved capture.",
    )
    parser.add_argument(
        "--out",
        metavar="FILE",
        required=True,
        help="A new log. Anchors that the radio reports go beside it, as NAME_anchors.csv.",
    )
    _add_radio(parser)
    parser.add_argument("--duration", metavar="S", default=math.inf, help=DURATION.help)
    parser.add_argument("--rate", metavar="HZ", help=RATE.help)
    # Not the setting `tag_id`, since this may be the robot's second tag.
    parser.add_argument(
        "--tag-id", metavar="ID", dest="tag", default="", help=OPTIONS["tag_id"].help
    )
    _add_settings(parser, ("anchors", "cycle_timeout", "tick_period"))


COMMANDS = {
    "solve": (_solve, "Turn a log into positions and clock offsets."),
    "simulate": (_simulate, "Write a simulated log, with its anchors and its truth."),
    "paper": (_paper, "Reproduce the paper's table and figure."),
    "map": (_map, "Find the anchors from one drive, and write the robot's parameters."),
    "calibrate": (_calibrate, "Find each anchor's range bias and noise from a drive."),
    "survey": (_survey, "Find the anchors' positions from their ranges to each other."),
    "align": (_align, "Find site_pose and time_offset from the robot's own trajectory."),
    "coverage": (_coverage, "Map the best possible error over a site."),
    "report": (_report, "Write an HTML page on a log: what is wrong, and what to fix first."),
    "view": (_view, "Show a radio or a log on a live page in the browser."),
    "record": (
        _record,
        "Write a log from a radio on a serial port or on Wi-Fi, or from a capture.",
    ),
}


def _add_log(parser: Parser, text: str) -> None:
    parser.add_argument("log", metavar="LOG", help=text)
    parser.add_argument(
        "--columns",
        metavar="NAMES",
        default="",
        help="Which field of the log is which, where that cannot be guessed: "
        "time=stamp,anchor=id,range=d[mm].",
    )


def _add_logs(parser: Parser, text: str = "A log or a bag.") -> None:
    _add_log(parser, text)
    parser.add_argument(
        "more_logs", metavar="LOG", nargs="*", help="More of the same run, merged by time."
    )


def _add_truth(parser: Parser, text: str, required: bool = False) -> None:
    parser.add_argument(
        "--truth", metavar="FILE", required=required, help=f"{text}: a CSV, a bag or BAG:/topic."
    )
    parser.add_argument(
        "--truth-of",
        choices=("auto", "antenna", "base"),
        default="auto",
        help="Whose path that is: the antenna's, or the robot's base's, which may be sparse. "
        "By default one with a yaw and no tag is taken as whichever fits.",
    )


def _add_sensors(parser: Parser) -> None:
    parser.set_defaults(takes_wheels=True)
    parser.add_argument(
        "--odometry",
        metavar="FILE",
        help="Drive the track with the wheels: a CSV time,x,y,yaw or time,vx,vy,wz, a bag or "
        "BAG:/topic.",
    )
    parser.add_argument(
        "--imu", metavar="FILE", help="And with a gyro: a CSV time,gz, a bag or BAG:/topic."
    )


def _add_known(parser: Parser) -> None:
    parser.add_argument(
        "--known",
        metavar="FILE",
        help="An anchor file with whatever was measured by hand; leave the other cells empty. "
        "Without any z, the site is 2D.",
    )


def _add_radio(parser: Parser) -> None:
    """They are the driver's parameters."""
    from cftwlas.sources import DEFAULTS, OPTIONS

    for name, metavar in RADIO_FLAGS.items():
        spec = OPTIONS[name]
        text = spec.help + f" One of: {', '.join(spec.choices)}." * bool(spec.choices)
        parser.add_argument(f"--{name}", metavar=metavar, default=DEFAULTS[name], help=text)


def _add_settings(parser: Parser, names: Iterable[str] = _FLAGS) -> None:
    """Adds --config and a flag for each setting, --anchors among them, or for `names` only."""
    group = parser.add_argument_group("settings", "A flag overrides the value in --config.")
    group.add_argument("--config", metavar="FILE", help="The localizer's ROS parameter file.")
    defaults = Settings()
    for name in names:
        spec = SPECS[name]
        group.add_argument(
            "--" + name.replace("_", "-"),
            metavar="FILE" if name in PATHS else _placeholder(spec),
            nargs="+" if spec.kind in ("floats", "ids") else None,
            help=_help(spec, getattr(defaults, name)),
        )


def _placeholder(spec: Spec) -> str:
    if spec.choices:
        return "{" + ",".join(spec.choices) + "}"
    return {"id": "ID", "ids": "ID", "text": "NAME", "int": "N"}.get(spec.kind, "X")


def _help(spec: Spec, default: object) -> str:
    notes = [spec.unit] if spec.unit else []
    if default not in ("", (), None) and spec.kind != "floats":
        notes.append(f"default {default:g}" if isinstance(default, float) else f"default {default}")
    return (spec.help + (f" ({'; '.join(notes)})" if notes else "")).replace("%", "%%")
