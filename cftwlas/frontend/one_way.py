"""From packets that nobody answers to ranges, which are all off by one unknown offset b.

    a blink         rx at the anchor        = distance + b
    a beacon        rx at the tag − tx      = distance + b + ω · delay
    a difference    range − the reference's = distance + b

An anchor's stamp is in network time here, and ω is the drift of the tag's clock.
"""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from cftwlas.estimator.error_model import blockage_odds, white_variance
from cftwlas.estimator.layout import Layout
from cftwlas.estimator.ranges import Ranges
from cftwlas.frontend.clock_filter import MAX_DRIFT
from cftwlas.frontend.network_time import AnchorClocks, NetworkTimes, Stamp, Ticks
from cftwlas.frontend.passages import Beacon, Blink, Pair
from cftwlas.records import NS_PER_S, SPEED_IN_AIR
from cftwlas.results import Array, Flags, Link

_TAG_WANDER = 50.0  # m²/s³, the walk of a tag's drift: it is carried about, and its supply sags
_DRIFT_LIFE_S = 10.0
_MOST_EXCESS_M = 5.0  # by which two ranges may differ more than their anchors are apart
_OFFSET_SPANS = 3.0  # the sigma of b, in widths of the anchors' layout: it then pulls no position
_NEGLIGIBLE = 0.01  # of a range's variance; a shared error that is smaller gets no column
_GATE_SIGMAS = 5.0


class Arrivals(NamedTuple):
    """One row for each anchor of a cycle."""

    anchors: list[str]
    values: Array  # m: the distance and b. NaN while a clock is not known
    sigmas: Array
    delays: Array
    odds: Array
    covariance: Array  # of the errors that the clocks add


def of_blinks(blinks: Sequence[Blink], clocks: AnchorClocks | None, layout: Layout) -> Arrivals:
    times = _times(clocks, [Stamp(one.anchor, one.rx, one.time_ns) for one in blinks])
    sigma = layout.settings.request_sigma
    return _arrivals(blinks, times.metres, np.zeros(len(blinks)), times.covariance, sigma, layout)


class Listener:
    """A tag that hears beacons. They come at different times, so it needs its clock's drift."""

    def __init__(self, ticks: Ticks) -> None:
        self._ticks, self._epoch = ticks, 0
        self._last: dict[str, tuple[int, int, float]] = {}  # each anchor's tx, rx − tx, and rest
        self._drift: list[float] = []  # the last one, if there is any

    def arrivals(
        self, beacons: Sequence[Beacon], clocks: AnchorClocks | None, layout: Layout
    ) -> Arrivals:
        ticks = self._ticks
        times = _times(clocks, [Stamp(one.anchor, one.tx or 0, one.time_ns) for one in beacons])
        known = np.flatnonzero(times.settled).tolist()
        values, delays = np.full(len(beacons), np.nan), np.zeros(len(beacons))
        covariance, sigma = times.covariance, layout.settings.response_sigma
        if known:
            # A wild stamp is as wrong a date, so the host's time says where the cycle begins.
            host = np.array([one.time_ns - beacons[0].time_ns for one in beacons]) / NS_PER_S
            host -= host.min()
            delays = times.metres / SPEED_IN_AIR
            delays -= np.median((delays - host)[known])
            delays = np.where(times.settled, delays, host)
            readings = {}
            for row in known:
                whole, rest = divmod(times.metres.item(row), ticks.metres)
                sent = times.origin + int(whole)
                readings[beacons[row].anchor] = sent, beacons[row].rx - sent, -rest
            drift, variance = self._follow(times.epoch, readings, sigma, layout.speed_sigma)
            origin = statistics.median_low(ticks.signed(one[1]) for one in readings.values())
            values[known] = [
                ticks.signed(whole - origin) * ticks.metres + rest
                for _, whole, rest in readings.values()
            ]
            levers = delays - np.median(delays[known])
            values -= drift * levers
            covariance = covariance + variance * levers[:, None] * levers
            covariance += np.diag(_TAG_WANDER * np.abs(levers) ** 3 / 3)
        return _arrivals(beacons, values, delays, covariance, sigma, layout)

    def _follow(
        self, epoch: int, readings: dict[str, tuple[int, int, float]], sigma: float, speed: float
    ) -> tuple[float, float]:
        """The drift, m/s, and its variance: the median rate of the anchors' readings."""
        ticks, rates, spans = self._ticks, [], []
        if epoch != self._epoch:
            self._epoch, self._last, self._drift = epoch, {}, []
        for anchor, (sent, whole, rest) in readings.items():
            before = self._last.get(anchor)
            if before and 0 < (span := (sent - before[0]) * ticks.seconds) < _DRIFT_LIFE_S:
                rate = (ticks.signed(whole - before[1]) * ticks.metres + rest - before[2]) / span
                if abs(rate) < MAX_DRIFT:
                    rates.append(rate)
                    spans.append(span)
        self._last.update(readings)
        if not rates:
            return math.nan, 0.0
        span, votes = statistics.median(spans), rates + self._drift
        drift = statistics.median(votes)
        scatter = statistics.median_high(abs(rate - drift) for rate in votes)
        self._drift = [drift]
        # The tag's own speed is in each rate, and in their median too if the anchors are to a side.
        noise = 2 * (sigma / span) ** 2 / len(rates) + _TAG_WANDER * span / 3
        return drift, noise + speed**2 + scatter**2


def of_pairs(pairs: Sequence[Pair], layout: Layout) -> Arrivals:
    """The ranges that fit the differences best. Only anchors that pairs tie together have one."""
    names = list(dict.fromkeys(name for one in pairs for name in one.anchor))
    ends = np.array([[names.index(name) for name in one.anchor] for one in pairs])
    incidence = np.eye(len(names))[ends[:, 0]] - np.eye(len(names))[ends[:, 1]]
    differences = np.array([one.difference for one in pairs])
    # A difference has the noise of two arrivals.
    stated = [0.0] * len(names)
    delays, start_ns = np.zeros(len(names)), min(one.time_ns for one in pairs)
    for side in (1, 0):  # a reference was heard earlier, so a row of its own dates it better
        for one, row in zip(pairs, ends[:, side].tolist()):
            stated[row], delays[row] = one.sigma / math.sqrt(2), (one.time_ns - start_ns) / NS_PER_S
    sigmas = _sigmas(names, stated, layout.settings.response_sigma, layout)

    while True:  # where pairs form a loop, a wild one shows
        values = np.linalg.lstsq(incidence, differences, rcond=None)[0]
        misfits = np.abs(differences - incidence @ values)
        if misfits.max() < _GATE_SIGMAS * sigmas.min():
            break
        incidence[misfits.argmax()] = differences[misfits.argmax()] = 0.0
    pieces = connected_components(incidence.T @ incidence)[1]
    values[pieces != np.bincount(pieces).argmax()] = np.nan
    return Arrivals(names, values, sigmas, delays, np.ones(len(names)), np.zeros((len(names),) * 2))


def ranges_of(
    tag: str, arrivals: Arrivals, layout: Layout, rise: float
) -> tuple[list[Link], Ranges]:
    """A link has no `range`, since its distance is not measured."""
    names, values, sigmas, delays, odds, covariance = arrivals
    places = np.array([layout.places[name] for name in names])
    places[:, 2] -= rise * layout.in_space
    values = values - [layout.anchors[name].bias for name in names]
    apart = np.linalg.norm(places - places[:, None], axis=2)
    sound = _possible(values, apart)
    wild = np.isfinite(values) & sound.any()
    links = [
        Link(name, math.nan, sigma, delay, math.nan, why, math.nan, math.nan)
        for name, sigma, delay, why in zip(
            names, sigmas.tolist(), delays.tolist(),
            np.where(sound, "", np.where(wild, "impossible", "drift_unknown")).tolist(),
        )
    ]  # fmt: skip
    rows, shared = np.flatnonzero(sound), np.zeros((0, 1))
    variances = np.array([white_variance(sigma, layout.settings) for sigma in sigmas[rows]])
    if len(rows):
        # What all ranges have in common is part of b. The rest is taken as if the tag were amid.
        centring = np.eye(len(rows)) - 1.0 / len(rows)
        width = float(apart[np.ix_(rows, rows)].max()) + 1.0
        values = values - np.median(values[rows]) + width / 2
        sizes, axes = np.linalg.eigh(centring @ covariance[np.ix_(rows, rows)] @ centring)
        large = sizes > _NEGLIGIBLE * variances.min()
        offset = np.full(len(rows), _OFFSET_SPANS * width)
        shared = np.column_stack((axes[:, large] * np.sqrt(sizes[large]), offset))
    taken = places[rows], values[rows], variances, delays[rows], odds[rows]
    return links, Ranges(tag, [names[row] for row in rows], *taken, shared, one_way=True)


def _possible(values: Array, apart: Array) -> Flags:
    """The most ranges that agree with one of them; none, unless those are several and half."""
    agree: Flags = np.abs(values - values[:, None]) < apart + _MOST_EXCESS_M
    best: Flags = agree[agree.sum(axis=1).argmax()]
    return best if best.sum() >= max(2, np.isfinite(values).sum() / 2) else np.zeros_like(best)


def _times(clocks: AnchorClocks | None, stamps: list[Stamp]) -> NetworkTimes:
    return clocks.times(stamps) if clocks else NetworkTimes.unknown(len(stamps))


def _arrivals(
    heard: Sequence[Blink | Beacon], values: Array, delays: Array, covariance: Array,
    sigma: float, layout: Layout,
) -> Arrivals:  # fmt: skip
    names = [one.anchor for one in heard]
    sigmas = _sigmas(names, [one.sigma for one in heard], sigma, layout)
    odds = np.array([blockage_odds(one.rx_power, one.first_path_power) for one in heard])
    return Arrivals(names, values, sigmas, delays, odds, covariance)


def _sigmas(names: list[str], stated: list[float], usual: float, layout: Layout) -> Array:
    """An anchor's `sigma` is that of a two-way range, which is the mean of two arrivals."""
    own = (layout.anchors[name].sigma * math.sqrt(2) for name in names)
    sigmas = [given or filed or usual for given, filed in zip(stated, own)]
    return np.maximum(sigmas, max(layout.settings.anchor_bias_sigma, 1e-4))
