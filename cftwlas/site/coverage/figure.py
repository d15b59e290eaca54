"""Draws a coverage map."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font

from cftwlas.records import Anchor
from cftwlas.site.coverage.bounds import Coverage
from cftwlas.site.coverage.words import share_under

# The bands, as multiples of the target: blue below it and orange above.
_BANDS = np.array([0, 0.25, 0.35, 0.5, 0.7, 1, 1.5, 2, 3, 5])
_NO_FIX = "#bdbdbd"
_MAX_LABELS = 40  # more anchor names would hide the map
_PANEL_INCHES = 4.4
_log = logging.getLogger(__name__)


def draw(
    path: Path, result: Coverage, anchors: Sequence[Anchor], target: float, title: str
) -> None:
    area, layers = result.area, result.layers
    xs, ys = [anchor.x for anchor in anchors], [anchor.y for anchor in anchors]
    low = np.array([min(area.x_min, *xs), min(area.y_min, *ys)])
    high = np.array([max(area.x_max, *xs), max(area.y_max, *ys)])
    pad = 0.06 * (high - low).max()
    low, high = low - pad, high + pad
    figure, panels = _sheet(len(layers), float((high - low)[1] / (high - low)[0]))

    blues, oranges = np.linspace(0.75, 0.15, 5), np.linspace(0.2, 0.9, 5)
    colours = np.vstack([colormaps["Blues"](blues), colormaps["Oranges"](oranges)])
    norm = BoundaryNorm(_BANDS * target, len(colours), extend="max")
    for panel, (name, errors) in zip(panels, layers.items()):
        image = panel.imshow(
            np.ma.masked_invalid(errors),
            cmap=ListedColormap(colours).with_extremes(bad=_NO_FIX),
            norm=norm,
            origin="lower",
            extent=(area.x_min, area.x_max, area.y_min, area.y_max),
            interpolation="nearest",
        )
        share = f"{100 * share_under(errors, target):.0f} % under {target:g} m"
        panel.set_title(f"{name.capitalize()}: {share}", fontsize=10)
        panel.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="x (m)", ylabel="y (m)")
        mark(panel, anchors)
    label = "least RMS error (m); grey: no position"
    figure.colorbar(
        image, ax=panels, label=label, location="bottom", aspect=40, shrink=0.7, format="%.3g"
    )
    figure.suptitle(title, fontsize=10, wrap=True)
    figure.savefig(path, dpi=110)


def _sheet(count: int, aspect: float) -> tuple[Figure, list[Axes]]:
    """Panels side by side; for a long hall, one above the other."""
    if aspect < 0.45:
        shape, size = (count, 1), (10.0, count * (9 * aspect + 0.9) + 1.4)
    else:
        height = _PANEL_INCHES * min(aspect, 1.6)
        shape, size = (1, count), (max(count * (_PANEL_INCHES + 0.4), 6.5), height + 2.0)
    figure = Figure(figsize=size, constrained_layout=True)
    return figure, [figure.add_subplot(*shape, number + 1) for number in range(count)]


def mark(panel: Axes, anchors: Sequence[Anchor]) -> None:
    few = len(anchors) <= _MAX_LABELS
    xs, ys = [anchor.x for anchor in anchors], [anchor.y for anchor in anchors]
    panel.plot(xs, ys, "^", color="black", markeredgecolor="white", markersize=8 if few else 4)
    names: dict[tuple[float, float], list[str]] = {}
    for anchor in anchors if few else ():
        # An id is text: between two dollar signs Matplotlib would read it as a formula.
        names.setdefault((anchor.x, anchor.y), []).append(anchor.id.replace("$", r"\$"))
    for place, stacked in names.items():
        text, font = _legible(", ".join(stacked))
        label = panel.annotate(
            text,
            place,
            xytext=(0, 6),
            textcoords="offset points",
            ha="center",
            fontproperties=font,
            size=8,
        )
        label.set_in_layout(False)


def _legible(text: str) -> tuple[str, FontProperties]:
    """A text and a font that has all its letters. Matplotlib's own has no Chinese or Japanese."""
    usual = findfont(FontProperties())
    # The last resort has every letter, as a box.
    others = sorted(font.fname for font in fontManager.ttflist if "Last Resort" not in font.name)
    for path in (usual, *others):
        if not _lacking(path, text):
            return text, FontProperties() if path is usual else FontProperties(fname=path)
    _log.info("the map shows the codes of letters that no installed font has")
    codes = {ord(letter): f"<{ord(letter):X}>" for letter in _lacking(usual, text)}
    return text.translate(codes), FontProperties()


def _lacking(font_path: str, text: str) -> set[str]:
    try:
        font = get_font(font_path)
    except (OSError, RuntimeError):  # removed since Matplotlib listed it
        return set(text)
    return {letter for letter in text if letter != "\n" and not font.get_char_index(ord(letter))}
