"""Which way a robot faces: measured by two tags on it, or borrowed from another estimator."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cftwlas.records import NS_PER_S
from cftwlas.results import Motion

Array = NDArray[np.float64]

# Neither a heading nor a second tag's position is carried further in time than this.
MAX_AGE_S = 1.0

# What a ground robot may do meanwhile, at one sigma.
TURN_RATE_SIGMA = 1.0  # rad/s
_TURN_ACCELERATION_SIGMA = 1.0  # rad/s²
_ACCELERATION_SIGMA = 1.0  # m/s²
_SPEED_SIGMA = 2.0  # m/s, where no velocity is known

# Chi-square above which two tags are not as far apart as their antennas: four sigma.
_MISFIT = 16.0

# An estimator that states no variance is taken to be good to a few degrees.
_UNSTATED_VARIANCE = 0.05**2
_HISTORY = 256  # over a second of borrowed headings at 200 Hz

_STEP = math.radians(0.5)
_ANGLES = np.arange(-math.pi, math.pi, _STEP)
_DIRECTIONS = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)])


class Heading(NamedTuple):
    """The robot's orientation in `frame_id`, in radians."""

    yaw: float
    variance: float
    rate: float
    rate_variance: float
    roll: float = 0.0
    pitch: float = 0.0
    # Set when measured by two tags: the yaw's covariance with the first antenna's position.
    with_antenna: Array | None = None


def carried(motion: Motion, velocity_from: Motion | None, seconds: float) -> Motion:
    """`motion` some seconds later, or earlier, going by the velocity of a track."""
    covariance = motion.covariance.copy()
    if velocity_from is None:
        velocity, spread = (0.0, 0.0, 0.0), _SPEED_SIGMA**2 * np.eye(3)
    else:
        velocity, spread = velocity_from.velocity, velocity_from.covariance[3:, 3:]
    # A track that was fed this very position errs to the same side in velocity. Sigmas then add,
    # which is covered by giving each variance a share of the other.
    ours, theirs = np.trace(covariance[:2, :2]), np.trace(spread[:2, :2]) * seconds**2
    if theirs > 0:
        ratio = math.sqrt(theirs / ours)
        covariance[:3, :3] *= 1 + ratio
        covariance[:3, :3] += (1 + 1 / ratio) * spread * seconds**2
    covariance[:3, :3] += (_ACCELERATION_SIGMA * seconds**2 / 2) ** 2 * np.eye(3)
    covariance[3:, 3:] += (_ACCELERATION_SIGMA * seconds) ** 2 * np.eye(3)
    x, y, z = (p + v * seconds for p, v in zip(motion.position, velocity))
    return motion._replace(position=(x, y, z), covariance=covariance)


def from_two_tags(first: Motion, second: Motion, baseline: tuple[float, float]) -> Heading | None:
    """The heading at which `baseline`, from the first antenna to the second in the robot's frame,
    joins two simultaneous positions; None if they are not that far apart.

    Every direction is weighed, not only the likeliest: where positions are poor along the
    baseline, the robot may as well face the other way, and the variance has to say so.
    """
    length = math.hypot(*baseline)
    between = np.subtract(second.position[:2], first.position[:2])
    spread = first.covariance[:2, :2] + second.covariance[:2, :2]
    weight = np.linalg.inv(spread + (length * _STEP / 2) ** 2 * np.eye(2))  # spans the grid's gaps
    misses = between[:, None] - length * _DIRECTIONS
    chi_square = (misses * (weight @ misses)).sum(axis=0)
    least = chi_square.min()
    if not least <= _MISFIT:
        return None
    odds = np.exp((least - chi_square) / 2)
    cosine, sine = _DIRECTIONS @ odds
    angle = math.atan2(sine, cosine)
    deviations = (_ANGLES - angle + math.pi) % math.tau - math.pi
    variance = float(odds @ deviations**2 / odds.sum())

    across = np.array([-math.sin(angle), math.cos(angle)])
    information = length**2 * float(across @ weight @ across)
    gain = length * weight @ across / information  # radians for each metre of error in `between`
    velocity = np.subtract(second.velocity[:2], first.velocity[:2])
    velocity_spread = first.covariance[3:5, 3:5] + second.covariance[3:5, 3:5]
    return Heading(
        yaw=math.remainder(angle - math.atan2(baseline[1], baseline[0]), math.tau),
        variance=max(variance, 1 / information),
        rate=float(across @ velocity) / length,
        rate_variance=float(across @ velocity_spread @ across) / length**2,
        with_antenna=-first.covariance[:3, :2] @ gain,
    )


class BorrowedHeadings:
    """The latest headings of another estimator."""

    def __init__(self) -> None:
        self._history: deque[tuple[int, Heading]] = deque(maxlen=_HISTORY)

    def add(self, time_ns: int, heading: Heading) -> bool:
        """Keeps the heading, and says whether it made sense. A zero variance means not stated."""
        if not all(map(math.isfinite, heading[:6])):
            return False
        if heading.variance < 0 or heading.rate_variance < 0:
            return False
        if self._history and time_ns < self._history[-1][0]:
            self._history.clear()
        stated = heading._replace(
            variance=heading.variance or _UNSTATED_VARIANCE,
            rate_variance=heading.rate_variance or TURN_RATE_SIGMA**2,
        )
        self._history.append((time_ns, stated))
        return True

    def at(self, time_ns: int) -> Heading | None:
        """The nearest heading, turned on to that time; None if there is none near."""
        if not self._history:
            return None
        nearest_ns, heading = min(self._history, key=lambda entry: abs(entry[0] - time_ns))
        seconds = (time_ns - nearest_ns) / NS_PER_S
        if abs(seconds) > MAX_AGE_S:
            return None
        growth = heading.rate_variance * seconds**2
        growth += (_TURN_ACCELERATION_SIGMA * seconds**2 / 2) ** 2
        return heading._replace(
            yaw=heading.yaw + heading.rate * seconds, variance=heading.variance + growth
        )
