"""All that was measured on a site, as one least-squares problem. Each tool chooses what is free."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from cftwlas.estimator.error_model import UNCALIBRATED_SIGMA_M
from cftwlas.results import Array, Flags, Indices
from cftwlas.site import model, wheels
from cftwlas.site.drive import KNOT_S, Drive
from cftwlas.site.links import Links
from cftwlas.site.locate import lengths, locate, rivals
from cftwlas.site.solver import Fit, Noise, State, Term, prior, student
from cftwlas.site.truths import TruthAt

LOOSE_SCALE = 0.03  # the sigma of the radios' scale, where something else gives lengths
SAME_PATH_M = 0.3
_LOOKS = 64  # ranges that place an anchor afresh
_LIFT_M = 0.05
_PIECE_S = 2.0
_OUTLIER_SIGMAS = 4.0
_ERRATIC_SHARE = 0.15  # of an anchor's ranges far off, beyond a typical one's
_POOLED_RANGES = 10.0  # an anchor that is seldom checked borrows this many from the others
_UNSET_DELAY_M = 50.0  # no tag stays this far from every anchor


class Errors(NamedTuple):
    """Of each anchor's ranges."""

    sigma: Array  # of one, with its slow part, outliers aside
    outliers: Array  # their share

    @property
    def erratic(self) -> Flags:
        """Obstructed, most likely."""
        noisy = self.sigma > max(2 * np.median(self.sigma), 0.2)
        return np.asarray(noisy | (self.outliers > _ERRATIC_SHARE + np.median(self.outliers)))


@dataclass(frozen=True)
class Problem:
    drive: Drive
    links: Links | None = None
    odometry: wheels.Odometry | None = None
    truth: TruthAt | None = None
    climbs: Noise | None = None  # how the path's height varies, where that is to be found
    scale_sigma: float = 0.0  # zero takes the radios' lengths as about right
    lifted: bool = False  # whether the antenna may be over the truth's path
    priors: Mapping[str, Term] = field(default_factory=dict)

    def on(self, drive: Drive) -> "Problem":
        return replace(self, drive=drive)

    def given(self, **priors: Term) -> "Problem":
        return replace(self, priors={**self.priors, **priors})

    def among(self, anchors: Flags) -> "Problem":
        """Without what was measured of the other anchors."""
        links = self.links
        if links:
            kept = anchors[links.first] & anchors[links.second]
            links = Links._make(values[kept] for values in links)
        return replace(self, drive=self.drive.part(anchors[self.drive.anchor]), links=links)

    @cached_property
    def true_path(self) -> Array:
        drive, path = self.drive, np.full((len(self.drive.knots), 4), np.nan)
        for run, (tag, _) in enumerate(drive.runs):
            if self.truth:
                path[drive.run == run] = self.truth(tag, drive.stamps[drive.run == run])
        return path

    @property
    def spare(self) -> Indices:
        """How many ranges each knot has beyond those that its place takes."""
        unknown = np.isnan(self.true_path[:, :3]).sum(axis=1)
        return np.asarray(np.isfinite(self.drive.cycles[1]).sum(axis=1) - unknown)

    def start(self, anchors: Array) -> State:
        """With radios whose antenna delay was never set, the nearest approach is taken as short."""
        shortest, longest = np.percentile(self.drive.ranges, (1, 99))
        bias = shortest - 0.15 * (longest - shortest) if shortest > _UNSET_DELAY_M else 0.0
        return model.start(anchors, len(self.drive.knots), bias=bias, white=self.drive.sigma)

    def fit(self, state: State, rough: bool = False, **free: Any) -> Fit:
        """The path is free, and so are the radios' errors: of a `rough` fit, only their bias."""
        drive, grid = self.drive, None if rough else model.Grid.under(self.drive, state)
        terms: dict[str, Term] = {
            "ranges": partial(model.ranges, drive, grid),
            "bias": prior("bias", UNCALIBRATED_SIGMA_M, loss=student),
        }
        moves: dict[str, Any] = {"bias": True}
        if grid:
            # Light keeps its speed. What looks like a scale is a slow error that grows with range.
            reach = float(np.median(drive.ranges - state["bias"]))
            scale = self.scale_sigma or min(model.ANY_SLOW.least / max(reach, 1e-3), LOOSE_SCALE)
            terms["offsets"] = model.offsets
            terms |= {"field": model.field, "scale": prior("scale", scale)}
            moves |= dict.fromkeys(("offsets", "field", "scale"), True)
            state = model.changed(state, field=np.zeros(grid.nodes.max() + 1))
        if self.lifted:
            terms["height"], moves["height"] = prior("height", _LIFT_M, loss=student), True
        if self.links:
            terms["links"] = self.links.rows
            terms["link_bias"] = prior("link_bias", UNCALIBRATED_SIGMA_M, loss=student)
            moves["link_bias"] = True

        path = np.tile(
            [True, True, bool(self.climbs), self.odometry is not None], (len(drive.knots), 1)
        )
        path[:, 2] &= np.isnan(self.true_path[:, 2])
        if self.odometry:
            steps = self.odometry.steps(drive.stamps)
            terms |= {"rolls": partial(wheels.rolls, steps), "turns": partial(wheels.turns, steps)}
            terms["wheels"], moves["wheels"] = prior("wheels", wheels.WHEEL_SIGMAS), True
            path[0] = False  # which fixes the frame
        else:
            terms["smooth"] = partial(model.smooth, drive, np.isnan(self.true_path[:, 0]))
        if np.isfinite(self.true_path[:, 0]).any():
            terms["follows"] = partial(model.follows, drive.knots, self.true_path[:, :2])
        if self.climbs:
            terms["climbing"] = partial(model.climbing, drive, self.climbs)
        return Fit({**terms, **self.priors}, state, {**moves, "path": path, **free})

    def located(self, state: State, among: Flags, free_z: bool = False) -> tuple[Array, float]:
        """Each knot's place by these anchors alone, NaN with fewer than three; and their misfit."""
        anchor, ranges = self.drive.cycles
        ranges = np.where(among[anchor], ranges - state["bias"] - state["offsets"][anchor], np.nan)
        ranges /= 1 + state["scale"]
        heights = state["path"][:, 2] + state["height"]
        free = free_z & np.isnan(self.true_path[:, 2])
        points = np.nan_to_num(state["anchors"])[anchor]
        places, costs = locate(points, ranges, heights, 2 * state["white"][0], free)
        places = median_filter(places, (3, 1), mode="mirror") - [0, 0, state["height"][0]]
        places[np.isfinite(ranges).sum(axis=1) < 3] = np.nan
        return places, float(costs.sum())

    def sample(self, state: State, rows: Flags, most: int) -> tuple["Problem", State]:
        """Pieces of the drive that hold about so many of these ranges, with their path."""
        drive, pieces = self.drive, np.floor(self.drive.times / _PIECE_S)
        chosen = np.unique(pieces[rows])
        chosen = chosen[:: int(np.isin(pieces, chosen).sum() / most) + 1]
        part = drive.part(np.isin(pieces, chosen)).knotted(KNOT_S)
        return self.on(part), model.changed(
            state, path=state["path"][np.isin(drive.knots, part.knots)]
        )

    def following(self, state: State, places: Array) -> State:
        """The state with its path through the places or poses that are known."""
        path = state["path"].copy()
        for axis, values in enumerate(places.T):
            if (known := np.isfinite(values)).any():
                path[:, axis] = np.interp(self.drive.knots, self.drive.knots[known], values[known])
        return model.changed(state, path=path)

    def rivals(
        self, state: State, which: Indices, free: Flags, sigma: float, slack: float
    ) -> tuple[Array, Array]:
        """Where else these anchors could be, if all else stays: as `locate.rivals` gives it.

        The ranges are spread evenly over the way driven, and the costs are those of one range.
        """
        points, ranges = np.zeros((len(which), _LOOKS, 3)), np.full((len(which), _LOOKS), np.nan)
        heard, anchors = model.heard_from(self.drive, state), state["anchors"]
        for row, index in enumerate(which):
            ends, metres = np.zeros((0, 3)), np.zeros(0)
            if links := self.links:
                other = links.first + links.second - index
                tied = (links.first == index) | (links.second == index)
                tied[tied] = np.isfinite(anchors[other[tied], 0])
                ends, metres = anchors[other[tied]], links.ranges[tied] - state["link_bias"]
            # A link is worth many of the drive's ranges, which would drown it.
            most, own = _LOOKS / (1 + len(ends)), np.flatnonzero(self.drive.anchor == index)
            way = np.cumsum(lengths(np.diff(heard[own], axis=0, prepend=heard[own[:1]])) + 1e-3)
            own = own[np.unique(np.floor(way / way[-1:] * (most - 1)), return_index=True)[1]]
            ends = np.vstack([ends, heard[own]])
            metres = np.append(metres, self.drive.ranges[own] - state["bias"])
            count = min(len(ends), _LOOKS)
            points[row, :count], ranges[row, :count] = ends[:count], metres[:count]
        ranges /= 1 + state["scale"]
        places, costs = rivals(points, ranges, anchors[which], free[which], sigma, slack)
        return places, costs / np.isfinite(ranges).sum(axis=1)

    def strays(self, state: State) -> bool:
        """Whether the ranges have pulled the path off the truth."""
        gaps = lengths((self.true_path - state["path"])[:, :2])
        return bool(np.sum(gaps > SAME_PATH_M) > np.sum(gaps <= SAME_PATH_M))

    def errors(self, fit: Fit) -> Errors:
        drive, size = self.drive, len(fit.state["anchors"])
        residual = model.ranges(drive, None, fit.state).residual  # with the field in it
        clear = fit.verdicts["ranges"].clear
        squares = np.bincount(drive.anchor, clear * residual**2, size)
        checked = np.bincount(drive.anchor, clear * fit.redundancy["ranges"], size)
        pooled = squares.sum() / max(checked.sum(), 1.0)
        sigma = np.sqrt((squares + _POOLED_RANGES * pooled) / (checked + _POOLED_RANGES))
        far = np.bincount(drive.anchor, np.abs(residual) > _OUTLIER_SIGMAS * np.median(sigma), size)
        return Errors(sigma, far / np.maximum(drive.counts(size), 1))
