"""The health of the node, its anchors and its tags as REP 107 statuses."""

import math
from collections.abc import Iterable, Mapping, Sequence

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from rclpy.node import Node

from cftwlas.results import AnchorClock, AnchorHealth, Fix, Notice, TagHealth

_OK, _WARN, _ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR

# Out of range is how most anchors of a large site are, most of the time.
_ANCHOR_LEVELS = {"ok": _OK, "out_of_range": _OK, "silent": _ERROR}


def name_of(node: Node) -> str:
    """As the names of its statuses begin."""
    return str(node.get_fully_qualified_name().lstrip("/").replace("/", "."))


def node_status(
    node: str, problems: Sequence[Notice], values: Mapping[str, object]
) -> DiagnosticStatus:
    warnings = [problem.text for problem in problems if problem.warning]
    level = _WARN if warnings else _OK
    return status(f"{node}: node", node, level, " | ".join(warnings) or "localizing", values)


def anchor_statuses(node: str, anchors: Iterable[AnchorHealth]) -> list[DiagnosticStatus]:
    return [
        status(
            f"{node}: anchor {health.anchor}",
            health.anchor,
            _ANCHOR_LEVELS.get(health.state, _WARN),
            health.cause or health.state,
            {
                "state": health.state,
                "rate_hz": health.rate,
                "residual_m": health.residual,
                "excluded_share": health.excluded_share,
                "answers": health.answers,
                "exclusions": health.exclusions,
                "silence_s": health.silence,
                **(_clock_values(health.clock) if health.clock else {}),
            },
        )
        for health in anchors
    ]


def _clock_values(clock: AnchorClock) -> dict[str, object]:
    return {
        "clock": clock.state,
        "clock_epoch": clock.epoch,
        "clock_offset_ns": clock.offset * 1e9,
        "clock_sigma_ns": clock.offset_sigma * 1e9,
        "clock_drift_ppm": clock.drift * 1e6,
        "clock_links": clock.links,
        "clock_restarts": clock.restarts,
    }


def tag_statuses(node: str, tags: Iterable[TagHealth]) -> list[DiagnosticStatus]:
    return [
        status(
            f"{node}: tag {health.tag}",
            health.tag,
            _WARN if health.cause else _OK,
            health.cause or "has a position",
            {
                "status": health.last.status.value if health.last else "",
                "rate_hz": health.rate,
                "fix_share": health.fix_share,
                "horizontal_sigma_m": _horizontal_sigma(health),
                "silence_s": health.silence,
                **_integrity(health.last),
            },
        )
        for health in tags
    ]


def _integrity(fix: Fix | None) -> dict[str, object]:
    links = fix.links if fix else []
    return {
        "protection_m": fix.motion.protection if fix and fix.motion else math.nan,
        "track_protection_m": fix.track.motion.protection if fix and fix.track else math.nan,
        "blocked": ", ".join(link.anchor for link in links if link.blocked > 0.5),
    }


def _horizontal_sigma(health: TagHealth) -> float:
    if health.last is None or health.last.motion is None:
        return math.nan
    covariance = health.last.motion.covariance
    return math.sqrt(covariance[0, 0] + covariance[1, 1])


def status(
    name: str, hardware: str, level: bytes, text: str, values: Mapping[str, object]
) -> DiagnosticStatus:
    pairs = [KeyValue(key=key, value=_text(value)) for key, value in values.items()]
    return DiagnosticStatus(
        level=level, name=name, message=text, hardware_id=hardware, values=pairs
    )


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.3f}" if math.isfinite(value) else ""
    return str(value)
