"""`cftwlas align`: `site_pose` and `time_offset` from the robot's own trajectory in its map."""

import argparse
import cmath
import math
from collections.abc import Iterable, Iterator

from cftwlas.cli import NO_RESULT
from cftwlas.cli.logs import localize
from cftwlas.cli.options import changed_settings, settings_from
from cftwlas.cli.progress import bar, say
from cftwlas.errors import InputError, listed
from cftwlas.files.anchors import read_anchors
from cftwlas.files.antennas import antennas_of
from cftwlas.files.parameters import write_parameters
from cftwlas.files.truth import Truth, read_truth
from cftwlas.results import Fix
from cftwlas.settings import Settings
from cftwlas.site.align.drive import Path, collect
from cftwlas.site.align.fit import Alignment, align

_GOOD_YAW = math.radians(1.0)  # 17 cm at 10 m
_GOOD_ERROR = 0.5  # m


def run(args: argparse.Namespace) -> int:

    settings = settings_from(args)
    anchors, truth = read_anchors(settings.anchors), read_truth(args.truth, settings)
    antennas = antennas_of(settings)
    if settings.antennas and not settings.tag_id:
        settings = settings.updated({"tag_id": next(iter(antennas))})
    # Roll and pitch are kept, and come before the yaw; the rest of site_pose is found anew.
    level = settings.updated({"site_pose": (0, 0, 0, *settings.site_pose[3:5], 0)})
    heard: dict[str, bool] = {}
    fixes = collect(_of_one_tag(localize(args, anchors, level)[1], truth, settings, heard))
    tag = next((name for name, followed in heard.items() if followed), None)
    trajectory = None if tag is None else truth.of(tag)
    if heard and trajectory is None:
        wanted = [settings.tag_id] if settings.tag_id and tag is None else truth.trajectories
        raise InputError(
            f"no tag has both fixes and a trajectory: the log has {listed([*heard])}, and "
            f"wanted is {listed([*wanted])}; see --tag-id"
        )
    if fixes is None or trajectory is None:
        say("no cycle gave a position, so there is nothing to align")
        return NO_RESULT
    if len(heard) > 1 and not settings.tag_id:
        say(f"note: the log has several tags, and '{tag}' was taken; see --tag-id")

    arm = antennas.get(tag or "") or antennas.get("")
    if arm is None:
        raise InputError(f"{settings.antennas}: it has no tag '{tag}'; see --tag-id")
    named = args.truth_of == "auto" and truth.names(tag or "")
    path = Path(trajectory, of_base=args.truth_of != "antenna" and not named)
    arm = (0.0, 0.0, 0.0) if args.truth_of == "antenna" else arm
    with bar("aligning") as done:
        try:
            result = align(fixes, path, arm, done)
            # With the antenna found on the path itself, the path is more likely the antenna's.
            on_path = result.lever_found and abs(result.fit.lever) < math.hypot(*arm[:2]) / 4
            if on_path and args.truth_of == "auto":
                say("note: the trajectory fits as the antenna's, not the base's; see --truth-of")
                result = align(fixes, Path(trajectory, of_base=False), arm, done)
        except InputError as error:
            raise InputError(f"{args.log} and {args.truth}: {error}") from None
    found = _parameters(result, settings)
    write_parameters(args.out, {**changed_settings(settings), **found} if args.out else found)
    for line in _describe(result, settings, trajectory.has_heading or not any(arm[:2])):
        say(line)
    return 0


def _of_one_tag(
    fixes: Iterable[Fix], truth: Truth, settings: Settings, heard: dict[str, bool]
) -> Iterator[Fix]:
    """Those of `tag_id`, or of the first tag with a trajectory. Notes in `heard` which it was."""
    for fix in fixes:
        if fix.tag not in heard:
            first = truth.of(fix.tag) is not None and not any(heard.values())
            heard[fix.tag] = fix.tag == settings.tag_id if settings.tag_id else first
        if heard[fix.tag]:
            yield fix


def _parameters(result: Alignment, settings: Settings) -> dict[str, object]:
    """Values that take the place of the configured ones, not changes to them."""
    fit = result.fit
    # The shift is for the yaw as printed: a rounded digit is metres in UTM coordinates.
    yaw = round(math.remainder(fit.yaw, math.tau), 5) + 0.0
    shift = fit.target - cmath.exp(1j * yaw) * fit.centre
    z = settings.site_pose[2] if result.rise is None else result.rise
    values: dict[str, object] = {
        "site_pose": [*_rounded(shift.real, shift.imag, z), *settings.site_pose[3:5], yaw],
        "time_offset": _rounded(settings.time_offset + fit.lag)[0],
    }
    if result.lever_found and not settings.antennas:
        values["antenna_offset"] = _rounded(
            fit.lever.real, fit.lever.imag, settings.antenna_offset[2]
        )
    return values


def _rounded(*values: float) -> list[float]:
    return [round(float(value), 3) + 0.0 for value in values]


def _describe(result: Alignment, settings: Settings, arm_applied: bool) -> Iterator[str]:
    fit = result.fit
    x, y, yaw, lag = fit.sigmas[:4]
    yield f"{fit.pairs} fixes lie a median of {fit.error:.3f} m from the trajectory"
    yield (
        f"uncertain by {math.hypot(x, y):.3f} m in the middle of the drive, "
        f"{math.degrees(yaw):.2f}°"
        + (f" and {lag:.3f} s" if result.lag_found else "")
        + " (1 sigma)"
    )
    if yaw > _GOOD_YAW:
        yield "warning: the yaw is poorly known; drive across more of the site"
    if fit.error > _GOOD_ERROR:
        yield "warning: the fit is poor; `cftwlas report` shows whether the radios are the cause"
    if not result.lag_found:
        yield (
            "warning: the drive is too even to show the lag, so time_offset is as it was, and any "
            "lag is hidden in site_pose; drive with stops and turns"
        )
    if result.repeats:
        yield (
            "warning: the clocks differ and the drive repeats itself, so another time_offset and "
            "site_pose fit too; give --time-offset to within 3 s, or drive a path without repeats"
        )
    if result.straight:
        yield "warning: the drive is too straight to show whether the anchor file is mirrored"
    if result.rise is None:
        yield "note: the drive does not show the height of the anchors' frame, so z is as it was"
    if result.lever_found and settings.antennas:
        yield (
            f"warning: tag '{settings.tag_id}' seems to be at x = {fit.lever.real:.2f}, "
            f"y = {fit.lever.imag:.2f} on the robot; correct {settings.antennas}"
        )
    elif result.lever_found:
        yield "note: the antenna is not where antenna_offset had it, so that is given too"
    elif not arm_applied:
        yield "warning: the trajectory has no yaw, so it is taken as the antenna's, not the robot's"
