"""One Kalman filter over the clocks of anchors that are tied together.

Each clock has an offset θ in metres and a drift in m/s against network time. A packet from i to j
measures θⱼ − θᵢ. Nothing measures what all clocks share, so network time is defined as their mean.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag, cholesky, solve_triangular

from cftwlas.frontend.network_time import HOST_ERROR_S, Stamp, Ticks
from cftwlas.records import NS_PER_S, SPEED_IN_AIR
from cftwlas.results import Array

Indices = NDArray[np.intp]
Span = TypeVar("Span", float, Array)

# The crystal of a DW1000 board, as recorded.
FREQUENCY_NOISE = 0.03  # m²/s
DRIFT_WALK = 2.0  # m²/s³
# What is known of clocks that one packet has just tied to the others.
JOINING_OFFSET_SIGMA = 100.0  # m
JOINING_DRIFT_SIGMA = 40e-6 * SPEED_IN_AIR  # m/s: two crystals of ±20 ppm
GATE_SIGMAS = 5.0
_LONGEST_SILENCE_S = 60.0  # after which the old lines are not worth carrying on
_MOST_LATE_S = 2.0  # an older packet tells nothing new, unless a recording has begun again
_ROUNDING = 1e-13  # of the largest variance; it keeps the least positive after a long silence
# In the mean that is network time, clocks that are better than this count alike.
_EQUAL_SIGMA = 0.5  # m
_DRIFT_HORIZON_S = 0.05  # over which a drift's error counts against a clock there


def wander(seconds: Span) -> Span:
    """The variance that a clock gains on its own line, in m²."""
    return FREQUENCY_NOISE * abs(seconds) + DRIFT_WALK * abs(seconds) ** 3 / 3


class Packets(NamedTuple):
    """Measurements of the filter, one in each row."""

    senders: Indices
    receivers: Indices
    seconds: Array  # from the filter's time
    innovations: Array  # m, the flight in network time less the link's length
    variances: Array  # m², of the links

    def only(self, rows: Indices | NDArray[np.bool_]) -> "Packets":
        return Packets(*(column[rows] for column in self))  # type: ignore[arg-type]


class TiedClocks:
    """At the network time `now`, clock i reads now + zeros[i] + θᵢ. Whole ticks are integers."""

    def __init__(self, ticks: Ticks, first: Stamp, epoch: int) -> None:
        self._ticks, self.epoch = ticks, epoch
        self.now, self.now_ns = first.ticks, first.time_ns  # and the host's time for it
        self.index = {first.anchor: 0}
        self._zeros = [0]
        self._state = np.zeros((1, 2))  # θ and drift
        self._covariance = np.zeros((2, 2))  # of the flattened state

    def date(self, stamp: Stamp) -> float:
        """Metres of network time from `now` to a stamp."""
        clock, ticks = self.index[stamp.anchor], self._ticks
        offset, drift = self._state.item(clock, 0), self._state.item(clock, 1)
        expected = ticks.of_ns(stamp.time_ns - self.now_ns)
        count = expected + ticks.signed(stamp.ticks - self.now - self._zeros[clock] - expected)
        return float((count * ticks.metres - offset) / (1 + drift / SPEED_IN_AIR))

    def offset(self, anchor: str, seconds: float) -> float:
        """A clock's offset in seconds, so long after `now`."""
        clock = self.index[anchor]
        whole = self._ticks.signed(self._zeros[clock]) * self._ticks.seconds
        return whole + self._state.item(clock, 0) / SPEED_IN_AIR + self.drift(anchor) * seconds

    def drift(self, anchor: str) -> float:
        """In s/s."""
        return self._state.item(self.index[anchor], 1) / SPEED_IN_AIR

    def drift_between(self, sender: str, receiver: str) -> tuple[float, float]:
        """The receiver's drift less the sender's in m/s, and its variance."""
        i, j, entry = (
            2 * self.index[sender] + 1,
            2 * self.index[receiver] + 1,
            self._covariance.item,
        )
        drift = self._state.item(j) - self._state.item(i)
        return drift, entry(i, i) + entry(j, j) - 2 * entry(i, j)

    def errors(self, clocks: Indices, seconds: Array) -> Array:
        """The joint covariance of these clocks' readings, each at its own time."""
        rows = self._at(self._covariance[np.ix_(*[_entries(clocks)] * 2)], seconds)
        near, far = (f.outer(abs(seconds), abs(seconds)) for f in (np.minimum, np.maximum))
        shared = (clocks == clocks[:, None]) & (seconds * seconds[:, None] > 0)
        walk = FREQUENCY_NOISE * near + DRIFT_WALK * near**2 * (far / 2 - near / 6)
        return np.asarray(self._at(rows.T, seconds) + shared * walk)

    def expects(self, stamp: Stamp) -> bool:
        """Whether a stamp is of about the present, and where the host's time puts it."""
        seconds = self.date(stamp) / SPEED_IN_AIR
        lead = seconds - (stamp.time_ns - self.now_ns) / NS_PER_S
        return abs(lead) <= HOST_ERROR_S and -_MOST_LATE_S < seconds < _LONGEST_SILENCE_S

    def take(self, packets: Packets, host_ns: Sequence[int]) -> Array:
        """Moves on to the middle of these packets, and updates. Those that are refused get NaN.

        The others get twice the slope of the log likelihood in their variance, which is positive
        where a link is noisier than was thought.
        """
        slopes, rows = np.full(len(host_ns), np.nan), np.flatnonzero(self._plausible(packets))
        if len(rows):
            middle = rows[np.argsort(packets.seconds[rows])[len(rows) // 2]]
            if (seconds := packets.seconds[middle]) > 0:  # late packets do not turn the filter back
                packets = packets._replace(seconds=packets.seconds - self._advance(seconds))
                self.now_ns = host_ns[middle]
            slopes[rows] = self._update(packets.only(rows))
        return slopes

    def _plausible(self, packets: Packets) -> NDArray[np.bool_]:
        """Each by itself, and before the filter moves on: a wrong stamp has a wrong date too."""
        i, j, seconds = 2 * packets.senders, 2 * packets.receivers, packets.seconds

        def between(a: int, b: int) -> Array:
            p = self._covariance
            return np.asarray(p[i + a, i + b] + p[j + a, j + b] - p[i + a, j + b] - p[j + a, i + b])

        spread = between(0, 0) + 2 * seconds * between(0, 1) + seconds**2 * between(1, 1)
        spread += 2 * wander(seconds) + packets.variances
        timely = (seconds > -_MOST_LATE_S) & (seconds < _LONGEST_SILENCE_S)
        return np.asarray(timely & (packets.innovations**2 <= GATE_SIGMAS**2 * spread))

    def _advance(self, seconds: float) -> float:
        """Moves `now` on by the nearest whole number of ticks, and returns that in seconds."""
        whole = round(seconds / self._ticks.seconds)
        seconds = whole * self._ticks.seconds
        self.now, self.now_ns = self.now + whole, self.now_ns + self._ticks.to_ns(whole)
        self._state[:, 0] += seconds * self._state[:, 1]
        p, offsets = self._covariance, np.arange(0, self._state.size, 2)
        p[::2] += seconds * p[1::2]
        p[:, ::2] += seconds * p[:, 1::2]
        p[offsets, offsets] += wander(seconds)
        p[offsets, offsets + 1] += DRIFT_WALK * seconds * abs(seconds) / 2
        p[offsets + 1, offsets] += DRIFT_WALK * seconds * abs(seconds) / 2
        p[offsets + 1, offsets + 1] += DRIFT_WALK * abs(seconds)
        self._centre()
        return seconds

    def _update(self, packets: Packets) -> Array:
        """Takes in those packets that agree with the rest."""
        slopes, kept = np.full(len(packets.seconds), np.nan), np.ones(len(packets.seconds), bool)
        while kept.any():
            used = packets.only(kept)
            cross = self._measured(self._covariance, used)  # H P
            spread = self._measured(cross.T, used)
            spread += np.diag(used.variances + 2 * wander(used.seconds) + _ROUNDING * spread.max())
            root = cholesky(spread, lower=True, check_finite=False)
            whitener = solve_triangular(root, np.eye(len(root)), lower=True, check_finite=False)
            white = whitener @ used.innovations
            pulls, precisions = white @ whitener, (whitener**2).sum(axis=0)
            surprises = pulls**2 / precisions  # of each packet, given all the others
            if surprises.max() <= GATE_SIGMAS**2:
                gains = solve_triangular(root, cross, lower=True, check_finite=False)
                self._state += (white @ gains).reshape(-1, 2)
                self._covariance -= gains.T @ gains
                slopes[kept] = pulls**2 - precisions
                break
            kept[np.flatnonzero(kept)[surprises.argmax()]] = False
        return slopes

    def absorb(self, other: "TiedClocks", own: Stamp, theirs: Stamp) -> None:
        """Takes over another filter's clocks, given a stamp of each from about the same instant."""
        self._advance(max(self.date(own), 0.0) / SPEED_IN_AIR)
        other._advance((other.date(theirs) - self.date(own)) / SPEED_IN_AIR)
        unknown = np.diag([JOINING_OFFSET_SIGMA**2, JOINING_DRIFT_SIGMA**2])
        shared = np.tile(unknown, (len(other.index),) * 2)
        self.index |= {name: len(self.index) + clock for name, clock in other.index.items()}
        self._zeros += [zero + other.now - self.now for zero in other._zeros]
        self._state = np.vstack([self._state, other._state])
        self._covariance = block_diag(self._covariance, other._covariance + shared)

    def keep(self, anchors: Sequence[str]) -> None:
        """Forgets all other clocks."""
        clocks = np.array([self.index[name] for name in anchors])
        self.index = {name: clock for clock, name in enumerate(anchors)}
        self._zeros = [self._zeros[clock] for clock in clocks]
        self._state = self._state[clocks]
        self._covariance = self._covariance[np.ix_(*[_entries(clocks)] * 2)]
        self._centre()

    def tidy(self) -> None:
        """Keeps the floats short and the covariance symmetric, however long the run."""
        whole = np.round(self._state[:, 0] / self._ticks.metres)
        self._state[:, 0] -= whole * self._ticks.metres
        self._zeros = [zero + int(more) for zero, more in zip(self._zeros, whole)]
        self._covariance = (self._covariance + self._covariance.T) / 2

    def _centre(self) -> None:
        """Takes out the error of the clocks' mean, which is zero by definition."""
        variances = self._covariance.diagonal().reshape(-1, 2)
        weights = 1 / (variances @ [1, _DRIFT_HORIZON_S**2] + _EQUAL_SIGMA**2)
        ones = np.tile(np.eye(2), (len(weights), 1))
        mean = ones * np.repeat(weights / weights.sum(), 2)[:, None]
        shared = self._covariance @ mean
        shared -= ones @ (mean.T @ shared) / 2
        self._covariance -= np.hstack([shared, ones]) @ np.hstack([ones, shared]).T

    @staticmethod
    def _at(matrix: Array, seconds: Array) -> Array:
        """Each pair of rows, an offset's and a drift's, as the row of the offset at its time."""
        return np.asarray(matrix[::2] + seconds[:, None] * matrix[1::2])

    def _measured(self, matrix: Array, packets: Packets) -> Array:
        """H times a matrix."""
        rows = matrix[_entries(packets.receivers)] - matrix[_entries(packets.senders)]
        return self._at(rows, packets.seconds)


def _entries(clocks: Indices) -> Indices:
    """Where these clocks' offsets and drifts are in the flattened state."""
    return (2 * clocks[:, None] + (0, 1)).ravel()
