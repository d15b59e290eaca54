"""The two accounts of one drive that `align` compares: the UWB fixes and the robot's own path."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cftwlas.files.truth import Trajectory
from cftwlas.results import Array, Fix, Flags, Status
from cftwlas.site.thinning import Thinned

Plan = NDArray[np.complex128]  # x + iy, in which a turn is a product

_MAX_FIXES = 8000  # their errors are slow, so more would add nothing
_SPEED_WINDOW_S = 0.3  # over less, a velocity is mostly the noise of the path


@dataclass(frozen=True)
class Fixes:
    times: Array  # (n,) s
    plan: Plan  # (n,)
    heights: Array  # (n,) NaN on a 2D site
    covariances: Array  # (n, 3, 3)


def collect(fixes: Iterable[Fix]) -> Fixes | None:
    """One tag's positions. Each cycle's own comes first, since a filter's may trail the robot."""
    rows: Thinned[tuple[float, ...]] = Thinned(_MAX_FIXES)
    for fix in fixes:
        motion = fix.motion
        if motion is None and fix.track and fix.track.status is not Status.COASTING:
            motion = fix.track.motion
        if motion is not None:
            x, y, z = motion.position
            rows.add(
                (fix.time, x, y, z if motion.has_z else np.nan, *motion.covariance[:3, :3].flat)
            )
    if not rows.items:
        return None
    table = np.array(sorted(rows.items))
    return Fixes(
        table[:, 0], table[:, 1] + 1j * table[:, 2], table[:, 3], table[:, 4:].reshape(-1, 3, 3)
    )


class Path:
    """The robot's trajectory, as a continuous function of time."""

    def __init__(self, trajectory: Trajectory, of_base: bool = True) -> None:
        self.times = trajectory.times
        self._plan = trajectory.positions[:, 0] + 1j * trajectory.positions[:, 1]
        self._heights = trajectory.positions[:, 2]
        self.has_heading = of_base and trajectory.has_heading
        self._yaws = np.unwrap(trajectory.yaws) if self.has_heading else np.zeros(len(self.times))
        # A planar localizer writes z = 0, which says nothing of where the anchors' zero is.
        self.has_height = bool(
            np.isfinite(self._heights).all() and np.abs(self._heights).max() > 1e-6
        )
        bridged = np.diff(self.times) <= trajectory.usual_gap_s + 1e-6
        self._bridged = np.concatenate([[False], bridged, [False]])

    def covers(self, times: Array) -> Flags:
        return self._bridged[np.searchsorted(self.times, times)]

    def heading(self, times: Array) -> Plan:
        """Unit vectors along the robot's x axis; zero where the trajectory has no orientation."""
        return np.asarray(np.exp(1j * np.interp(times, self.times, self._yaws)) * self.has_heading)

    def antenna(self, times: Array, lever: complex) -> Plan:
        plan = np.asarray(np.interp(times, self.times, self._plan), complex)
        return plan + lever * self.heading(times) if lever else plan

    def velocity(self, times: Array, lever: complex) -> Plan:
        half = _SPEED_WINDOW_S / 2
        return (self.antenna(times + half, lever) - self.antenna(times - half, lever)) / (2 * half)

    def height(self, times: Array) -> Array:
        return np.asarray(np.interp(times, self.times, self._heights), float)
