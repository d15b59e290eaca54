"""`cftwlas coverage`: a map of the least error that a layout of anchors allows."""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path

from cftwlas.cli.options import settings_from
from cftwlas.cli.progress import bar, say
from cftwlas.errors import InputError
from cftwlas.files.anchors import MAX_METRES, read_anchors
from cftwlas.files.output import whole_path, write_csv
from cftwlas.records import MAX_ANSWERS, Anchor
from cftwlas.settings import Settings
from cftwlas.site.coverage.bounds import (
    Area,
    Coverage,
    Radio,
    area_around,
    arrival_sigma,
    coverage,
    range_sigma,
    sync_sigma,
    uses_ranges,
)
from cftwlas.site.coverage.words import figures, warnings

_SUFFIXES = (".png", ".svg", ".pdf", ".csv")
_USUAL_HEIGHT = 1.0  # m, of an antenna on a robot
_MAX_MOUNTING = 30.0  # m: where every anchor is higher, z = 0 is not the floor


def run(args: argparse.Namespace) -> int:

    settings = settings_from(args)
    _check(args)
    anchors = read_anchors(settings.anchors)
    area = Area(*args.area) if args.area else area_around(anchors)
    radio = Radio(args.max_range, args.max_anchors, args.mode)
    with bar("mapping") as done:
        result = coverage(anchors, settings, area, _height(anchors, settings), radio, done)
    title = _conditions(result, len(anchors), settings, radio)
    if Path(args.out).suffix.lower() == ".csv":
        _write_cells(args.out, result)
    else:
        try:
            from cftwlas.site.coverage.figure import draw
        except ImportError:
            raise InputError("a picture needs Matplotlib: install it, or write a .csv") from None
        with whole_path(args.out) as draft:
            draw(draft, result, anchors, args.target, title)
    print(title, *figures(result, args.target), sep="\n", flush=True)
    for warning in warnings(result, anchors):
        say(f"warning: {warning}")
    return 0


def _check(args: argparse.Namespace) -> None:

    if Path(args.out).suffix.lower() not in _SUFFIXES:
        raise InputError(f"{args.out}: --out must end in one of {', '.join(_SUFFIXES)}")
    if not args.max_range > 0:
        raise InputError(f"--max-range must be more than 0 m, not {args.max_range:g}")
    if not 1e-6 <= args.target <= MAX_METRES:
        raise InputError(f"--target must be an error in metres above 0, not {args.target:g}")
    if not (least := Radio(mode=args.mode).least) <= args.max_anchors <= MAX_ANSWERS:
        raise InputError(f"--max-anchors must be from {least} to {MAX_ANSWERS}")
    for low, high in zip(args.area[:2], args.area[2:]) if args.area else ():
        if not -MAX_METRES <= low < high <= MAX_METRES:
            raise InputError("--area takes XMIN YMIN XMAX YMAX, each minimum below its maximum")


def _height(anchors: Sequence[Anchor], settings: Settings) -> float | None:
    heights = [anchor.z for anchor in anchors if anchor.z is not None]
    if not heights:
        if settings.height is not None:
            say("note: the anchor file has no z, so the site is 2D and `height` has no effect")
        return None
    if settings.height is not None:
        return settings.height
    on_a_floor = min(heights) < _MAX_MOUNTING and max(heights) > _USUAL_HEIGHT
    height = _USUAL_HEIGHT if on_a_floor else min(heights) - _USUAL_HEIGHT
    say(f"note: the tag is taken to be at z = {height:g} m; set that with --height")
    return height


def _conditions(result: Coverage, count: int, settings: Settings, radio: Radio) -> str:

    area = result.area
    parts = [
        f"{count} anchors over {area.x_max - area.x_min:.1f} x {area.y_max - area.y_min:.1f} m"
    ]
    parts += [f"tag at z = {result.height:g} m"] if result.height is not None else []
    if radio.one_way:
        parts += [f"{radio.mode} with TOA sigma {arrival_sigma(settings, radio):g} m"]
    elif uses_ranges(settings):
        parts += [f"range sigma {range_sigma(settings):.3g} m"]
    else:
        parts += [f"TOA sigmas {settings.request_sigma:g} and {settings.response_sigma:g} m"]
    if sync_sigma(settings) and (radio.one_way or not uses_ranges(settings)):
        parts += [f"clocks within {sync_sigma(settings):g} m"]
    parts += [f"reach {radio.reach:g} m"] if radio.reach < math.inf else []
    parts += [f"the nearest {radio.most} in a cycle"] if radio.most < count else []
    return ", ".join(parts)


def _write_cells(path: str, result: Coverage) -> None:
    names = ["horizontal", "vertical", "horizontal_known_height"][: len(result.layers)]
    layers = list(result.layers.values())
    rows = (
        [
            round(float(x), 4),
            round(float(y), 4),
            int(result.bounds.anchors[row, column]),
            *(f"{e[row, column]:.4g}" if math.isfinite(e[row, column]) else None for e in layers),
        ]
        for row, y in enumerate(result.y)
        for column, x in enumerate(result.x)
    )
    write_csv(path, ["x", "y", "anchors", *names], rows)
