"""Finds the layouts that fit the ranges, without an initial guess: the best one, and its rivals.

Starts come from multidimensional scaling. A start can fold, or blame the wrong link, so each
anchor is then restarted in turn, and each part that hangs on two anchors is flipped over them.
"""

from collections.abc import Callable, Iterator
from functools import partial
from heapq import nsmallest
from itertools import combinations
from operator import attrgetter

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from cftwlas.results import Array, Flags, Indices
from cftwlas.site.links import loss
from cftwlas.site.locate import lengths
from cftwlas.site.model import HEIGHT_SPREAD_M
from cftwlas.site.survey.frame import Freedom, place, superpose
from cftwlas.site.survey.model import Layout, Network

RIVAL_MARGIN = 6.0  # in cost: a layout that is worse by more is 400 times less likely
_SCREEN_MARGIN = 16.0  # a move that costs more before refinement does not end as a rival
_SAME_PLACE = 0.1  # m
_MAX_KEPT = 60
_MAX_EXPLORED = 12
_MAX_TRIES = 400  # by then a layout is either settled, or shown to be ambiguous many times over
_MAX_FOLDS = 12
_MAX_NEIGHBOURS = 12  # whose circles are crossed to restart an anchor
_ALL_HINGES_UP_TO = 60  # anchors; on a larger site only linked pairs are tried as hinges
_START_BUDGET = 500  # starts times anchors; a larger site has more links to show a wrong one


class Search:
    """The distinct layouts found so far at one `link_sigma`, best first."""

    def __init__(self, network: Network, link_sigma: float, tick: Callable[[], object]) -> None:
        self.network = network
        self.link_sigma = link_sigma
        self.layouts: list[Layout] = []
        self._tick = tick
        self._tries = 0
        self._axes = Freedom.left_by(network.known).axes
        # Seeded, so that one log always gives one anchor file.
        self._random = np.random.default_rng(0)

    def try_from(self, positions: Array, bias: float) -> None:
        """Refines a start, and keeps the result if it is good and new."""
        self._tick()
        self._tries += 1
        found = self.network.refined(positions, bias, self.link_sigma)
        if self.layouts and found.cost > self.layouts[0].cost + 2 * RIVAL_MARGIN:
            return
        twin = next((kept for kept in self.layouts if self._same(kept, found)), None)
        if twin is not None and twin.cost <= found.cost + 0.05:
            return
        others = [kept for kept in self.layouts if kept is not twin]
        self.layouts = sorted([*others, found], key=lambda layout: layout.cost)[:_MAX_KEPT]

    def start_afresh(self) -> None:
        """Starts from scaled distances. The more rivals turn up, the longer it goes on."""
        least = max(_START_BUDGET // 2 // self.network.size, 2)
        for attempt in range(6 * least):
            if attempt >= least * min(len(self.rivals()), 6) and self.layouts:
                break
            bias = self._random.normal(0, self.network.bias_sigma) if attempt else 0.0
            shape = _scaled(self.network, bias, attempt, self._random)
            positions = place(shape, self.network.known)
            mirrored = place(shape * [1, -1, 1], self.network.known)
            positions = min(positions, mirrored, key=self._cost_of)
            # A wide sigma first lets every link pull; a narrow one sooner drops the long links.
            for sigma in (2.0, 0.7, 0.25)[attempt % 3 :]:
                if sigma > self.link_sigma:
                    layout = self.network.refined(positions, bias, sigma)
                    positions, bias = layout.positions, layout.bias
            self.try_from(positions, bias)

    def explore(self) -> None:
        """Tries every move from the best layout, until that stays best, and from its rivals."""
        explored: list[Layout] = []
        most = min(_MAX_EXPLORED, _START_BUDGET // 4 // self.network.size)
        for _ in range(2 * _MAX_EXPLORED):
            waiting = self.rivals()
            if explored and (len(explored) >= most or self._tries > _MAX_TRIES):
                # Only a layout that is clearly better than any explored is still worth it.
                record = min(one.cost for one in explored)
                waiting = [one for one in waiting if one.cost < record - 1]
            layout = next((one for one in waiting if all(one is not x for x in explored)), None)
            if layout is None:
                return
            explored.append(layout)
            for positions in self._moves(layout):
                self.try_from(positions, layout.bias)

    def rivals(self) -> list[Layout]:
        """The layouts that the ranges do not rule out, the best among them."""
        return [one for one in self.layouts if one.cost < self.layouts[0].cost + RIVAL_MARGIN]

    def _moves(self, layout: Layout) -> Iterator[Array]:
        for anchor in range(self.network.size):
            # On a large site many anchors are to be mended, and the gains must add up.
            base = self.layouts[0] if self.network.size > _ALL_HINGES_UP_TO else layout
            yield from _restarts(self.network, base, anchor)
        score = partial(self.network.fit, bias=layout.bias, link_sigma=3 * self.link_sigma)
        limit = score(layout.positions).cost + _SCREEN_MARGIN
        folded = nsmallest(_MAX_FOLDS, map(score, _folds(self.network, layout)), attrgetter("cost"))
        yield from (one.state["anchors"] for one in folded if one.cost < limit)
        yield from _mirrors(self.network, layout.positions)

    def _cost_of(self, positions: Array) -> float:
        return self.network.fit(positions, 0.0, 1.0).cost

    def _same(self, one: Layout, other: Layout) -> bool:
        if abs(one.cost - other.cost) > 1 or ((one.clear > 0.5) != (other.clear > 0.5)).any():
            return False
        gaps = superpose(other.positions, one.positions, self._axes) - one.positions
        gaps[:, 2] -= gaps[:, 2].mean()
        return bool(lengths(gaps).max() < _SAME_PLACE + self.link_sigma)


def _scaled(network: Network, bias: float, attempt: int, random: np.random.Generator) -> Array:
    """Classical scaling of the shortest paths; after the first attempt, without some links."""
    heights = network.known[:, 2]
    unknown = np.isnan(heights)
    heights = np.where(unknown, 0.0 if unknown.all() else np.nanmean(heights), heights)
    first, second, ranges, _ = network.links
    rise = heights[first] - heights[second]
    spans = np.sqrt(np.maximum(np.maximum(ranges - bias, 0) ** 2 - rise**2, 1e-2))
    if attempt:
        spans = spans * np.where(random.random(len(spans)) < 0.2, 1.5, 1.0)
    graph = np.zeros((network.size, network.size))
    graph[first, second] = graph[second, first] = spans
    taped = lengths(network.known[:, None, :2] - network.known[None, :, :2])
    graph = np.where(np.isnan(taped), graph, taped + 1e-3)
    squares = csgraph.shortest_path(sparse.csr_matrix(graph), directed=False) ** 2
    gram = -0.5 * (squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean())
    values, vectors = linalg.eigh(gram, subset_by_index=[network.size - 3, network.size - 1])
    shape: Array = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1]
    # The third axis is height on a tall site, and only the detours' error on a flat one.
    if attempt % 2:
        lift = shape[:, 2] * random.choice([-1, 1])
    else:
        lift = random.normal(0, HEIGHT_SPREAD_M / 2, network.size)
    shape[:, 2] = heights + unknown * lift
    # Anchors exactly in a line would never leave it.
    shape[:, :2] += random.normal(0, 0.3 if attempt else 0.03, (network.size, 2))
    return shape


def _restarts(network: Network, layout: Layout, anchor: int) -> Iterator[Array]:
    """The layout with one anchor at each other place that suits most of its links."""
    links = np.flatnonzero((network.links.first == anchor) | (network.links.second == anchor))
    links = links[np.argsort(network.links.ranges[links])]
    neighbours = layout.positions[network.links.first[links] + network.links.second[links] - anchor]
    ranges = network.links.ranges[links] - layout.bias
    here = layout.positions[anchor]
    heights = [here[2]]
    if not network.given[anchor, 2] and len(links):
        level = neighbours[:, 2].mean()
        heights += [2 * level - here[2], level - HEIGHT_SPREAD_M, level + HEIGHT_SPREAD_M]
    near = slice(_MAX_NEIGHBOURS)
    places = np.vstack([_crossings(neighbours[near], ranges[near], z) for z in heights] + [here])
    places = np.where(network.given[anchor], here, places)
    # The neighbours would give way a little too, which a wider sigma stands in for.
    variances = network.links.sigmas[links] ** 2 + (2 * layout.link_sigma) ** 2
    residuals = ranges - lengths(places[:, None] - neighbours)
    costs = loss(residuals, variances).cost.sum(axis=1)
    limit = costs[-1] + _SCREEN_MARGIN / 2
    taken = here
    for _ in range(3):
        costs[lengths(places - taken) < 3 * _SAME_PLACE + 3 * layout.link_sigma] = np.inf
        if costs.min() > limit:
            return
        taken = places[np.argmin(costs)]
        positions = layout.positions.copy()
        positions[anchor] = taken
        yield positions


def _crossings(centres: Array, ranges: Array, height: float) -> Array:
    """Where each two spheres meet at `height`, or come nearest to it."""
    one, other = np.nonzero(~np.eye(len(centres), dtype=bool))
    plan = centres[:, 0] + 1j * centres[:, 1]
    squares = np.maximum(ranges**2 - (centres[:, 2] - height) ** 2, 0)
    base = plan[other] - plan[one]
    span = np.maximum(np.abs(base), 1e-6)
    along = (squares[one] - squares[other] + span**2) / (2 * span)
    points = plan[one] + base / span * (
        along + 1j * np.sqrt(np.maximum(squares[one] - along**2, 0))
    )
    return np.column_stack([points.real, points.imag, np.full(len(points), height)])


def _folds(network: Network, layout: Layout) -> Iterator[Array]:
    """The layout with a part flipped over a line of anchors that alone ties it to the rest."""
    plan = layout.positions[:, 0] + 1j * layout.positions[:, 1]
    clear = layout.clear > 0.5
    first, second = network.links.first[clear], network.links.second[clear]
    small = network.size <= _ALL_HINGES_UP_TO
    tried: set[bytes] = set()
    for one, other in combinations(range(network.size), 2) if small else zip(first, second):
        direction = np.exp(1j * np.angle(plan[other] - plan[one]))
        local = (plan - plan[one]) / direction
        for part in _parts(first, second, np.abs(local.imag) > 0.5 + 3 * layout.link_sigma):
            if part.tobytes() in tried or network.given[part, :2].any():
                continue
            tried.add(part.tobytes())
            flipped = local[part].conj() * direction + plan[one]
            positions = layout.positions.copy()
            positions[part, 0], positions[part, 1] = flipped.real, flipped.imag
            yield positions


def _parts(first: Indices, second: Indices, among: Flags) -> list[Flags]:
    """The groups that the anchors `among` fall into; none if they all hang together."""
    kept = among[first] & among[second]
    graph = sparse.csr_matrix((np.ones(kept.sum()), (first[kept], second[kept])), [len(among)] * 2)
    labels = csgraph.connected_components(graph, directed=False)[1]
    parts = [labels == label for label in np.unique(labels[among])]
    return parts if len(parts) > 1 else []


def _mirrors(network: Network, positions: Array) -> Iterator[Array]:
    """The whole layout mirrored in the planes that the known coordinates may lie in."""
    given = network.given
    if Freedom.left_by(network.known).pinned:
        yield place(positions * [1, -1, 1], network.known)
    if given[:, 2].any() and not given[:, 2].all():
        taped = positions[given[:, 2]]
        normal = np.linalg.svd(taped - taped.mean(axis=0))[2][2] if len(taped) > 2 else np.eye(3)[2]
        yield positions - 2 * np.outer((positions - taped.mean(axis=0)) @ normal, normal)
