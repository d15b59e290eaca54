"""What commands read beside their logs: the settings, the anchors and the truth."""

import argparse
import logging
from collections.abc import Sequence
from typing import Any

from cftwlas.cli.arguments import INPUTS, RADIO_FLAGS
from cftwlas.errors import InputError
from cftwlas.files.anchors import read_anchors
from cftwlas.files.antennas import antennas_of
from cftwlas.files.output import refuse_overwriting
from cftwlas.files.parameters import read_parameters, resolve_path
from cftwlas.files.truth import Truth, read_truth
from cftwlas.records import Anchor
from cftwlas.settings import PATHS, SPECS, Settings, coerce, unknown_name
from cftwlas.site.truths import readings
from cftwlas.sources import OPTIONS

_log = logging.getLogger(__name__)


def settings_from(args: argparse.Namespace, need_anchors: bool = True) -> Settings:
    """The defaults, then the file of --config, then the flags. --out may name no input."""
    settings = Settings()
    if args.config is not None:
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
    if args.odometry or args.imu:
        flags["fuse_odometry"] = True
    settings = settings.updated(flags)
    if need_anchors and not settings.anchors:
        raise InputError("no anchor file; give --anchors FILE, or a --config that sets `anchors`")
    # Only those that this command takes: `survey` may write the anchor file that --config names.
    files = [getattr(settings, name) for name in PATHS if hasattr(args, name)]
    refuse_overwriting(args.out, *files, *(getattr(args, name) for name in INPUTS), *args.more_logs)
    return settings


def changed_settings(settings: Settings) -> dict[str, Any]:
    """What a parameter file in any folder needs to give these settings."""
    usual = Settings()
    values = {n: getattr(settings, n) for n in SPECS if getattr(settings, n) != getattr(usual, n)}
    paths = values.keys() & PATHS
    return values | {name: str(resolve_path(values[name]).absolute()) for name in paths}


def read_inputs(args: argparse.Namespace) -> tuple[Settings, Sequence[Anchor], list[Truth]]:
    """What a command reads beside its log, with each reading of the truth, if there is one."""
    settings = settings_from(args)
    anchors = read_anchors(settings.anchors)
    if not args.truth:
        return settings, anchors, []
    truth = read_truth(args.truth, settings)
    return settings, anchors, readings(truth, antennas_of(settings), settings, args.truth_of)


def radio_options(port: str, args: argparse.Namespace, settings: Settings) -> dict[str, Any]:
    """For `live_source`."""
    flags = {name: coerce(f"--{name}", OPTIONS[name], getattr(args, name)) for name in RADIO_FLAGS}
    shared = {name: getattr(settings, name) for name in ("anchors", "tag_id", "cycle_timeout")}
    return {"port": port, **flags, **shared}
