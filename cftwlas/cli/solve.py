"""`cftwlas solve`: a log through the localizer, to a file of fixes and a summary."""

import argparse
import math
from collections import Counter

from cftwlas.cli import NO_RESULT
from cftwlas.cli.logs import localize
from cftwlas.cli.options import read_inputs
from cftwlas.cli.progress import say
from cftwlas.files.fixes import heading_of, motion_of, open_fixes
from cftwlas.localizer import Localizer, collect_garbage_seldom
from cftwlas.records import NS_PER_S
from cftwlas.results import dropped_answers
from cftwlas.site.scoring import Scorer, best_of
from cftwlas.site.truths import OF_BASE


def run(args: argparse.Namespace) -> int:
    collect_garbage_seldom()
    settings, anchors, truths = read_inputs(args)
    scorers = [Scorer(truth, settings.tag_id or None) for truth in truths]
    tracked = bool(args.track or args.smooth or settings.fuse_odometry)
    localizer, fixes = localize(args, anchors, settings, args.smooth)

    statuses: Counter[str] = Counter()
    positions, times, tag_heard = 0, [0, 0], not settings.tag_id
    with open_fixes(args.out or None, settings, tracked) as write:
        for fix in fixes:
            write(fix)
            motion = motion_of(fix, tracked)
            positions += motion is not None
            times[bool(statuses)] = fix.time_ns
            tag_heard = tag_heard or fix.tag == settings.tag_id
            statuses[(fix.track if tracked and fix.track else fix).status._value_] += 1
            for scorer in scorers:
                scorer.add(fix, motion, heading_of(fix, tracked))

    _summarize(statuses, positions, localizer)
    if statuses and not tag_heard:
        say(f"warning: tag_id is '{settings.tag_id}', and the log has no such tag")
    if scorers and positions:
        _say_score(scorers[best_of(scorers)], times)
    return 0 if positions else NO_RESULT


def _summarize(statuses: Counter[str], positions: int, localizer: Localizer) -> None:

    cycles = statuses.total()
    if cycles:
        kinds = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
        say(f"{cycles} cycles, {positions} with a position ({positions / cycles:.1%}): {kinds}")
    else:
        say("no cycles: the log has no answer from these anchors and tags")
    if dropped := dropped_answers(localizer.counts):
        say(f"answers dropped: {dropped}")


def _say_score(scorer: Scorer, times: list[int]) -> None:

    score, truth = scorer.score(), scorer.truth
    if truth.of_base:
        say(OF_BASE)
    if not score.cycles:
        names = ", ".join(f"'{name or scorer.tag}'" for name in list(truth.trajectories)[:8])
        say(f"warning: nothing was scored: the truth is of {names}, and the log has no such tag")
        return
    if scorer.left_out:
        whose = f"tag '{scorer.tag}' (see --tag-id)" if "" in truth.trajectories else "its own tags"
        say(f"note: the truth is compared with {whose} only")
    if not score.scored:
        spans = [trajectory.times for trajectory in truth.trajectories.values()]
        gap = max(trajectory.max_gap_s for trajectory in truth.trajectories.values())
        say(
            f"warning: nothing was scored: the log runs from {times[0] / NS_PER_S:.2f} to "
            f"{max(times) / NS_PER_S:.2f} s and the truth from {min(t[0] for t in spans):.2f} to "
            f"{max(t[-1] for t in spans):.2f} s, of which gaps over {gap:.2g} s do not count; "
            "see --time-offset"
        )
        return
    say(f"against the truth, {score.scored} of {score.positions} positions:")
    say(f"  availability  {score.availability:.1%} of {score.cycles} cycles")
    say(f"  2D RMSE       {score.rmse_2d:.3f} m (claimed {score.claimed_2d:.3f} m)")
    if not math.isnan(score.rmse_3d):
        say(f"  3D RMSE       {score.rmse_3d:.3f} m (claimed {score.claimed_3d:.3f} m)")
    say(f"  worst error   {score.worst:.3f} m")
    say(f"  95% ellipse   held the truth {score.held:.1%} of the time")
    say(f"  protection    median {score.protection:.3f} m, passed {score.passed:.2%} of the time")
    if not math.isnan(score.protection_z):
        say(f"  protection_z  median {score.protection_z:.3f} m, passed {score.passed_z:.2%}")
    if score.headings:
        rms, claimed = map(math.degrees, (score.heading_rms, score.heading_claimed))
        say(f"  heading RMS   {rms:.1f}° (claimed {claimed:.1f}°), of {score.headings} positions")
