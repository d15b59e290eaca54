"""`cftwlas map`: the anchors, a parameter file and a picture, from one drive."""

import argparse
import hashlib
import math
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from cftwlas.cli.options import add_logs, add_settings, add_truth, settings_from
from cftwlas.cli.progress import bar, say
from cftwlas.errors import InputError, listed
from cftwlas.settings import SPECS, Settings

if TYPE_CHECKING:
    from cftwlas.files.truth import Truth
    from cftwlas.results import Array
    from cftwlas.site.mapping.result import Given, SiteMap
    from cftwlas.site.problem import Problem
    from cftwlas.site.wheels import Odometry

T = TypeVar("T")

REFUSED = 1
FILES = ("anchors.csv", "robot.yaml", "map.png")
_SUMS = ".cftwlas-map"  # of the files as they were written, by which a later run knows its own
_MOST_RANGES = 80_000  # about an hour's; more would average only the noise
_FOUND = ("anchors", "site_pose")
_KNOWN_HEIGHT_M = 0.4


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_logs(parser)
    parser.add_argument("--out", metavar="DIR", required=True, help=f"For {', '.join(FILES)}.")
    text = "a CSV, a bag or BAG:/topic. By default, that of a bag among the logs."
    parser.add_argument("--odometry", metavar="FILE", help=f"The robot's wheels: {text}")
    parser.add_argument("--imu", metavar="FILE", help=f"Its gyro: {text}")
    add_truth(parser, "The path by another localizer, whose frame the anchors then have")
    parser.add_argument(
        "--known",
        metavar="FILE",
        help="An anchor file with whatever was measured by hand; leave the other cells empty. "
        "Without any z, the site is 2D.",
    )
    add_settings(parser, [n for n, spec in SPECS.items() if not spec.node_only and n not in _FOUND])


def run(args: argparse.Namespace) -> int:
    from cftwlas.site.mapping.result import Refusal, map_site

    settings = settings_from(args, need_anchors=False)
    _refuse_foreign(Path(args.out))
    try:
        problem, given, settings = _read(args, settings)
        with bar("mapping") as done:
            site = map_site(problem, given, done)
    except Refusal as refusal:
        say(f"no map was written: {refusal}")
        return REFUSED
    if given.flat:
        site = replace(site, anchors=[one._replace(z=None, sigma_z=0.0) for one in site.anchors])
    found = _found(site, given, settings)
    _write(Path(args.out), site, settings.updated(found))
    for line in _describe(site, found):
        say(line)
    say(f"wrote {', '.join(FILES)} to {args.out}")
    return 0


def _read(args: argparse.Namespace, settings: Settings) -> "tuple[Problem, Given, Settings]":
    """Says what it uses. The settings come back with the robot's tag, and its wheels."""
    import numpy as np

    from cftwlas.cli.drives import sampled
    from cftwlas.files.anchors import natural_order, read_known
    from cftwlas.files.antennas import antennas_of
    from cftwlas.site.links import Links
    from cftwlas.site.mapping.result import Given, Refusal
    from cftwlas.site.problem import LOOSE_SCALE, Problem
    from cftwlas.site.truths import followed

    rows = {row.id: row for row in read_known(args.known)} if args.known else {}
    truth, odometry, settings = _paths(args, settings)
    sampler, antennas = sampled(args, settings, _MOST_RANGES), antennas_of(settings)
    if not (tags := sampler.tags()):
        raise Refusal("the log has no ranges of a tag; for ranges between anchors, see `survey`")
    tag = _own_tag(tags, [settings.tag_id, *antennas, *(truth.trajectories if truth else ())])
    if settings.tag_id not in ("", tag):
        raise InputError(f"tag_id is '{settings.tag_id}', and the log has only {listed(tags)}")
    if rows and not rows.keys() & sampler.answers.keys():
        heard = listed(list(sampler.answers))
        raise InputError(f"{args.known}: none of its anchors is in the log, which has {heard}")

    ids = sorted(sampler.answers, key=natural_order)
    known = np.array([rows[n][1:4] if n in rows else [np.nan] * 3 for n in ids], float)
    drive, arm = sampler.drive(ids, tag), antennas.get(tag) or antennas.get("", (0.0, 0.0, 0.0))
    problem = Problem(drive, Links.of(sampler.between_anchors(), ids, drive.sigma))
    say(f"using the ranges of tag '{tag}'" + ("; see --tag-id" if len(tags) > 1 else ""))
    if problem.links:
        say(f"using the ranges between {len(problem.links.ranges)} pairs of anchors too")

    flat = bool(rows) and all(math.isnan(row.z or 0.0) or row.z is None for row in rows.values())
    height, height_known = settings.height, settings.height is not None or flat
    if truth:
        path, arm = followed(truth, tag, arm, args.truth_of, level=height_known)
        problem = replace(problem, truth=path, scale_sigma=LOOSE_SCALE)
        problem = _within(problem, problem.true_path[:, 0], "the truth")
        height_known |= bool(np.isfinite(problem.true_path[:, 2]).any())
        if np.isfinite(known[:, :2]).any():
            say(f"note: the frame is the truth's, so only the heights of {args.known} are used")
            known[:, :2] = np.nan
    elif odometry:
        times = np.interp(drive.stamps, odometry.times, odometry.times, np.nan, np.nan)
        problem = _within(replace(problem, odometry=odometry), times, "the odometry")
    else:
        _check_known(known, flat, ids)
        problem = replace(problem, climbs=not height_known, scale_sigma=LOOSE_SCALE)
        arm = (0.0, 0.0, 0.0)
    if flat:
        say(f"note: {args.known} has no z, so the site is 2D, with all anchors at the tag's height")
        known[:, 2] = height = 0.0
    # Where nothing was measured from the floor, the antenna's own height defines it.
    height_known |= bool(arm[2]) or np.isnan(known[:, 2]).all()
    side = -1.0 if settings.tag_side == "above" else 1.0
    given = Given(
        ids, known, arm[2] if height is None else height, height_known, arm[:2], side, flat
    )
    own = {"tag_id": tag} if len(tags) > 1 or tag != "0" else {}  # "0" stands for none
    return problem, given, settings.updated(own)


def _paths(
    args: argparse.Namespace, settings: Settings
) -> "tuple[Truth | None, Odometry | None, Settings]":
    """Those that are named, or else those in a bag among the inputs."""
    from cftwlas.files.bags.location import is_bag, split_topic
    from cftwlas.files.sensors import read_gyro, read_wheels
    from cftwlas.files.truth import read_truth
    from cftwlas.site.wheels import Odometry

    inputs = filter(None, [args.odometry, args.truth, args.log, *args.more_logs])
    bags = [str(split_topic(path)[0]) for path in inputs if is_bag(path)]

    def first(
        named: str | None, read: Callable[[str], T], among: list[str]
    ) -> tuple[T | None, str]:
        for path in [named] if named else among:
            try:
                return read(path), path
            except InputError:
                if named:
                    raise
        return None, ""

    truth, source = first(args.truth, read_truth, [] if args.odometry else bags)
    odometry, wheels = first(
        args.odometry,
        lambda path: Odometry.of(read_wheels(path, settings, not args.odometry)),
        bags,
    )
    if truth:
        say(f"using the path in {source}, and its frame")
    elif odometry:
        if len(odometry.times) < 2:
            raise InputError(f"{wheels}: it holds no readings of the wheels")
        say(f"using the wheels in {wheels}")
        gyro, source = first(args.imu, lambda path: list(read_gyro(path, settings)), bags)
        odometry, sign = odometry.with_gyro(gyro or ())
        if sign:
            say(f"using the gyro in {source}")
            settings = settings.updated({"imu_upside_down": sign < 0})
        elif source:
            say(f"warning: the gyro in {source} does not turn with the wheels, and is left out")
    return truth, odometry, settings.updated({"fuse_odometry": odometry is not None})


def _own_tag(tags: Sequence[str], wanted: Sequence[str]) -> str:
    return next((tag for tag in wanted if tag in tags), tags[0])


def _within(problem: "Problem", values: "Array", what: str) -> "Problem":
    """With the ranges at whose knots `values` are known."""
    import numpy as np

    from cftwlas.site.drive import KNOT_S, LEAST_RANGES
    from cftwlas.site.mapping.result import Refusal

    drive = problem.drive
    inside = np.isfinite(values[:-1] + values[1:])[drive.between()[0]]
    if inside.sum() < min(LEAST_RANGES, len(inside)):
        raise Refusal(
            f"{what} does not cover the log, which runs from {drive.stamps[0]:.1f} to "
            f"{drive.stamps[-1]:.1f} s; record both on one clock, or give --time-offset"
        )
    return problem.on(drive.part(inside).knotted(KNOT_S))


def _check_known(known: "Array", flat: bool, ids: Sequence[str]) -> None:
    """Ranges alone take on the radios' error of scale, and fit a mirror image as well."""
    import numpy as np

    from cftwlas.site.frame import breadth
    from cftwlas.site.mapping.result import LEAST_BREADTH_M, Refusal

    pinned, wanted = known[np.isfinite(known[:, :2]).all(axis=1)], []
    if not flat and (names := [name for name, z in zip(ids, known[:, 2]) if np.isnan(z)]):
        wanted.append(f"the height of {listed(names)}")
    if len(pinned) < 3 or breadth(pinned) < LEAST_BREADTH_M:
        wanted.append("x and y of three anchors that are heard together, and not in a line")
    if wanted:
        raise Refusal(
            "ranges alone cannot show a site. Give the wheels with --odometry, or another "
            f"localizer's path with --truth; or measure {', and '.join(wanted)}, for --known"
        )
    say("using ranges alone, and the known anchors")


def _found(site: "SiteMap", given: "Given", settings: Settings) -> dict[str, object]:
    """The settings that the drive has shown."""
    import numpy as np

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


def _describe(site: "SiteMap", found: dict[str, object]) -> Iterator[str]:
    import numpy as np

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
    for path in (folder / name for name in FILES):
        if os.path.lexists(path) and not (path.is_file() and _sum(path) in ours):
            raise InputError(
                f"{path}: it exists, and is not as `cftwlas map` wrote it; move it, or give --out "
                "another folder"
            )


def _write(folder: Path, site: "SiteMap", settings: Settings) -> None:
    from cftwlas.files.anchors import write_anchors
    from cftwlas.files.output import staging
    from cftwlas.files.parameters import write_parameters
    from cftwlas.site.mapping.picture import draw

    usual, sigmas = Settings(), site.covariances.diagonal(axis1=1, axis2=2).T ** 0.5
    values = {n: getattr(settings, n) for n in SPECS if getattr(settings, n) != getattr(usual, n)}
    values |= {n: os.path.abspath(values[n]) for n in ("antennas", "heights") if n in values}
    values = {"anchors": FILES[0], **{n: v for n, v in values.items() if n not in _FOUND}}
    with staging(folder / _SUMS) as (sums, _):
        anchors, robot, picture = drafts = [sums.with_name(name) for name in FILES]
        write_anchors(anchors, site.anchors, sigma_x=sigmas[0].round(3), sigma_y=sigmas[1].round(3))
        write_parameters(robot, values, "From `cftwlas map`, for params_file:= and for --config.")
        draw(picture, site, f"{len(site.anchors)} anchors in '{settings.frame_id}'")
        sums.write_text("".join(f"{_sum(draft)}  {draft.name}\n" for draft in drafts))
        _refuse_foreign(folder)
        for draft in (*drafts, sums):
            draft.replace(folder / draft.name)
