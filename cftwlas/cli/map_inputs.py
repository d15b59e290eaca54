"""What `cftwlas map` is given, as a problem to solve. It says what it uses."""

import argparse
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from cftwlas.cli.drives import sampled
from cftwlas.cli.progress import say
from cftwlas.cli.robot import bags_among, first_read
from cftwlas.errors import InputError, listed
from cftwlas.files.anchors import natural_order, read_known
from cftwlas.files.antennas import antennas_of
from cftwlas.files.bags.location import is_bag
from cftwlas.files.bags.reading import NoSuchTopic
from cftwlas.files.clues import Clues
from cftwlas.files.sensors import read_gyro, read_start, read_wheels
from cftwlas.files.truth import Truth, read_truth
from cftwlas.results import Array
from cftwlas.settings import Settings
from cftwlas.site.drive import KNOT_S, LEAST_RANGES, Sampler
from cftwlas.site.frame import breadth
from cftwlas.site.links import Links
from cftwlas.site.mapping.result import LEAST_BREADTH_M, Given, Refusal
from cftwlas.site.model import CLIMB
from cftwlas.site.problem import LOOSE_SCALE, Problem
from cftwlas.site.truths import followed
from cftwlas.site.wheels import Odometry
from cftwlas.sources import open_log

_MOST_RANGES = 200_000  # about an hour's; more would average only the noise


def read_drive(args: argparse.Namespace, settings: Settings) -> tuple[Problem, Given, Settings]:
    """The settings come back with the robot's tag, and its wheels."""
    rows = {row.id: row for row in read_known(args.known)} if args.known else {}
    truth, odometry, settings = _paths(args, settings)
    sampler = sampled(_with_ranges(args, settings), settings, Sampler(_MOST_RANGES))
    antennas = antennas_of(settings)
    if not (tags := sampler.tags()):
        raise Refusal("the log has no ranges of a tag; for ranges between anchors, see `survey`")
    wanted = settings.tag_id, *antennas, *(truth.trajectories if truth else ()), *tags
    tag = next(tag for tag in wanted if tag in tags)
    if settings.tag_id not in ("", tag):
        raise InputError(f"tag_id is '{settings.tag_id}', and the log has only {listed(tags)}")
    if rows and not rows.keys() & sampler.answers.keys():
        heard = listed(list(sampler.answers))
        raise InputError(f"{args.known}: none of its anchors is in the log, which has {heard}")

    ids = sorted(sampler.answers, key=natural_order)
    known = np.array([rows[n][1:4] if n in rows else [np.nan] * 3 for n in ids], float)
    known[np.isnan(known[:, :2]).any(axis=1), :2] = np.nan  # an x without its y fixes nothing
    drive, arm = sampler.drive(ids, tag), antennas.get(tag) or antennas.get("", (0.0, 0.0, 0.0))
    problem = Problem(drive, Links.of(sampler.between_anchors(), ids, drive.sigma))
    say(f"using the ranges of tag '{tag}'" + ("; see --tag-id" if len(tags) > 1 else ""))
    if problem.links:
        say(f"using the ranges between {len(problem.links.ranges)} pairs of anchors too")

    flat = bool(rows) and bool(np.isnan(np.array([row.z for row in rows.values()], float)).all())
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
        problem = replace(problem, climbs=None if height_known else CLIMB, scale_sigma=LOOSE_SCALE)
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
) -> tuple[Truth | None, Odometry | None, Settings]:
    """Those that are named, or else those in a bag among the inputs."""
    bags = bags_among(args.odometry, args.truth, args.log, *args.more_logs)

    def dead_reckoning(path: str) -> Odometry:
        reading = path, settings, not args.odometry
        return Odometry.of(read_wheels(*reading), read_start(*reading))

    read_path = partial(read_truth, settings=settings, guessed=not args.truth)
    truth, source = first_read(args.truth, [] if args.odometry else bags, read_path)
    odometry, wheels = first_read(args.odometry, bags, dead_reckoning)
    if truth:
        say(f"using the path in {source}, and its frame")
    elif odometry:
        if len(odometry.times) < 2:
            raise InputError(f"{wheels}: it holds no readings of the wheels")
        say(f"using the wheels in {wheels}")
        gyro, source = first_read(args.imu, bags, partial(read_gyro, settings=settings))
        odometry, sign = odometry.with_gyro(gyro or ())
        if sign:
            say(f"using the gyro in {source}")
            settings = settings.updated({"imu_upside_down": sign < 0})
        elif source:
            say(f"warning: the gyro in {source} does not turn with the wheels, and is left out")
    return truth, odometry, settings.updated({"fuse_odometry": odometry is not None})


def _with_ranges(args: argparse.Namespace, settings: Settings) -> argparse.Namespace:
    """Without the bags that are among the logs only for the robot's sake."""

    def has_ranges(path: str) -> bool:
        with suppress(NoSuchTopic):
            return not is_bag(path) or bool(open_log(path, Clues.of((), args.columns, settings)))
        return False

    logs = [*filter(has_ranges, [args.log, *args.more_logs])] if args.more_logs else []
    first, *more = logs or [args.log]
    return argparse.Namespace(log=first, more_logs=more, columns=args.columns)


def _within(problem: Problem, values: Array, what: str) -> Problem:
    """With the ranges at whose knots `values` are known."""
    drive = problem.drive
    inside = np.isfinite(values[:-1] + values[1:])[drive.between()[0]]
    if inside.sum() < min(LEAST_RANGES, len(inside)):
        raise Refusal(
            f"{what} does not cover the log, which runs from {drive.stamps[0]:.1f} to "
            f"{drive.stamps[-1]:.1f} s; record both on one clock, or give --time-offset"
        )
    return problem.on(drive.part(inside).knotted(KNOT_S))


def _check_known(known: Array, flat: bool, ids: Sequence[str]) -> None:
    """Ranges alone take on the radios' error of scale, and fit a mirror image as well."""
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
