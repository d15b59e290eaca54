"""Charts over time. The drawing is SVG that stretches; labels are HTML, and keep their size."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from cftwlas.results import Array
from cftwlas.site.report.markup import Child, Html, element
from cftwlas.site.report.series import Series, bin_width

SIZE = 1000  # of the drawing, each way, in SVG units


@dataclass(frozen=True)
class TimeAxis:
    width: float  # s, of a bin
    bins: int

    @classmethod
    def over(cls, span_s: float, period_s: float) -> "TimeAxis":
        """Bins hold two cycles at least, so that an empty one means silence."""
        width = bin_width(span_s, 2 * period_s)
        return cls(width, int(span_s / width) + 1)

    def of(self, series: Series) -> Array:
        return series.binned(self.width, self.bins)

    def x(self, edge: float) -> int:
        return round(SIZE * edge / self.bins)

    def ticks(self) -> list[tuple[float, str]]:
        span = self.width * self.bins
        unit, size = ("h", 3600) if span > 10800 else ("min", 60) if span > 300 else ("s", 1)
        return [(t * size / span, f"{t:g}\u00a0{unit}") for t in round_values(0, span / size, 5)]


@dataclass(frozen=True)
class Scale:
    low: float
    high: float

    @classmethod
    def around(cls, values: Array, least_span: float, from_zero: bool = False) -> "Scale":
        """Holds the values with a margin, but for a few that would flatten all the rest."""
        finite = values[np.isfinite(values)]
        low, high = np.percentile(finite, (1, 99)).tolist() if finite.size else (0.0, 0.0)
        low = 0.0 if from_zero else low
        margin = max((high - low) * 0.15, (least_span - high + low) / 2)
        return cls(0.0, high + 2 * margin) if from_zero else cls(low - margin, high + margin)

    def share(self, value: float) -> float:
        return min(max((value - self.low) / (self.high - self.low), 0.0), 1.0)

    def y(self, value: float) -> int:
        return round(SIZE * (1 - self.share(value)))


def round_step(least: float) -> float:
    """The next of 1, 2, 5, 10, 20 and so on."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least * (1 - 1e-9))


def round_values(low: float, high: float, most: int) -> list[float]:
    step = round_step((high - low) / most)
    return [
        n * step for n in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    ]


def _runs(values: Array) -> list[list[int]]:
    """The stretches of bins that hold a value."""
    groups = groupby(range(len(values)), lambda index: bool(np.isfinite(values[index])))
    return [list(run) for filled, run in groups if filled]


def _outline(axis: TimeAxis, scale: Scale, values: Array, run: list[int]) -> list[str]:
    stops = [(run[0], run[0]), *((index + 0.5, index) for index in run), (run[-1] + 1, run[-1])]
    return [f"{axis.x(edge)} {scale.y(values[index])}" for edge, index in stops]


def line(axis: TimeAxis, scale: Scale, values: Array, look: str) -> Html:
    path = "".join("M" + " ".join(_outline(axis, scale, values, run)) for run in _runs(values))
    return element("path", d=path, class_=f"line {look}")


def spread(axis: TimeAxis, scale: Scale, mean: Array, low: Array, high: Array) -> list[Html]:
    """A line of means, in a band from the least to the greatest."""
    outlines = (
        _outline(axis, scale, high, run) + _outline(axis, scale, low, run)[::-1]
        for run in _runs(high)
    )
    band = element("path", d="".join(f"M{' '.join(o)}Z" for o in outlines), class_="band main")
    return [band, line(axis, scale, mean, "main")]


def dots(axis: TimeAxis, scale: Scale, values: Array, look: str) -> Html:
    filled = np.flatnonzero(np.isfinite(values)).tolist()
    path = "".join(f"M{axis.x(index + 0.5)} {scale.y(values[index])}h.01" for index in filled)
    return element("path", d=path, class_=f"dots {look}")


def bars(axis: TimeAxis, scale: Scale, low: Array, high: Array, look: str) -> Html:
    path = "".join(
        f"M{axis.x(i)} {scale.y(low[i])}V{scale.y(high[i])}H{axis.x(i + 1)}V{scale.y(low[i])}Z"
        for i in np.flatnonzero(high > low).tolist()
    )
    return element("path", d=path, class_=f"bars {look}")


def legend(entries: Iterable[tuple[str, str]]) -> Html:
    """Pairs of a look and its meaning."""
    keys = (element("li", element("i", class_=look), text) for look, text in entries)
    return element("ul", keys, class_="legend")


def chart(axis: TimeAxis, scale: Scale, marks: Sequence[Child], label: str, size: str = "") -> Html:
    levels, times = round_values(scale.low, scale.high, 4), axis.ticks()
    grid = "".join(f"M0 {scale.y(level)}H{SIZE}" for level in levels)
    drawing = element(
        "svg", element("path", d=grid, class_="grid"), marks,
        viewBox=f"0 0 {SIZE} {SIZE}", preserveAspectRatio="none", role="img", aria_label=label,
    )  # fmt: skip
    heights = (
        element("span", f"{level:.6g}".replace("-", "−"), class_="y",
                style=f"bottom:{scale.share(level):.1%}")
        for level in levels
    )  # fmt: skip
    moments = (element("span", text, class_="x", style=f"left:{at:.1%}") for at, text in times)
    return element("div", drawing, heights, moments, class_=f"chart {size}".strip())
