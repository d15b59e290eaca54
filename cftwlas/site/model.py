"""The unknowns of a site, and the terms that tie them to what was measured.

    range = (1 + scale) · |antenna(t + lag) − anchor| + bias + offset + field + excess + noise

Each anchor has an offset. Its field is the error model's slow bias, on a grid over the floor,
since reflections repeat where the tag returns. The field is never written down. It is there so
that a thousand ranges from one corner do not count as a thousand.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cftwlas.results import Array, Flags, Indices
from cftwlas.site.drive import Drive
from cftwlas.site.locate import lengths
from cftwlas.site.solver import (
    Noise,
    Rows,
    Slope,
    State,
    Verdict,
    gaussian,
    prior,
    ranging,
    student,
)

WHITE = Noise("white", 0.1, 0.01)  # m, of one range
SLOW = Noise("slow", 0.05, 0.02, 0.05)  # m, of the field. A larger one would take in passers-by
ANY_SLOW = Noise("slow", 0.07, 0.045)  # the same, where all misfit must show in the sigmas
DELAYS = Noise("delays", 0.1, 0.04)  # m, of the anchors' offsets
LINK = Noise("link", 0.1, 0.005)  # m, the lasting error of a clear link between two anchors
AGILITY = Noise("agility", 0.8, 0.1)  # m/s/√s, of a tag's velocity
CLIMB = Noise("climb", 0.2, 0.003)  # m/√s, of its height
LEVEL = Noise("climb", 0.003, 0.003, 0.003)  # the same, on a floor
STRAY = Noise("stray", 0.05, 0.01, 0.15)  # m, of another localizer's path
SLIDE = Noise("slide", 0.03, 0.005)  # m/√m, of the wheels' steps
VEER = Noise("veer", 0.03, 0.003)  # rad/√rad, of their turns
NOISES = WHITE, SLOW, DELAYS, LINK, AGILITY, CLIMB, STRAY, SLIDE, VEER

TAPE_SIGMA_M = 0.01  # of a coordinate measured by hand
OFFSET_SIGMA_M = 0.1  # radios of one make differ by about this much
# An antenna's delay varies with direction, most of all with elevation, and that looks exactly like
# a shift of the anchor. How large a one, along x, y and z, in units of the slow error:
_PATTERN = np.array([0.5, 0.5, 2.0])
HEIGHT_SPREAD_M = 1.5  # of the anchors. It counts as two of them, so a tall site overrules it
_STRAY_MEMORY_S = 20.0
_LEAST_CELL_M, _CELLS_IN_RANGE = 0.7, 3.0


def start(anchors: Array, knots: int = 0, **values: Any) -> State:
    """A state with nothing learned. The path is x, y, z and yaw, and `height` adds to its z."""
    sizes = {"offsets": len(anchors), "path": (knots, 4), "lever": 2, "wheels": 4, "field": 1}
    state = {name: np.zeros(size) for name, size in sizes.items()}
    state |= {name: np.zeros(1) for name in ("bias", "scale", "lag", "height", "ceiling")}
    state["link_bias"] = np.zeros(1)
    state |= {noise.name: np.array([noise.usual]) for noise in NOISES}
    return changed(state, anchors=anchors, **values)


def changed(state: State, **values: Any) -> State:
    return {**state, **{name: np.array(value, float, ndmin=1) for name, value in values.items()}}


def plan(points: Array) -> Any:
    """x + iy, in which a turn is a product."""
    return points[..., 0] + 1j * points[..., 1]


def antenna(state: State, poses: Array) -> Array:
    place = plan(poses) + plan(state["lever"]) * np.exp(1j * poses[:, 3])
    return np.column_stack([place.real, place.imag, poses[:, 2] + state["height"]])


def heard_from(drive: Drive, state: State) -> Array:
    """Where the antenna was at each range."""
    before, share = drive.between(state["lag"][0])
    path = state["path"]
    return antenna(state, path[before] + share[:, None] * (path[before + 1] - path[before]))


class Grid(NamedTuple):
    """Where each range lies in its anchor's field."""

    nodes: Indices  # (4, n) the corners of its cell
    shares: Array  # (4, n)
    looks: Indices  # (N,) the cells from which each anchor was heard

    @classmethod
    def under(cls, drive: Drive, state: State) -> "Grid":
        """A farther anchor's cells are larger."""
        size = len(state["anchors"])
        total = np.bincount(drive.anchor, np.abs(drive.ranges - state["bias"]), size)
        side = np.maximum(
            total / np.maximum(drive.counts(size), 1) / _CELLS_IN_RANGE, _LEAST_CELL_M
        )
        places = heard_from(drive, state)[:, :2]
        cells, inside = np.divmod(
            (places - np.median(places, axis=0)) / side[drive.anchor, None], 1
        )
        corners = np.array([(0, 0), (0, 1), (1, 0), (1, 1)])[:, None]
        shares = 1.5 * np.where(corners, inside, 1 - inside).prod(axis=2)  # squares of about 1
        keys = drive.anchor + size * plan(cells + corners)
        nodes = np.unique(keys, return_inverse=True)[1].reshape(keys.shape)
        own = drive.anchor[np.unique(keys[0], return_index=True)[1]]
        return cls(nodes, shares, np.bincount(own, None, size))


def field(state: State, noise: Noise = SLOW, loss: Any = gaussian) -> Rows:
    slopes = [("field", np.arange(len(state["field"])), 1.0)]
    return Rows(-state["field"], state["slow"], slopes, loss, noise)


wide_field = partial(field, noise=ANY_SLOW, loss=student)


def offsets(state: State) -> Rows:
    return prior("offsets", state["delays"], loss=student)(state)._replace(noise=DELAYS)


def ranges(drive: Drive, grid: Grid | None, state: State) -> Rows:
    before, share = drive.between(state["lag"][0])
    path, anchor = state["path"], drive.anchor
    step = path[before + 1] - path[before]
    poses = path[before] + share[:, None] * step
    gaps = antenna(state, poses) - state["anchors"][anchor]
    distance = lengths(gaps) + 1e-9
    unit = (1 + state["scale"]) * gaps / distance[:, None]
    ahead = plan(unit) * np.exp(-1j * poses[:, 3])  # the same direction, on the robot
    by_pose = [*unit.T, (ahead * plan(state["lever"]).conjugate()).imag]
    rate = (np.transpose(by_pose) * step).sum(axis=1) / np.diff(drive.knots)[before]
    slopes: list[Slope] = [
        ("bias", 0, 1.0), ("offsets", anchor, 1.0), ("scale", 0, distance), ("lag", 0, rate),
        ("lever", 0, ahead.real), ("lever", 1, ahead.imag), ("height", 0, unit[:, 2]),
        *(("anchors", 3 * anchor + k, -unit[:, k]) for k in range(3)),
        *(("path", 4 * before + k, (1 - share) * by_pose[k]) for k in range(4)),
        *(("path", 4 * before + 4 + k, share * by_pose[k]) for k in range(4)),
    ]  # fmt: skip
    expected = (1 + state["scale"]) * distance + state["bias"] + state["offsets"][anchor]
    if grid:
        expected += (state["field"][grid.nodes] * grid.shares).sum(axis=0)
        slopes += [("field", at, by) for at, by in zip(grid.nodes, grid.shares)]
    heights = ("anchors", 3 * anchor + 2), ("path", 4 * before + 2), ("height", 0 * anchor)
    bends = [(name, at, 1 / distance) for name, at in heights]
    loss = partial(ranging, share=drive.blocked)
    return Rows(drive.ranges - expected, state["white"], slopes, loss, WHITE, bends)


def pattern(state: State) -> Array:
    """The (3, 3) covariance of an anchor that no residual shows."""
    return np.diag(np.square(_PATTERN * max(float(state["slow"][0]), ANY_SLOW.least)))


def ceiling(state: State) -> Rows:
    """Ranges say little of heights, and a fit would bend the site to make room for a long one."""
    z = state["anchors"][:, 2]
    slopes = [("anchors", 3 * np.arange(len(z)) + 2, 1.0), ("ceiling", 0, -1.0)]
    return Rows(state["ceiling"] - z, HEIGHT_SPREAD_M, slopes, _pooled)


def _pooled(residual: Array, variance: float) -> Verdict:
    """Gaussian, with the variance that the residuals and two usual ones suggest together."""
    count = len(residual)
    pooled = (residual @ residual + 2 * variance) / (count + 2)
    cost = np.full(count, (0.5 + 1 / count) * np.log(pooled))
    return gaussian(residual, pooled)._replace(cost=cost)


def _along(path: Array, axes: Sequence[int], *parts: tuple[Indices, Any]) -> tuple[Array, Any]:
    """Minus a weighted sum of knots, along each of these axes in turn, with its slopes."""
    slopes = [
        ("path", np.concatenate([4 * at + k for k in axes]), np.tile(by + 0.0 * at, len(axes)))
        for at, by in parts
    ]
    return np.asarray(-sum(path.flat[at] * by for _, at, by in slopes)), slopes


def smooth(drive: Drive, unheld: Flags, state: State) -> Rows:
    """A tag's velocity changes little from knot to knot, where nothing else holds its path."""
    at = np.flatnonzero((drive.run[2:] == drive.run[:-2]) & (unheld[2:] | unheld[:-2]))
    spans = np.diff(drive.knots)
    early, late = 1 / spans[at], 1 / spans[at + 1]
    parts = (at, early), (at + 1, -early - late), (at + 2, late)
    residual, slopes = _along(state["path"], (0, 1), *parts)
    sigma = state["agility"] * np.tile(np.sqrt((spans[at] + spans[at + 1]) / 2), 2)
    # In the radios' metres. In the site's, a large scale would make the path seem smoother.
    slopes = [(name, k, by * (1 + state["scale"])) for name, k, by in slopes]
    slopes.append(("scale", 0, -residual))
    return Rows(residual * (1 + state["scale"]), sigma, slopes, noise=AGILITY)


def climbing(drive: Drive, noise: Noise, state: State) -> Rows:
    """And so does its height."""
    at = np.flatnonzero(drive.run[1:] == drive.run[:-1])
    residual, slopes = _along(state["path"], (2,), (at, -1.0), (at + 1, 1.0))
    return Rows(residual, state["climb"] * np.sqrt(np.diff(drive.knots)[at]), slopes, noise=noise)


def follows(knots: Array, truth: Array, state: State) -> Rows:
    """The path strays slowly from another localizer's (K, 2), which has NaN in its gaps."""
    at = np.flatnonzero(np.isfinite(truth).all(axis=1))
    kept = np.exp(-np.diff(knots[at], prepend=-np.inf) / _STRAY_MEMORY_S)
    axes = range(truth.shape[1])
    residual, slopes = _along(state["path"], axes, (at, 1.0), (np.roll(at, 1), -kept))
    residual += (truth[at] - kept[:, None] * truth[np.roll(at, 1)]).T.ravel()
    sigma = state["stray"] * np.tile(np.sqrt(1 - kept**2), len(axes))
    return Rows(residual, sigma, slopes, student, STRAY)
