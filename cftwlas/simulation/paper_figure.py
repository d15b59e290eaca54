"""The paper's figure of error over SNR, with the three quantities that it leaves out."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from cftwlas.simulation.paper import PARTS

_LABELS = {
    "position": "position RMSE (m)",
    "offset": "clock offset RMSE (m)",
    "velocity": "velocity RMSE (m/s)",
    "drift": "clock drift RMSE (m/s)",
}
# Curves that reach the bound lie on top of each other, so each has a mark that shows through.
_STYLES: tuple[dict[str, Any], ...] = (
    {"color": "black", "linewidth": 1.2, "zorder": 5},
    {"color": "#d55e00", "marker": "s", "markersize": 8, "fillstyle": "none"},
    {"color": "#0072b2", "marker": "o", "markersize": 4, "zorder": 4},
    {"color": "#009e73", "marker": "+", "markersize": 9, "linestyle": "--"},
    {"color": "#cc79a7", "marker": "x", "markersize": 7, "linestyle": ":"},
)
# Wild runs can put a curve many decades up, which would flatten all the others.
_HEADROOM = 10.0


def draw(sweep: Mapping[int, dict[str, dict[str, float]]], runs: int, path: Path) -> None:
    """`sweep` holds the result of `errors_at` for each SNR."""
    figure = Figure(figsize=(10, 7.5), dpi=110, constrained_layout=True)
    figure.suptitle(
        f"Eight anchors round an 800 m square, {runs:,} runs a point. "
        "Marks on the top edge are off the scale."
    )
    for number, part in enumerate(PARTS, 1):
        axes = figure.add_subplot(2, 2, number)
        bounds = [point["CRLB"][part] for point in sweep.values()]
        top = _HEADROOM * max(bounds)
        for curve, style in zip(next(iter(sweep.values())), _STYLES):
            errors = [min(point[curve][part], top) for point in sweep.values()]
            options = {"label": curve, "linewidth": 1.0, "clip_on": False, **style}
            axes.semilogy(list(sweep), errors, **options)
        axes.set_ylim(0.5 * min(bounds), top)
        axes.set(xlabel="SNR (dB)", ylabel=_LABELS[part])
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.3)
    figure.axes[0].legend(loc="lower left", fontsize=8)
    figure.savefig(path, format="png")
