"""Arguments that commands share. The flags of the settings come from `Settings`."""

import argparse
import difflib
import logging
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NoReturn

from cftwlas.errors import InputError
from cftwlas.files.output import refuse_overwriting
from cftwlas.files.parameters import read_parameters, resolve_path
from cftwlas.records import Anchor
from cftwlas.settings import SPECS, Settings, Spec, unknown_name

if TYPE_CHECKING:
    from cftwlas.files.truth import Truth

_log = logging.getLogger(__name__)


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


def add_log(parser: argparse.ArgumentParser, text: str = "A log or a bag.") -> None:
    parser.add_argument("log", metavar="LOG", help=text)
    parser.set_defaults(more_logs=[], odometry=None, imu=None)
    parser.add_argument(
        "--columns",
        metavar="NAMES",
        default="",
        help="Which field of the log is which, where that cannot be guessed: "
        "time=stamp,anchor=id,range=d[mm].",
    )


def add_logs(parser: argparse.ArgumentParser) -> None:
    add_log(parser)
    parser.add_argument(
        "more_logs", metavar="LOG", nargs="*", help="More of the same run, merged by time."
    )


def add_truth(parser: argparse.ArgumentParser, text: str, required: bool = False) -> None:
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


def add_settings(parser: argparse.ArgumentParser, names: Iterable[str] | None = None) -> None:
    """Adds --config and a flag for each setting, --anchors among them, or for `names` only."""
    group = parser.add_argument_group("settings", "A flag overrides the value in --config.")
    group.add_argument("--config", metavar="FILE", help="The localizer's ROS parameter file.")
    defaults = Settings()
    for name in names or (name for name, spec in SPECS.items() if not spec.node_only):
        spec = SPECS[name]
        group.add_argument(
            "--" + name.replace("_", "-"),
            metavar="FILE" if name in ("anchors", "antennas", "heights") else _placeholder(spec),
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


def settings_from(args: argparse.Namespace, need_anchors: bool = True) -> Settings:
    """The defaults, then the file of --config, then the flags."""
    settings = Settings()
    if getattr(args, "config", None) is not None:
        values = read_parameters(args.config) if args.config else {}
        if not values:
            _log.warning("--config '%s' sets no parameter, so the defaults stand", args.config)
        for name in [name for name in values if name not in SPECS]:
            # As the node does: a section for all nodes may hold another node's parameters.
            _log.warning("%s: %s", args.config, unknown_name(name, SPECS))
            del values[name]
        try:
            settings = settings.updated(values)
        except InputError as error:
            raise InputError(f"{args.config}: {error}") from None
    given = {name: getattr(args, name, None) for name in SPECS}
    flags = {
        n: " ".join(v) if isinstance(v, list) else v for n, v in given.items() if v is not None
    }
    if flags.get("anchors"):
        flags["anchors"] = str(resolve_path(str(flags["anchors"])))
    if getattr(args, "odometry", None) or getattr(args, "imu", None):
        flags["fuse_odometry"] = True
    settings = settings.updated(flags)
    if need_anchors and not settings.anchors:
        raise InputError("no anchor file; give --anchors FILE, or a --config that sets `anchors`")
    return settings


def changed_settings(settings: Settings) -> dict[str, Any]:
    """What a parameter file in any folder needs to give these settings."""
    usual = Settings()
    values = {n: getattr(settings, n) for n in SPECS if getattr(settings, n) != getattr(usual, n)}
    paths = values.keys() & {"anchors", "antennas", "heights"}
    return values | {name: str(resolve_path(values[name]).absolute()) for name in paths}


def read_inputs(args: argparse.Namespace) -> "tuple[Settings, Sequence[Anchor], list[Truth]]":
    """What a command reads beside its log, with each reading of the truth, if there is one.

    An --out that names one of its inputs is refused.
    """
    from cftwlas.files.anchors import read_anchors
    from cftwlas.files.antennas import antennas_of
    from cftwlas.files.truth import read_truth
    from cftwlas.site.truths import readings

    settings = settings_from(args)
    refuse_overwriting(
        args.out, args.log, *args.more_logs, args.odometry, args.imu, args.truth, args.config,
        settings.anchors, settings.antennas, settings.heights,
    )  # fmt: skip
    anchors = read_anchors(settings.anchors)
    if not args.truth:
        return settings, anchors, []
    truth = read_truth(args.truth, settings)
    return settings, anchors, readings(truth, antennas_of(settings), settings, args.truth_of)
