"""What one localizer knows at an instant, as the JSON of docs/view.md."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from cftwlas.estimator.site_frame import SiteFrame
from cftwlas.records import Anchor, Vector
from cftwlas.results import AnchorHealth, Link, Motion, Status, TagHealth
from cftwlas.settings import Settings

Json = dict[str, Any]

PERIOD_S = 0.2  # between two scenes
_SIGMAS_95 = math.sqrt(-2 * math.log(0.05))  # the half axes of the 95 % ellipse


def places_of(anchors: Iterable[Anchor], settings: Settings) -> dict[str, Vector]:
    """In `frame_id`."""
    site = SiteFrame(settings.site_pose)
    return {anchor.id: site.point((anchor.x, anchor.y, anchor.z or 0.0)) for anchor in anchors}


def scene_of(
    places: Mapping[str, Vector],
    anchors: Iterable[AnchorHealth],
    tags: Iterable[TagHealth],
    problems: Iterable[str],
) -> Json:
    return {
        "anchors": [_anchor(health, places.get(health.anchor)) for health in anchors],
        "tags": [_tag(health) for health in tags],
        "problems": list(problems),
    }


def _anchor(health: AnchorHealth, place: Vector | None) -> Json:
    return {
        "id": health.anchor,
        "state": health.state,
        "cause": "" if health.state == "ok" else health.cause,
        "position": place and _numbers(place),
        "rate": _number(health.rate, 1),
        "residual": _number(health.residual),
        "excluded": _number(health.excluded_share),
    }


def _tag(health: TagHealth) -> Json:
    entry: Json = dict.fromkeys(
        ("stamp", "position", "velocity", "heading", "ellipse", "protection", "clock")
    )
    entry |= {"id": health.tag, "state": "lost", "cause": health.cause, "links": {}}
    entry |= {"rate": _number(health.rate, 1), "silence": _number(health.silence, 1)}
    if not (fix := health.last):
        return entry
    track = fix.track
    entry |= {"stamp": _number(fix.time), "links": {one.anchor: _link(one) for one in fix.links}}
    if motion := track.motion if track else fix.motion:
        status = track.status if track else fix.status
        entry |= _placed(motion) | {"state": "coasting" if status is Status.COASTING else "ok"}
    if track and track.heading:
        entry["heading"] = _number(track.heading.yaw)
    if clock := (track and track.clock) or fix.clock:
        entry["clock"] = [clock.reference, _number(clock.offset, 12), _number(clock.drift, 10)]
    return entry


def _placed(motion: Motion) -> Json:
    (xx, xy), (_, yy) = motion.covariance[:2, :2].tolist()
    mean, spread = (xx + yy) / 2, math.hypot((xx - yy) / 2, xy)
    axes = [_SIGMAS_95 * math.sqrt(max(mean + sign * spread, 0.0)) for sign in (1, -1)]
    return {
        "position": _numbers(motion.position[: 2 + motion.has_z]),
        "velocity": _numbers(motion.velocity[:2]) if motion.has_velocity else None,
        "ellipse": _numbers([*axes, math.atan2(2 * xy, xx - yy) / 2]),
        "protection": _number(motion.protection),
    }


def _link(link: Link) -> list[Any]:
    blocked = link.blocked > 0.5 and link.excluded in ("", "outlier") and link.residual > 0
    state = "blocked" if blocked else "excluded" if link.excluded else "used"
    return [_number(link.range), _number(link.residual), state]


def _number(value: float, digits: int = 3) -> float | None:
    """JSON has no NaN."""
    return round(value, digits) if math.isfinite(value) else None


def _numbers(values: Sequence[float]) -> list[float | None]:
    return [_number(value) for value in values]
