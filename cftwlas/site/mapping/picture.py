"""A map from above: the path, and each anchor with its ellipse."""

import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from cftwlas.site.coverage.figure import mark
from cftwlas.site.mapping.result import SiteMap
from cftwlas.site.scoring import ELLIPSE_95

_INCHES = 9.0
_SEEN = 0.02  # of the site's size: ellipses are enlarged until the largest reaches this far


def draw(path: Path, site: SiteMap, title: str) -> None:
    places = np.array([anchor[1:3] for anchor in site.anchors])
    width, depth = np.ptp(np.vstack([places, site.path[:, :2]]), axis=0)
    size = _INCHES, _INCHES * min(max(depth / width, 0.3), 1.0) + 1.2
    figure = Figure(figsize=size, constrained_layout=True)
    panel = figure.add_subplot(xlabel="x (m)", ylabel="y (m)", title=title.replace("$", r"\$"))
    panel.plot(*site.path[:, :2].T, color="tab:blue", linewidth=1, label="the tag's path")
    panel.plot(*site.path[0, :2], "o", color="tab:blue", label="its start")
    variances, axes = np.linalg.eigh(site.covariances[:, :2, :2])
    reaches = np.sqrt(ELLIPSE_95 * np.abs(variances))
    zoom = next(k for k in (1, 2, 5, 10, 20, 50) if k * reaches.max() > _SEEN * width or k == 50)
    for place, reach, (x, y) in zip(places, 2 * zoom * reaches, axes[:, :, 0]):
        angle = math.degrees(math.atan2(y, x))
        ellipse = panel.add_patch(Ellipse(place, *reach, angle=angle, color="orange", alpha=0.5))
    ellipse.set_label("95 % ellipses" + (f", drawn {zoom} times as large" if zoom > 1 else ""))
    mark(panel, site.anchors)
    panel.set_aspect("equal", "datalim")
    panel.margins(0.06)
    panel.grid(alpha=0.3)
    panel.legend(loc="upper center", bbox_to_anchor=(0.5, -0.6 / size[1]), ncol=3, frameon=False)
    figure.savefig(path, dpi=110)
