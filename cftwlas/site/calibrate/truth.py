"""A truth file as the fit wants it: by tag, and in the anchors' frame."""

from collections.abc import Sequence

import numpy as np

from cftwlas.estimator.site_frame import SiteFrame
from cftwlas.files.truth import Truth
from cftwlas.settings import Settings
from cftwlas.site.calibrate.drive import TruthAt


def truth_on_site(truth: Truth, settings: Settings, own_tag: str) -> TruthAt:
    """A truth that names no tag is that of `own_tag` alone."""
    frame = SiteFrame(settings.site_pose)
    origin = np.array(frame.point((0.0, 0.0, 0.0)))
    axes = np.array([frame.point((x, y, z)) for x, y, z in np.eye(3)]) - origin

    def at(tag: str, time: float) -> Sequence[float]:
        if tag != own_tag and not truth.names(tag):
            return np.nan, np.nan, np.nan
        offset = truth.at(time, tag) - origin
        x, y, z = axes @ (offset[0], offset[1], np.nan_to_num(offset[2]))
        return x, y, z if np.isfinite(offset[2]) else np.nan

    return at
