"""A coverage map in figures, and what is wrong with the layout in words."""

from collections.abc import Iterator, Sequence

import numpy as np

from cftwlas.records import Anchor
from cftwlas.results import Array
from cftwlas.site.coverage.bounds import Coverage, places_of

# RMS distance of the anchors from a plane or a line, below which range noise hides on which
# side of it the tag is.
_THIN = 0.25  # m
_SMALL_CLUSTER = 4.0  # m across: less than any room in which one would need UWB
_NOTICEABLE = 0.02  # of the area
_FAR_OUT = 0.2  # of the area; the corners of the anchors' own box are less


def share_under(errors: Array, target: float) -> float:
    return float(np.mean(errors <= target))


def figures(result: Coverage, target: float) -> Iterator[str]:
    """A table: for each kind of error its median, 95th percentile, and the share under target."""
    yield f"{'RMS error':<26}{'median':>10}{'95 %':>10}{f'under {target:g} m':>16}"
    for name, errors in result.layers.items():
        ranked = np.sort(errors, axis=None)  # interpolating would make NaN of infinite errors
        median, high = (_metres(ranked[int(share * len(ranked))]) for share in (0.5, 0.95))
        yield f"{name:<26}{median:>10}{high:>10}{100 * share_under(errors, target):>14.1f} %"


def _metres(value: float) -> str:
    return f"{value:.3f} m" if np.isfinite(value) else "no fix"


def warnings(result: Coverage, anchors: Sequence[Anchor]) -> Iterator[str]:
    places = places_of(anchors)
    least = result.radio.least
    served = result.bounds.anchors >= least
    if not served.all():
        yield (
            f"{100 * np.mean(~served):.3g} % of the area has fewer than {least} anchors in "
            "range, and so no position; add anchors there"
        )
    in_line = np.mean(served & (result.bounds.width < _THIN))
    if in_line > _NOTICEABLE:
        yield (
            f"in {100 * in_line:.0f} % of the area the anchors in use stand in a line, so a "
            "position and its mirror image fit alike, which the map does not show; move some of "
            "them to the other side"
        )
    if result.height is not None and served.any():
        yield from _flat(result, places)
    if result.radio.one_way and (outside := _share_outside(result, places[:, :2])) > _FAR_OUT:
        yield (
            f"{100 * outside:.0f} % of the area lies outside the anchors, where one-way packets "
            "tell a direction but hardly a distance; surround the area with anchors"
        )
    yield from _clustered(result, places[:, :2])


def _share_outside(result: Coverage, plan: Array) -> float:
    """Of the cells, those that see all anchors within half a turn."""
    shares = []
    for y in result.y:
        bearings = np.sort(np.arctan2(plan[:, 1] - y, plan[:, 0] - result.x[:, None]), axis=1)
        gaps = np.diff(bearings, axis=1, append=bearings[:, :1] + 2 * np.pi)
        shares.append(np.mean(gaps.max(axis=1) > np.pi))
    return float(np.mean(shares))


def _flat(result: Coverage, places: Array) -> Iterator[str]:
    remedy = "mount some anchors low and some high, or set `height` if the tag's never changes"
    # Heights above the best sloping plane: a pitched roof is as flat as a ceiling.
    centred = places - places.mean(axis=0)
    slope = np.linalg.lstsq(centred[:, :2], centred[:, 2], rcond=None)[0]
    if np.std(centred[:, 2] - centred[:, :2] @ slope) < _THIN:
        yield (
            "the layout is flat: the anchors lie in one plane, so height is weak, and only "
            f"`tag_side` tells above from below; {remedy}"
        )
        return
    served = np.isfinite(result.bounds.horizontal)
    ratios = result.bounds.vertical[served] / result.bounds.horizontal[served]
    if served.any() and np.median(ratios) > 4:
        yield (
            f"the layout is flat for its size: the vertical error is {np.median(ratios):.0f} "
            f"times the horizontal one; {remedy}"
        )


def _clustered(result: Coverage, plan: Array) -> Iterator[str]:
    remedy = "spread them around the edge of the area"
    area = result.area
    diagonal = np.hypot(area.x_max - area.x_min, area.y_max - area.y_min)
    apart = np.sort(np.linalg.norm(plan[:, None] - plan, axis=-1), axis=1)
    across = apart.max()
    most = int(np.ceil(0.7 * len(plan)))
    huddle = apart[:, most - 1].min()
    if across < max(_SMALL_CLUSTER, diagonal / 3):
        yield (
            f"the anchors are clustered within {across:.1f} m; outside them the sideways error "
            f"grows in step with the distance, so {remedy}"
        )
    elif huddle < diagonal / 6:
        yield (
            f"{most} of the {len(plan)} anchors are clustered within {huddle:.1f} m of one, "
            f"and count as little more than one; {remedy}"
        )
