"""The files that Nav2 needs beside the localizer's: its parameters, and a map."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from cftwlas.files.parameters import resolve_path
from cftwlas.records import Anchor
from cftwlas.settings import Settings
from cftwlas.view.scene import places_of

_STOCK = "package://nav2_bringup/params/nav2_params.yaml"
_CHANGES = "package://cftwlas_ros/config/nav2.yaml"
_MARGIN_M, _CELL_M, _MOST_CELLS = 2.0, 0.05, 2000  # the last along a side
_FREE = b"\xfe"


def default_parameters(settings: Settings, odom_topic: str) -> dict[str, Any]:
    """The installed release's own, so that its plugins' names hold, with our changes."""
    stock, changes = (
        yaml.safe_load(resolve_path(name).read_bytes()) for name in (_STOCK, _CHANGES)
    )
    frames = {
        "map": settings.frame_id,
        "odom": settings.odom_frame_id,
        **dict.fromkeys(("base_link", "base_footprint"), settings.base_frame_id),
    }

    def fitted(name: str, value: Any) -> Any:
        if isinstance(value, dict):
            return {key: fitted(key, inner) for key, inner in value.items()}
        if name.endswith(("_frame", "_frame_id")):
            return frames.get(value, value)
        if name == "footprint_topic":  # which Nav2 gives with a slash, and so in no namespace
            return value.lstrip("/")
        return odom_topic if name == "odom_topic" else value

    stock["controller_server"]["ros__parameters"]["odom_topic"] = odom_topic
    return dict(fitted("", _merged(stock, changes)))


def _merged(under: Any, over: Any) -> Any:
    """Another plugin takes none of the values of the one that it replaces."""
    if not (isinstance(under, dict) and isinstance(over, dict)) or "plugin" in over:
        return over
    return under | {name: _merged(under.get(name), value) for name, value in over.items()}


def write_empty_map(folder: Path, anchors: Sequence[Anchor], settings: Settings) -> Path:
    """Free floor around the anchors. Returns the path of its YAML file."""
    places = np.array([*places_of(anchors, settings).values()])[:, :2]
    corner, size = places.min(axis=0) - _MARGIN_M, np.ptp(places, axis=0) + 2 * _MARGIN_M
    cell = max(_CELL_M, float(size.max()) / _MOST_CELLS)
    width, height = (math.ceil(side / cell) for side in size)
    (folder / "map.pgm").write_bytes(b"P5 %d %d 255\n" % (width, height) + _FREE * width * height)
    described = {"image": "map.pgm", "resolution": cell, "origin": [*corner.tolist(), 0.0]}
    described |= {"negate": 0, "occupied_thresh": 0.65, "free_thresh": 0.25}
    (folder / "map.yaml").write_text(yaml.safe_dump(described), encoding="utf-8")
    return folder / "map.yaml"
