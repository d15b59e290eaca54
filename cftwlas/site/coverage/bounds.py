"""The least error that one cycle can have, over the floor of a site: the Cramér-Rao bound."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cftwlas.records import MAX_ANSWERS, Anchor
from cftwlas.results import Array, Flags
from cftwlas.settings import Settings
from cftwlas.solver.api import crlb

MIN_ANCHORS = 3  # with two, a position and its mirror image fit alike
SLOT_S = 0.002  # between answers, as on DW1000 radios; the bound hardly depends on it
NETWORK_SYNC_SIGMA = 0.07  # m; of a clock on network time, as recorded among eight anchors
_CELLS = 12_000
_CHUNK = 500


class Area(NamedTuple):
    x_min: float
    y_min: float
    x_max: float
    y_max: float


class Radio(NamedTuple):
    reach: float = np.inf  # m
    most: int = MAX_ANSWERS  # anchors in a cycle; the nearest are taken
    mode: str = "two_way"  # or "uplink", "downlink", "differences"

    @property
    def one_way(self) -> bool:
        return self.mode != "two_way"

    @property
    def least(self) -> int:
        """Anchors for a position. One-way packets spend one on the tag's clock."""
        return MIN_ANCHORS + self.one_way


class Bounds(NamedTuple):
    """RMS errors in metres at each point; infinite where there is no position."""

    horizontal: Array
    vertical: Array  # NaN on a 2D site
    at_known_height: Array  # the horizontal error when the solver is given the height
    anchors: Array  # how many answer
    width: Array  # m, the RMS distance of those from their best line, seen from above


@dataclass(frozen=True)
class Coverage:
    area: Area
    radio: Radio
    height: float | None  # None on a 2D site
    x: Array  # (columns,) centres of the cells
    y: Array  # (rows,)
    bounds: Bounds  # each (rows, columns)

    @property
    def layers(self) -> dict[str, Array]:
        """The errors that apply to this site, by their names in words."""
        layers = {"horizontal": self.bounds.horizontal}
        if self.height is not None:
            layers["vertical"] = self.bounds.vertical
            layers["horizontal, height known"] = self.bounds.at_known_height
        return layers


def places_of(anchors: Sequence[Anchor]) -> Array:
    return np.array([(anchor.x, anchor.y, anchor.z or 0.0) for anchor in anchors], float)


def area_around(anchors: Sequence[Anchor]) -> Area:
    """The anchors' bounding box, widened where they stand in a line."""
    plan = places_of(anchors)[:, :2]
    low, high = plan.min(axis=0), plan.max(axis=0)
    pad = np.maximum(max(0.1 * (high - low).max(), 1.0) - (high - low), 0) / 2
    return Area(*(low - pad).tolist(), *(high + pad).tolist())


def uses_ranges(settings: Settings) -> bool:
    """Whether the settings are those of a system in which only the ranges tell the position."""
    return (
        settings.anchor_clocks == "free_running" or settings.range_sigma != Settings().range_sigma
    )


def range_sigma(settings: Settings) -> float:
    """The error of one range: the radio's own, or the mean of a request's and a response's."""
    if settings.range_sigma != Settings().range_sigma:
        return settings.range_sigma
    return float(np.hypot(settings.request_sigma, settings.response_sigma) / 2)


def sync_sigma(settings: Settings) -> float:
    """The error of an anchor's clock, which network time has even where none is set."""
    return settings.anchor_sync_sigma or NETWORK_SYNC_SIGMA * (settings.anchor_clocks == "network")


def arrival_sigma(settings: Settings, radio: Radio) -> float:
    """The error of a one-way time of arrival: a blink is a request, and a beacon a response."""
    return settings.request_sigma if radio.mode == "uplink" else settings.response_sigma


def coverage(
    anchors: Sequence[Anchor],
    settings: Settings,
    area: Area,
    height: float | None,
    radio: Radio,
    progress: Callable[[float], object] = lambda share: None,
) -> Coverage:
    width, depth = area.x_max - area.x_min, area.y_max - area.y_min
    columns = int(np.clip(round(np.sqrt(_CELLS * width / depth)), 10, _CELLS // 10))
    rows = _CELLS // columns
    x = area.x_min + (np.arange(columns) + 0.5) * width / columns
    y = area.y_min + (np.arange(rows) + 0.5) * depth / rows
    points = np.stack(np.broadcast_arrays(x, y[:, None], height or 0.0), axis=-1).reshape(-1, 3)
    parts = []
    for first in range(0, len(points), _CHUNK):
        parts.append(bounds_at(anchors, points[first : first + _CHUNK], settings, radio))
        progress((first + _CHUNK) / len(points))
    bounds = Bounds(*(np.concatenate(layer).reshape(rows, columns) for layer in zip(*parts)))
    return Coverage(area, radio, height, x, y, bounds)


def bounds_at(anchors: Sequence[Anchor], points: Array, settings: Settings, radio: Radio) -> Bounds:
    """At (P, 3) points, for a tag at rest whose anchors answer in the order of their file."""
    places = places_of(anchors)
    distances = np.linalg.norm(points[:, None] - places, axis=-1)
    heard = np.zeros(distances.shape, bool)
    np.put_along_axis(heard, np.argsort(distances, kind="stable")[:, : radio.most], True, axis=1)
    heard &= distances <= radio.reach
    counts = heard.sum(axis=1)
    # On a large site, most anchors are far from all of these points.
    near = heard.any(axis=0) | (np.arange(len(places)) == 0)
    places, heard = places[near] - points[0], heard[:, near]
    points = points - points[0]
    own = np.array([anchor.sigma for anchor in anchors])[near]

    def variances(height: float | None) -> Array:
        if radio.one_way:
            sigmas = np.where(own > 0, own * np.sqrt(2), arrival_sigma(settings, radio))
            weights = heard / np.hypot(sigmas, sync_sigma(settings))
            found = _range_variances(places, points, weights, height, unknown_clock=True)
        elif uses_ranges(settings):
            weights = heard / np.where(own > 0, own, range_sigma(settings))
            found = _range_variances(places, points, weights, height, unknown_clock=False)
        else:
            found = _exchange_variances(places, points, heard, own, settings, height)
        return np.where(counts[:, None] >= radio.least, found, np.inf)

    level = np.sqrt(variances(0.0)[:, :2].sum(axis=1))
    width = _widths(places, heard)
    if anchors[0].z is None:
        return Bounds(level, np.full(len(points), np.nan), level, counts.astype(float), width)
    free = variances(None)
    # In the anchors' own plane the ranges say nothing of z, and z takes nothing from x and y.
    in_plane = ~(heard & (np.abs(places[:, 2]) > 1e-3)).any(axis=1)
    horizontal = np.where(in_plane, level, np.sqrt(free[:, :2].sum(axis=1)))
    return Bounds(horizontal, np.sqrt(free[:, 2]), level, counts.astype(float), width)


def _exchange_variances(
    places: Array,
    points: Array,
    heard: Flags,
    own: Array,
    settings: Settings,
    height: float | None,
) -> Array:
    """The paper's bound, in which the tag's clock and velocity are unknown too."""
    bound = crlb(
        places,
        points,
        np.zeros(3),
        np.where(heard, SLOT_S * heard.cumsum(axis=1), np.nan),
        np.where(own > 0, own * np.sqrt(2), settings.request_sigma),
        np.where(own > 0, own * np.sqrt(2), settings.response_sigma),
        height=height,
        speed_sigma=settings.speed_sigma,
        anchor_sync_sigma=sync_sigma(settings),
    )
    return np.diagonal(bound, axis1=1, axis2=2)[:, :3]


def _range_variances(
    places: Array, points: Array, weights: Array, height: float | None, unknown_clock: bool
) -> Array:
    """The bound with the velocity and the drift known. `weights` are 1/σ, or 0 if not heard."""
    offsets = points[:, None] - places
    directions = offsets / np.maximum(np.linalg.norm(offsets, axis=-1, keepdims=True), 1e-9)
    if unknown_clock:  # it takes up whatever all anchors would see alike
        shares = weights**2 / np.maximum((weights**2).sum(axis=1, keepdims=True), 1e-300)
        directions = directions - shares[:, None] @ directions
    rows = (directions * weights[..., None])[..., : 3 if height is None else 2]
    values, vectors = np.linalg.eigh(rows.transpose(0, 2, 1) @ rows)
    observed = values[:, :1] > 1e-12 * values[:, -1:]
    variances = (vectors**2 / np.where(observed, values, 1.0)[:, None]).sum(axis=2)
    return np.where(observed, variances, np.inf)


def _widths(places: Array, heard: Flags) -> Array:
    shares = heard / np.maximum(heard.sum(axis=1, keepdims=True), 1)
    offsets = places[:, :2] - (shares @ places[:, :2])[:, None]
    scatter = (offsets * shares[..., None]).transpose(0, 2, 1) @ offsets
    widths: Array = np.sqrt(np.maximum(np.linalg.eigvalsh(scatter)[:, 0], 0))
    return widths
