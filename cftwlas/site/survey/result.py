"""Anchor positions, with their uncertainty, from the anchors' ranges to each other."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from cftwlas.errors import InputError
from cftwlas.files.anchors import natural_order
from cftwlas.records import MAX_ANCHORS, Vector
from cftwlas.results import Array, Flags
from cftwlas.site.links import Links
from cftwlas.site.model import LINK, TAPE_SIGMA_M
from cftwlas.site.survey.frame import Freedom, conventional, rigid_motions
from cftwlas.site.survey.links import Samples
from cftwlas.site.survey.model import Layout, Network
from cftwlas.site.survey.search import RIVAL_MARGIN, Search
from cftwlas.site.survey.uncertainty import likely_link_sigma, uncertainty

_MOST_MISFITS = 1 / 3  # of the links: with more left out, the rest fit by chance
_USUAL_TRIES = 200
_UNKNOWN = (np.nan, np.nan, np.nan)


class Misfit(NamedTuple):
    first: str
    second: str
    excess: float  # m that it reads too long, beyond the common bias


@dataclass(frozen=True)
class Survey:
    ids: list[str]
    positions: Array  # (N, 3)
    sigmas: Array  # (N, 3), apart from what the frame leaves to convention
    given: Flags  # (N, 3), the coordinates that were measured by hand
    looseness: Array  # (N, 3), the sigmas against the firm part of the layout
    ambiguity: Array  # (N,) m to where another layout that fits puts each anchor; else zero
    freedom: Freedom
    seems_flat: bool  # the ranges show no difference in height, so all anchors were given one
    bias: float  # what all ranges have too much
    bias_sigma: float
    link_sigma: float  # the lasting error of a clear link
    links: list[tuple[str, str]]  # those between the placed anchors
    misfits: list[Misfit]  # the worst first
    unplaced: list[str]

    @property
    def spare_links(self) -> int:
        """How many more links there are than coordinates to find."""
        motions = rigid_motions(self.positions, np.where(self.given, self.positions, np.nan))
        unknowns = int(np.sum(~self.given)) - motions.shape[1]
        return len(self.links) - int(unknowns)


def survey(
    samples: Samples,
    known: Mapping[str, Vector],
    sigmas: tuple[float, float],  # of a range, and of what all have too much
    progress: Callable[[float], object],
) -> Survey:
    """`known` has NaN for what was not measured; `progress` gets the share of the work done."""
    ids, unplaced = _placeable(samples, known)
    links = Links.of(samples, ids, sigmas[0])
    assert links
    taped = np.array([known.get(name, _UNKNOWN) for name in ids], float)
    network = Network(links, taped, max(sigmas[1], 1e-4))
    tries = count(1)
    # How many layouts must be tried is not known beforehand, so the share only nears 1.
    expected = _USUAL_TRIES + 2 * network.size
    best, rivals = _search(network, lambda: progress(1 - math.exp(-next(tries) / expected)))
    flat = _flattened(network, best)
    chosen = flat or best
    freedom = Freedom.left_by(taped)
    if not (freedom.pinned and network.given[:, 2].any()):
        chosen = chosen._replace(positions=conventional(chosen.positions, taped))
    errors = uncertainty(network, chosen, rivals)
    misfits = [
        Misfit(ids[min(ends)], ids[max(ends)], float(residual))
        for *ends, residual, clear in zip(links.first, links.second, chosen.residuals, chosen.clear)
        if clear < 0.5
    ]
    if len(misfits) > max(_MOST_MISFITS * len(links.ranges), 4):
        raise InputError(
            f"no layout fits: at best {len(misfits)} of the {len(links.ranges)} links disagree. "
            "Check that the ranges and the known coordinates are in metres, the ids, and "
            f"--range-bias (the shortest link reads {links.ranges.min():.2f} m)"
        )
    return Survey(
        ids=ids,
        positions=np.where(network.given, taped, chosen.positions),
        sigmas=np.where(network.given, TAPE_SIGMA_M, errors.sigmas),
        given=network.given,
        looseness=errors.looseness * ~network.given,
        ambiguity=errors.ambiguity,
        freedom=freedom,
        seems_flat=flat is not None,
        bias=chosen.bias,
        bias_sigma=errors.bias_sigma,
        link_sigma=chosen.link_sigma,
        links=[(ids[one], ids[other]) for one, other in zip(*links[:2])],
        misfits=sorted(misfits, key=lambda misfit: -abs(misfit.excess)),
        unplaced=unplaced,
    )


def _search(
    network: Network, tick: Callable[[], object]
) -> tuple[Layout, list[tuple[Layout, float]]]:
    """The best layout, and all that fit, each with its cost beyond the least.

    It searches with the errors of typical radios, and again with those that these turn out to have.
    """
    rough = Search(network, LINK.usual, tick)
    rough.start_afresh()
    rough.explore()
    link_sigma, handicap = likely_link_sigma(network, rough.rivals()[:3])
    fine = Search(network, link_sigma, tick)
    for layout in rough.layouts:
        fine.try_from(layout.positions, layout.bias)
    if link_sigma > 2 * LINK.usual:
        fine.start_afresh()
    fine.explore()
    best = min(fine.rivals(), key=lambda one: one.cost + _oddness(one.positions, network.known))
    rivals = [(one, one.cost - fine.layouts[0].cost) for one in fine.rivals()]
    if link_sigma > LINK.usual:
        # Noisy links with few obstructed, or typical ones with many: both stay possible.
        rivals += [(one, one.cost - rough.layouts[0].cost + handicap) for one in rough.rivals()]
    return best, [(one, excess) for one, excess in rivals if excess < RIVAL_MARGIN]


def _oddness(positions: Array, known: Array) -> float:
    """Decides between mirror images: first above the floor, then at positive x and y, then low."""
    if np.isnan(known[:, 2]).all():
        return 0.0
    underground = positions[:, 2].min() < min(np.nanmin(known[:, 2]), 0.0) - 0.3
    negative = np.mean(positions[:, :2] < -0.5) * Freedom.left_by(known).pinned
    lift = np.tanh(positions[:, 2].mean() - np.nanmean(known[:, 2]))
    return float(underground + 0.5 * negative + 0.2 * lift)


def _flattened(network: Network, layout: Layout) -> Layout | None:
    """The layout with all anchors at one height, if that fits as well by Akaike's criterion.

    Noise alone would scatter the anchors of a flat site by decimetres in height.
    """
    given = network.given[:, 2]
    heights = network.known[given, 2] if given.any() else layout.positions[:1, 2]
    if given.all() or np.ptp(heights) > 5 * TAPE_SIGMA_M:
        return None
    known = network.known.copy()
    known[~given, 2] = heights.mean()
    start = np.column_stack([layout.positions[:, :2], known[:, 2]])
    flat = network._replace(known=known).refined(start, layout.bias, layout.link_sigma)
    return (
        flat if flat.cost < layout.cost + min(int(np.sum(~given)), network.size - 3) + 0.1 else None
    )


def _placeable(baselines: Samples, known: Mapping[str, Vector]) -> tuple[list[str], list[str]]:
    """The ids of the anchors that hang together by two links or more each, and of the others."""
    heard = {name for link in baselines for name in link[:2]}
    names = sorted(heard | set(known), key=natural_order)
    if len(names) > MAX_ANCHORS:
        raise InputError(f"there are {len(names)} anchors; the limit is {MAX_ANCHORS}")
    index = {name: number for number, name in enumerate(names)}
    taped = ~np.isnan(np.array([known.get(name, _UNKNOWN) for name in names]).reshape(-1, 3))
    linked = np.zeros((len(names), len(names)), bool)
    for link in baselines:
        linked[index[link[0]], index[link[1]]] = True
    linked |= linked.T
    # A known x or y holds an anchor as a link does, but an unheard one needs its height too.
    kept = linked.any(axis=1) | taped.all(axis=1)
    while (loose := kept & (linked[:, kept].sum(axis=1) + taped[:, :2].sum(axis=1) < 2)).any():
        kept &= ~loose
    pinned = taped[:, :2].all(axis=1)
    graph = (linked | np.outer(pinned, pinned)) & np.outer(kept, kept)
    if kept.any():
        labels = csgraph.connected_components(sparse.csr_matrix(graph), directed=False)[1]
        kept &= labels == np.argmax(np.bincount(labels[kept]))
    if kept.sum() < 3 or not linked[np.ix_(kept, kept)].any():
        raise InputError(
            "no three anchors range to each other. A survey needs a log in which the anchors "
            "take turns as the tag, under their own ids"
        )
    return [n for n in names if kept[index[n]]], [n for n in names if not kept[index[n]]]
