"""What RViz shows: anchors by health, tags with their uncertainty, and the ranges between."""

import math
import zlib
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from cftwlas.records import Vector
from cftwlas.results import AnchorHealth, Fix, Motion, TagHealth
from cftwlas.robot.frames import quaternion
from cftwlas_ros.conversions import set_stamp

GREEN = ColorRGBA(r=0.2, g=0.75, b=0.3, a=1.0)
AMBER = ColorRGBA(r=1.0, g=0.65, b=0.0, a=1.0)
RED = ColorRGBA(r=0.9, g=0.15, b=0.15, a=1.0)
GREY = ColorRGBA(r=0.6, g=0.6, b=0.6, a=1.0)
_BLUE = ColorRGBA(r=0.2, g=0.5, b=1.0, a=1.0)
_PALE_BLUE = ColorRGBA(r=0.2, g=0.5, b=1.0, a=0.35)
_WHITE = ColorRGBA(r=1.0, g=1.0, b=1.0, a=1.0)
_ANCHOR_COLOURS = {"ok": GREEN, "silent": RED, "out_of_range": GREY, "never_heard": GREY}

_DIAMETERS_95 = 2 * math.sqrt(-2 * math.log(0.05))  # of the 95 % ellipse, in sigmas
_SHOWN_SILENCE_S = 2.0  # a tag that was silent for longer is no longer drawn
_CIRCLE = [(math.cos(step * math.tau / 24), math.sin(step * math.tau / 24)) for step in range(25)]

# Sizes in metres.
_ANCHOR_SIZE = 0.3
_TAG_SIZE = 0.15
_TEXT_HEIGHT = 0.4
_LINE_WIDTH = 0.02


def marker_array(
    positions: Mapping[str, Vector],
    anchors: Iterable[AnchorHealth],
    tags: Iterable[TagHealth],
    frame_id: str,
    lifetime_ns: int,
) -> MarkerArray:
    """Markers expire instead of being deleted, so that several localizers can share the topic.

    Their stamp is zero, which RViz takes as "now" whatever clock the measurements are on.
    """
    markers = []
    for anchor in anchors:
        position, colour = positions[anchor.anchor], _ANCHOR_COLOURS.get(anchor.state, AMBER)
        markers.append(
            _marker("anchors", anchor.anchor, Marker.CUBE, position, _ANCHOR_SIZE, colour)
        )
        markers.append(_name("anchor_names", anchor.anchor, position))
    for tag in tags:
        if tag.last and tag.silence <= _SHOWN_SILENCE_S:
            markers.extend(_tag_markers(tag.last, positions))
    for marker in markers:
        marker.header.frame_id = frame_id
        set_stamp(marker.lifetime, lifetime_ns)
    return MarkerArray(markers=markers)


def _tag_markers(fix: Fix, anchors: Mapping[str, Vector]) -> Iterator[Marker]:
    motion = fix.motion or (fix.track.motion if fix.track else None)
    if motion is None:
        return
    colour = _BLUE if fix.motion else GREY
    yield _marker("tags", fix.tag, Marker.SPHERE, motion.position, _TAG_SIZE, colour)
    yield _name("tag_names", fix.tag, motion.position)
    yield _ellipse(fix.tag, motion)
    if math.isfinite(motion.protection):
        yield _circle(fix.tag, motion)
    lines = _marker("ranges", fix.tag, Marker.LINE_LIST, (0.0, 0.0, 0.0), 0.0, GREEN)
    lines.scale.x = _LINE_WIDTH
    tag = _point(motion.position)
    for link in fix.links:
        lines.points.extend([tag, _point(anchors[link.anchor])])
        lines.colors.extend([RED if link.excluded else AMBER if link.blocked > 0.5 else GREEN] * 2)
        if link.blocked > 0.5:
            halfway = np.add(motion.position, anchors[link.anchor]) / 2
            label = _name("blocked", f"{fix.tag}/{link.anchor}", tuple(halfway))
            label.text, label.color = f"blocked:{link.blocked:.0%}", AMBER
            yield label
    if fix.links:
        yield lines


def _ellipse(tag: str, motion: Motion) -> Marker:
    variances, axes = np.linalg.eigh(motion.covariance[:2, :2])
    marker = _marker("uncertainty", tag, Marker.CYLINDER, motion.position, _LINE_WIDTH, _PALE_BLUE)
    marker.scale.x, marker.scale.y = (_DIAMETERS_95 * np.sqrt(variances)).tolist()
    yaw = math.atan2(axes[1, 0], axes[0, 0])
    marker.pose.orientation.z, marker.pose.orientation.w = quaternion(yaw)[2:]
    return marker


def _circle(tag: str, motion: Motion) -> Marker:
    marker = _marker("protection", tag, Marker.LINE_STRIP, motion.position, 0.0, _BLUE)
    marker.scale.x = _LINE_WIDTH
    marker.points = [_point((motion.protection * x, motion.protection * y, 0)) for x, y in _CIRCLE]
    return marker


def _name(namespace: str, name: str, position: Vector) -> Marker:
    above = (position[0], position[1], position[2] + _TEXT_HEIGHT)
    marker = _marker(namespace, name, Marker.TEXT_VIEW_FACING, above, 0.0, _WHITE)
    marker.scale.z = _TEXT_HEIGHT
    marker.text = name or "tag"
    return marker


def _marker(
    namespace: str, name: str, shape: int, position: Vector, size: float, colour: ColorRGBA
) -> Marker:
    number = zlib.crc32(name.encode()) >> 1  # the same in every process, and fits an int32
    marker = Marker(ns=namespace, id=number, type=shape, color=colour)
    marker.pose.position = _point(position)
    marker.scale.x = marker.scale.y = marker.scale.z = float(size)
    return marker


def _point(position: Vector) -> Point:
    x, y, z = map(float, position)
    return Point(x=x, y=y, z=z)
