"""Puts together a `Fix` from what each step found."""

import math

import numpy as np

from cftwlas.estimator.layout import Layout
from cftwlas.estimator.pose import Pose
from cftwlas.estimator.ranges import Ranges
from cftwlas.estimator.site_frame import SiteFrame
from cftwlas.estimator.tracker import Tracked
from cftwlas.results import Clock, Fix, Link, Motion, Status, Track


def judged_links(
    links: list[Link], ranges: Ranges, pose: Pose, tracked: Tracked | None, layout: Layout
) -> list[Link]:
    """The links with their residuals and verdicts: by the pose, or without one by the track."""
    source = pose if pose.motion else tracked
    if source is None or source.motion is None:
        return links
    residuals, judged = _residuals(links, ranges, source.motion, layout), []
    for link in links:
        if (chance := source.faulty.get(link.anchor)) is not None:
            blocked = tracked.faulty.get(link.anchor, chance) if tracked else chance
            displaced = tracked is not None and tracked.faults.anchor == link.anchor
            verdict = "outlier" if chance > 0.5 or displaced else ""
            link = Link(*link[:4], residuals[link.anchor], verdict, *link[6:8], blocked)
        judged.append(link)
    return judged


def track_of(tracked: Tracked, links: list[Link], alone: Status, clock: Clock | None) -> Track:
    """A track is checked where its cycle `alone` is, and nothing rivals it."""
    used = [anchor for anchor, chance in tracked.faulty.items() if chance < 0.5]
    excluded = [link.anchor for link in links if link.anchor not in used]
    checked = alone is Status.OK and not tracked.lead.rivalled
    status = Status.COASTING if not used else Status.OK if checked else Status.UNCHECKED
    motion, heading, _, range_bias, faults, *_ = tracked
    return Track(status, motion, clock, used, excluded, heading, range_bias, faults)


def placed(fix: Fix, frame: SiteFrame, rise: float) -> Fix:
    """In `frame_id`, for an antenna that is `rise` above the given height."""
    if frame.identity and not rise:
        return fix

    def moved(motion: Motion) -> Motion:
        x, y, z = motion.position
        return frame.motion(motion._replace(position=(x, y, z + rise)))

    track = fix.track
    if track:
        track = track._replace(motion=moved(track.motion), heading=frame.heading(track.heading))
    return fix._replace(motion=fix.motion and moved(fix.motion), track=track)


def _residuals(
    links: list[Link], ranges: Ranges, motion: Motion, layout: Layout
) -> dict[str, float]:
    (x, y, z), (vx, vy, vz) = motion.position, motion.velocity
    z -= layout.height
    measured = (link.range for link in links if not link.excluded)
    values = ranges.values.tolist() if ranges.one_way else measured  # a one-way link has no range
    rows = zip(values, ranges.places.tolist(), ranges.delays.tolist())
    residuals = [
        value - math.dist(place, (x + vx * delay, y + vy * delay, z + vz * delay))
        for value, place, delay in rows
    ]
    offset = float(np.median(residuals)) if ranges.one_way and residuals else 0.0
    return {anchor: residual - offset for anchor, residual in zip(ranges.anchors, residuals)}
