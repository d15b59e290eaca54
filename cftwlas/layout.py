"""The anchors and the settings, in the form that every cycle needs them."""

import math
import struct
from collections.abc import Sequence

import numpy as np

from cftwlas.records import Anchor, Vector
from cftwlas.settings import Settings
from cftwlas.solver.kernel import Array
from cftwlas.solver.model import TABLE_WIDTH

_ONE_LEVEL = 1.0  # m; anchors within this of the highest are on the ceiling with it


class Layout:
    """Where the tag's z is known, or there is none, `places` have their z relative to it."""

    def __init__(self, anchors: Sequence[Anchor], settings: Settings) -> None:
        self.settings = settings
        self.anchors = {anchor.id: anchor for anchor in anchors}
        in_space = all(anchor.z is not None for anchor in anchors)
        self.dims = 3 if in_space and settings.height is None else 2
        self.has_z = in_space or settings.height is not None
        self.height = settings.height or 0.0
        self.side = 1.0 if settings.tag_side == "above" else -1.0
        self.places: dict[str, Vector] = {
            a.id: (a.x, a.y, a.z - self.height if in_space and a.z is not None else 0.0)
            for a in anchors
        }
        farthest = min((self.side * place[2] for place in self.places.values()), default=0.0)
        # `tag_side` speaks only of these anchors: it says nothing of those on the floor.
        self.outermost = {
            name
            for name, place in self.places.items()
            if self.side * place[2] < farthest + _ONE_LEVEL
        }

    def distance(self, name: str, position: Sequence[float]) -> float:
        """From an anchor to a position in the anchors' frame."""
        x, y, z = self.places[name]
        return math.hypot(x - position[0], y - position[1], z + self.height - position[2])


def table_of(cells: list[float], width: int = TABLE_WIDTH) -> Array:
    """Rows for a kernel. Packing them takes half the time of np.array."""
    table = np.empty((len(cells) // width, width))
    struct.pack_into(f"{len(cells)}d", table, 0, *cells)  # type: ignore[arg-type]
    return table
