"""From one cycle's antennas to the base, with no help from the track or the wheels."""

import math
from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np

from cftwlas.errors import InputError
from cftwlas.records import NS_PER_S, Vector
from cftwlas.results import Heading, Motion, Notice
from cftwlas.robot.poses import (
    TURN_RATE_SIGMA,
    USELESS_VARIANCE,
    Attitude,
    Pose,
    Twist,
    pose_of,
    twist_of,
)
from cftwlas.settings import Settings

_LEAST_BASELINE_M = 0.05  # no radio tells closer antennas apart; more likely an offset is missing
_OLDEST_S = 1.0  # neither a heading nor another tag's position is carried further in time
_SECANT_S = 0.4  # over which that tag's positions give its velocity
_ACCELERATION, _TURN_ACCELERATION, _SPEED = 1.0, 1.0, 2.0  # of a ground robot, at one sigma
_UNSTATED_VARIANCE = 0.05**2  # rad², of a borrowed heading that states none
_KEPT = 256  # over a second of headings or positions, at 200 Hz
_MISFIT = 16.0  # chi-square for each antenna after the first: four sigma
_MEMORY = 20  # a trouble is told while it shows in over half of about this many cycles

_STEP = math.radians(0.5)
_YAWS = np.arange(-math.pi, math.pi, _STEP)
_TURNS = np.array([[np.cos(_YAWS), -np.sin(_YAWS)], [np.sin(_YAWS), np.cos(_YAWS)]])

_TROUBLES = {
    "silent": "pose has no heading: the robot's other tags give no position",
    "misfit": "pose has no heading: the tags are not as far apart as their offsets say; check "
    "antennas, or second_tag_id, antenna_offset and second_antenna_offset",
    "vague": "pose has no heading: the positions are too rough; mount the antennas further apart",
    "none": "antenna_offset cannot be turned without a heading, so it counts as error; set "
    "second_tag_id or fuse_odometry, or give the topic 'heading' odometry in frame_id",
}


class LeverArms:
    """Where the robot's antennas are on it, and what was last heard of them and of its heading."""

    def __init__(self, settings: Settings, antennas: Mapping[str, Vector] | None = None) -> None:
        self._from_file = dict(antennas or {})
        self._borrowed: deque[tuple[int, Attitude]] = deque(maxlen=_KEPT)
        self._troubles = dict.fromkeys(_TROUBLES, 0.0)
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        """Takes the new offsets, or raises InputError and keeps the old."""
        self.arms = _checked(settings, self._from_file)
        self.several = len(self.arms) > 1 if self._from_file else bool(self.arms)
        x, y, z = settings.antenna_offset
        self._own_arm, self._has_wheels = (x, y, z), settings.fuse_odometry
        # Forgotten here, since `site_pose` may be new.
        self._heard: dict[str, deque[tuple[int, Motion]]] = {
            tag: deque(maxlen=_KEPT) for tag in self.arms
        }

    def may_lead(self, tag: str) -> bool:
        """Whether the robot's topics may follow this tag, where `tag_id` names none."""
        return tag in self.arms if self._from_file else tag not in self.arms

    def arm(self, tag: str) -> Vector:
        return self.arms.get(tag, self._own_arm)

    def hear(self, tag: str, time_ns: int, motion: Motion) -> None:
        """Takes the position of any tag, from one cycle alone."""
        if (heard := self._heard.get(tag)) is not None:
            heard.append((time_ns, motion))
            while len(heard) > 2 and not 0 <= time_ns - heard[1][0] < _SECANT_S * NS_PER_S:
                heard.popleft()

    def borrow(self, time_ns: int, attitude: Attitude) -> bool:
        """Keeps another estimator's heading, and says whether it made sense."""
        yaw, variance, rate, rate_variance = heading = attitude.heading
        if not all(map(math.isfinite, heading)) or variance < 0 or rate_variance < 0:
            return False
        if self._borrowed and time_ns < self._borrowed[-1][0]:
            self._borrowed.clear()
        stated = variance or _UNSTATED_VARIANCE, rate, rate_variance or TURN_RATE_SIGMA**2
        self._borrowed.append((time_ns, attitude._replace(heading=Heading(yaw, *stated))))
        return True

    def pose(self, tag: str, time_ns: int, motion: Motion) -> Pose:
        """The base by one cycle of each tag, and failing that by a borrowed heading."""
        arm, found = self.arm(tag), None
        others = [other for other in self.arms if other != tag]
        if others:
            carried = [(self.arms[other], self._carried(other, time_ns)) for other in others]
            found = fitted([(arm, motion), *((at, one) for at, one in carried if one)])
        pose = found if isinstance(found, Pose) else None
        borrowed = None if pose else self._borrowed_at(time_ns)
        if not (found or borrowed or self._has_wheels) and any(arm[:2]):
            found = "none"
        for kind, share in self._troubles.items():
            self._troubles[kind] += ((kind == found) - share) / _MEMORY
        return pose or pose_of(motion, arm, borrowed)

    def odometry(self, tag: str, time_ns: int, motion: Motion) -> tuple[Pose, Twist]:
        """The base by the track of one antenna, for a body that has no heading of its own."""
        arm, borrowed = self.arm(tag), self._borrowed_at(time_ns)
        return pose_of(motion, arm, borrowed), twist_of(motion, arm, borrowed)

    def problems(self) -> list[Notice]:
        lasting = (kind for kind, share in self._troubles.items() if share > 0.5)
        return [Notice(f"heading_{kind}", _TROUBLES[kind], warning=True) for kind in lasting]

    def _carried(self, tag: str, time_ns: int) -> Motion | None:
        """A tag's latest position, moved on to a time along its last few."""
        if not (heard := self._heard[tag]):
            return None
        (first_ns, first), (last_ns, last) = heard[0], heard[-1]
        ahead, span = (time_ns - last_ns) / NS_PER_S, (last_ns - first_ns) / NS_PER_S
        if abs(ahead) > _OLDEST_S:
            return None
        share, unseen = 0.0, _SPEED * ahead
        if abs(ahead) <= span < 2 * _OLDEST_S and span:
            share, unseen = ahead / span, _ACCELERATION * ahead * (ahead + span) / 2
        x, y, z = (p + share * (p - q) for p, q in zip(last.position, first.position))
        covariance = (1 + share) ** 2 * last.covariance + share**2 * first.covariance
        return last._replace(position=(x, y, z), covariance=covariance + unseen**2 * np.eye(6))

    def _borrowed_at(self, time_ns: int) -> Attitude | None:
        if not self._borrowed:
            return None
        then_ns, attitude = min(self._borrowed, key=lambda entry: abs(entry[0] - time_ns))
        ahead, (yaw, variance, rate, rate_variance) = (time_ns - then_ns) / NS_PER_S, attitude[0]
        if abs(ahead) > _OLDEST_S:
            return None
        variance += rate_variance * ahead**2 + (_TURN_ACCELERATION * ahead**2 / 2) ** 2
        return attitude._replace(heading=Heading(yaw + rate * ahead, variance, rate, rate_variance))


def fitted(antennas: Sequence[tuple[Vector, Motion]]) -> Pose | str:
    """The base under antennas that were measured at one time, or why they give none.

    Every yaw is weighed, not only the likeliest: where positions are poor along the baseline, the
    robot may as well face the other way, and the variance has to say so.
    """
    if len(antennas) < 2:
        return "silent"
    arms = np.array([arm for arm, _ in antennas])
    places = np.array([motion.position for _, motion in antennas])
    spreads = np.array([motion.covariance for _, motion in antennas])
    shares = 1 / (spreads[:, 0, 0] + spreads[:, 1, 1])
    shares /= shares.sum()
    centre_arm, centre = shares @ arms, shares @ places
    arms, places = (arms - centre_arm)[:, :2], (places - centre)[:, :2]
    gaps = (arms**2).sum(axis=1) * _STEP**2 / 4  # between the yaws that are tried
    weights = np.linalg.inv(spreads[:, :2, :2] + gaps[:, None, None] * np.eye(2))
    misses = places[:, :, None] - np.einsum("ijk,nj->nik", _TURNS, arms)
    chi_square = (misses * (weights @ misses)).sum(axis=(0, 1))
    if not chi_square.min() <= _MISFIT * (len(antennas) - 1):
        return "misfit"
    odds = np.exp((chi_square.min() - chi_square) / 2)
    cosine, sine = _TURNS[:, 0] @ odds
    yaw = math.atan2(sine, cosine)
    variance = odds @ ((_YAWS - yaw + math.pi) % math.tau - math.pi) ** 2 / odds.sum()
    if variance > USELESS_VARIANCE:
        return "vague"
    # The centre is known no better than an antenna, since all share the slow errors of a room.
    x, y, z = centre.tolist()
    motion = antennas[0][1]._replace(position=(x, y, z), covariance=spreads.T @ shares)
    heading = Heading(yaw, max(float(variance), _STEP**2 / 4), 0.0, TURN_RATE_SIGMA**2)
    return pose_of(motion, tuple(centre_arm), Attitude(heading, measured=True))


def _checked(settings: Settings, antennas: dict[str, Vector]) -> dict[str, Vector]:
    """The file's antennas, or else the second tag's. Any other tag is at `antenna_offset`."""
    if antennas:
        if settings.tag_id and settings.tag_id not in antennas:
            raise InputError(f"tag_id '{settings.tag_id}' is not in {settings.antennas}; add it")
        return antennas
    (_, first), *others = settings.offsets().items()
    if any(math.dist(arm[:2], first[:2]) < _LEAST_BASELINE_M for _, arm in others):
        raise InputError(
            f"second_antenna_offset must be at least {_LEAST_BASELINE_M} m from antenna_offset in "
            "x and y: set both to where the antennas are on the robot"
        )
    return dict(others)
