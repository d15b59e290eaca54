"""`cftwlas map`: the anchors, a parameter file and a picture, from one drive."""

import argparse
import hashlib
import math
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from cftwlas.cli import NO_RESULT
from cftwlas.cli.arguments import MAP_FILES, MAPPED_SETTINGS
from cftwlas.cli.map_inputs import read_drive
from cftwlas.cli.options import changed_settings, settings_from
from cftwlas.cli.progress import bar, say
from cftwlas.errors import InputError
from cftwlas.files.anchors import write_anchors
from cftwlas.files.output import staging
from cftwlas.files.parameters import write_parameters
from cftwlas.settings import Settings
from cftwlas.site.mapping.picture import draw
from cftwlas.site.mapping.result import Given, Refusal, SiteMap, map_site

_SUMS = ".cftwlas-map"  # of the files as they were written, by which a later run knows its own
_KNOWN_HEIGHT_M = 0.4


def run(args: argparse.Namespace) -> int:

    settings = settings_from(args, need_anchors=False)
    _refuse_foreign(Path(args.out))
    try:
        problem, given, settings = read_drive(args, settings)
        with bar("mapping") as done:
            site = map_site(problem, given, done)
    except Refusal as refusal:
        say(f"no map was written: {refusal}")
        return NO_RESULT
    if given.flat:
        site = replace(site, anchors=[one._replace(z=None, sigma_z=0.0) for one in site.anchors])
    found = _found(site, given, settings)
    _write(Path(args.out), site, settings.updated(found))
    for line in _describe(site, found):
        say(line)
    say(f"wrote {', '.join(MAP_FILES)} to {args.out}")
    return 0


def _found(site: SiteMap, given: Given, settings: Settings) -> dict[str, object]:
    """The settings that the drive has shown."""
    found: dict[str, object] = {}
    if site.level and not given.flat:
        found["height"] = round(np.median(site.path[:, 2]), 3)
    if site.lag_found:
        found["time_offset"] = round(settings.time_offset + site.state["lag"][0], 3)
    x, y = site.state["lever"].round(3).tolist()
    # With the antenna found on the path itself, the path is more likely the antenna's.
    if (
        site.lever_found
        and math.hypot(x, y) > math.hypot(*given.lever) / 4
        and not settings.antennas
    ):
        found["antenna_offset"] = [x, y, settings.antenna_offset[2]]
    return found


def _describe(site: SiteMap, found: dict[str, object]) -> Iterator[str]:

    sigmas = np.sqrt(site.covariances[:, 0, 0] + site.covariances[:, 1, 1])
    width = max(len("anchor"), *(len(anchor.id) for anchor in site.anchors))
    yield f"{'anchor':{width}}     x, m     y, m      ±     z, m      ±  bias, m"
    for one, sigma in zip(site.anchors, sigmas):
        height = f"{'':16}" if one.z is None else f"{one.z:9.2f}{one.sigma_z:7.2f}"
        yield f"{one.id:{width}}{one.x:9.2f}{one.y:9.2f}{sigma:7.2f}{height}{one.bias:+9.2f}"
    yield f"{len(sigmas)} anchors, uncertain by {np.sqrt(np.mean(sigmas**2)):.2f} m horizontally"
    for name, value in found.items():
        yield f"{name}: {value}"
    for name, why in site.left_out.items():
        yield f"warning: left out '{name}': {why}"
    if site.odd_scale:
        yield (
            f"warning: the ranges read {site.state['scale'][0]:+.1%} beside the wheels, whose "
            "lengths were taken; if they may be wrong, give x and y of two anchors in --known"
        )
    if max(anchor.sigma_z for anchor in site.anchors) > _KNOWN_HEIGHT_M:
        yield (
            "note: this drive cannot tell whether an anchor is above or below the tag. A level "
            "robot need not know; for a drone, measure the heights and give them in --known"
        )


def _sum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _refuse_foreign(folder: Path) -> None:
    """A file that was edited since is somebody's work too."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file; give --out the name of a folder")
    ours = (folder / _SUMS).read_text().split() if (folder / _SUMS).exists() else []
    for path in (folder / name for name in MAP_FILES):
        if os.path.lexists(path) and not (path.is_file() and _sum(path) in ours):
            raise InputError(
                f"{path}: it exists, and is not as `cftwlas map` wrote it; move it, or give --out "
                "another folder"
            )


def _write(folder: Path, site: SiteMap, settings: Settings) -> None:

    changed = {n: v for n, v in changed_settings(settings).items() if n not in MAPPED_SETTINGS}
    values = {"anchors": MAP_FILES[0], **changed}
    sigmas = site.covariances.diagonal(axis1=1, axis2=2).T ** 0.5
    with staging(folder / _SUMS) as (sums, _):
        anchors, robot, picture = drafts = [sums.with_name(name) for name in MAP_FILES]
        write_anchors(anchors, site.anchors, sigma_x=sigmas[0].round(3), sigma_y=sigmas[1].round(3))
        write_parameters(robot, values, "From `cftwlas map`, for params_file:= and for --config.")
        draw(picture, site, f"{len(site.anchors)} anchors in '{settings.frame_id}'")
        sums.write_text("".join(f"{_sum(draft)}  {draft.name}\n" for draft in drafts))
        _refuse_foreign(folder)
        for draft in (*drafts, sums):
            draft.replace(folder / draft.name)
