"""The site from above: tracks, truth and anchors, in `frame_id`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cftwlas.estimator.site_frame import SiteFrame
from cftwlas.site.calibrate.diagnosis import Diagnosis
from cftwlas.site.report.charts import legend, round_values
from cftwlas.site.report.markup import Html, element
from cftwlas.site.report.series import Point, Trail
from cftwlas.site.report.summary import DRAWN_TAGS, Summary

WIDTH = 4000  # SVG units: fine enough for whole numbers
MARGIN = 0.08  # of the site's longer side
LEAST_ASPECT = 0.3
MOST_LABELS = 40  # with more anchors, only those at fault are named


@dataclass(frozen=True)
class _View:
    left: float
    top: float
    width: float  # m
    height: float

    @classmethod
    def holding(cls, points: Sequence[Point]) -> "_View":
        low, high = np.min(points, axis=0), np.max(points, axis=0)
        longer = max(float((high - low).max()), 1.0)
        width, height = np.maximum(high - low + 2 * MARGIN * longer, LEAST_ASPECT * longer).tolist()
        width = max(width, 0.8 * height)
        x, y = ((low + high) / 2).tolist()
        return cls(x - width / 2, y + height / 2, width, height)

    def svg(self, point: Point) -> str:
        x, y = point[0] - self.left, self.top - point[1]
        return f"{round(WIDTH * x / self.width)} {round(WIDTH * y / self.width)}"

    def shares(self, point: Point) -> Point:
        """From the left and from the bottom."""
        return (point[0] - self.left) / self.width, 1 - (self.top - point[1]) / self.height


def site_map(summary: Summary, diagnosis: Diagnosis, looks: Mapping[str, str]) -> list[Html]:
    """`looks` gives each anchor's state as a class."""
    frame = SiteFrame(summary.settings.site_pose)
    places = summary.places
    arrows = [(places[move.anchor], frame.point(move.found)[:2]) for move in diagnosis.moved]
    arrows += [(places[one], places[other]) for one, other in diagnosis.swapped]
    tracks = {tag: record.trail for tag, record in summary.tags.items() if record.trail}
    truth = summary.accuracy.trail if summary.accuracy else Trail()
    view = _View.holding(
        [*places.values(), *(end for _, end in arrows)]
        + [point for trail in tracks.values() for point in trail.points()]
    )

    def strokes(lines: Sequence[Sequence[Point]], look: str) -> Html:
        path = "".join("M" + " ".join(map(view.svg, points)) for points in lines)
        return element("path", d=path, class_=look)

    def dots(points: Sequence[Point], look: str) -> Html:
        return element("path", d="".join(f"M{view.svg(p)}h.1" for p in points), class_=look)

    marks = [dots(summary.dots.points(), "dots faint"), strokes(truth.lines(), "line truth")]
    keys = []
    for number, (tag, trail) in enumerate(tracks.items()):
        look = f"tag{number % DRAWN_TAGS}"
        marks.append(strokes(trail.lines(), f"line {look}"))
        keys.append((look, f"track of '{tag}'" if len(summary.tags) > 1 else "track"))
    marks += [dots(summary.failures.points(), "dots fault"), strokes(arrows, "line dashed fault")]
    marks.append(dots([end for _, end in arrows[: len(diagnosis.moved)]], "dots big fault"))
    for shown, look, text in (
        (summary.dots.points(), "dot faint", "single cycles"),
        (truth.points(), "truth", "truth"),
        (summary.failures.points(), "dot fault", "tracked, but no position from the cycle"),
        (arrows, "dashed fault", "to where an anchor seems to be"),
    ):
        keys += [(look, text)] if shown else []

    xs = round_values(view.left, view.left + view.width, 8 if abs(view.left) < 1e4 else 3)
    ys = round_values(view.top - view.height, view.top, 6)
    grid = [((x, view.top), (x, view.top - view.height)) for x in xs]
    grid += [((view.left, y), (view.left + view.width, y)) for y in ys]
    drawing = element(
        "svg", strokes(grid, "grid"), marks,
        viewBox=f"0 0 {WIDTH} {WIDTH * view.height / view.width:.0f}",
        role="img", aria_label="The track over the anchors",
    )  # fmt: skip
    digits = max(len(f"{y:.9g}") for y in ys)
    style = f"--aspect:{view.width / view.height:.4f};--digits:{digits}"
    labels = _axis_labels(view, xs, ys), _pins(view, places, looks)
    caption = f"From above, in metres, in '{summary.settings.frame_id}'."
    plan = element("div", drawing, labels, class_="map", style=style)
    return [element("p", caption, class_="soft"), plan, legend(keys)]


def _axis_labels(view: _View, xs: Sequence[float], ys: Sequence[float]) -> Iterator[Html]:
    for axis, (name, edge, values) in enumerate((("x", "left", xs), ("y", "bottom", ys))):
        for value in values:
            style = f"{edge}:{view.shares((value, value))[axis]:.2%}"
            yield element("span", f"{value:.9g}".replace("-", "−"), class_=name, style=style)


def _pins(view: _View, places: Mapping[str, Point], looks: Mapping[str, str]) -> Iterator[Html]:
    # Anchors on one pole would hide each other's names, so later ones are set a line lower.
    taken: list[Point] = []
    for number, (anchor, place) in enumerate(places.items()):
        left, bottom = view.shares(place)
        label = None
        if len(places) <= MOST_LABELS or looks[anchor] == "fault":
            near = 0.03 * view.width
            row = sum(abs(place[0] - x) < 2 * near and abs(place[1] - y) < near for x, y in taken)
            side = "right" if left > 0.8 else "left"
            label = element("b", anchor, style=f"{side}:9px;top:{1.25 * row - 1.1:g}em")
            taken.append(place)
        yield element(
            "a", label, href=f"#anchor-{number}", class_=f"pin {looks[anchor]}", title=anchor,
            style=f"left:{left:.2%};bottom:{bottom:.2%}",
        )  # fmt: skip
