"""Starts, keeps and gives up one tag's track, and lets it veto a fix that is weakly checked."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from cftwlas.layout import Layout
from cftwlas.pipeline.integrity import ANCHOR_LIMIT, Checked, Fit
from cftwlas.pipeline.sides import Side, is_ambiguous, nearer_to_image
from cftwlas.pipeline.track_filter import Record, Step, TrackFilter
from cftwlas.pipeline.track_kernels import RESIDUAL, TAKEN
from cftwlas.records import NS_PER_S
from cftwlas.results import Link, Motion, Status
from cftwlas.solver.kernel import Array

COAST_NS = 2 * NS_PER_S  # without a range, a track ends after this long
_UNCONFIRMED_NS = 5 * NS_PER_S  # and with ranges but no fix that agrees, after this long
_DISPUTE_NS = NS_PER_S // 2  # weak fixes that contradict the track for this long replace it
_APART = 16.0  # σ², from which a fix and the track contradict each other
_YOUNG = 3  # fixes that a track must have agreed with, before it may veto one


class Tracked(NamedTuple):
    """The tracker's word on a cycle. Without `motion` it has no position."""

    veto: Status | None = None  # what the cycle's fix gets in place of its own status
    status: Status = Status.COASTING
    motion: Motion | None = None
    used: Sequence[Link] = ()
    rejected: Sequence[Link] = ()
    record: Record | None = None
    ghost: Array | None = None  # the part of the covariance that stands for a mirror image


class Tracker:
    def __init__(self, site: Layout, recording: bool = False) -> None:
        self._site, self._recording = site, recording
        self._filter: TrackFilter | None = None
        self._time_ns = self._fed_ns = self._confirmed_ns = self._dispute_ns = 0
        self._agreed = self._disputed = self._shaken = 0
        self._side = Side()
        self._last: Step | None = None

    def configure(self, site: Layout) -> None:
        if (site.dims, site.height, site.side) != (
            self._site.dims, self._site.height, self._site.side
        ):  # fmt: skip
            self._filter = None
        self._site = site
        if self._filter:
            self._filter.configure(site)

    def choose_side(self, time_ns: int, checked: Checked) -> Checked:
        """An ambiguous cycle, less the mirror image that the track rules out."""
        last = self._last
        if last is None or not self._alive(time_ns):
            return checked
        reach = self._reach(last, abs(time_ns - self._time_ns) * 1e-9)
        return self._side.choose(checked, last, reach)

    def _reach(self, step: Step, dt: float) -> float:
        """How far the tag can move in this time."""
        change = 3.0 * self._site.settings.acceleration_sigma * math.sqrt(dt)
        return (math.hypot(step.vx, step.vy, step.vz) + change) * dt

    def _alive(self, time_ns: int) -> bool:
        fed, confirmed = time_ns - self._fed_ns, time_ns - self._confirmed_ns
        return self._filter is not None and fed <= COAST_NS and confirmed <= _UNCONFIRMED_NS

    def step(
        self, time_ns: int, links: Sequence[Link], checked: Checked, uncalibrated: bool
    ) -> Tracked:
        """`links` are the cycle's usable ranges, less those that its fix left out."""
        fixed = checked.status is Status.OK or checked.status is Status.UNCHECKED
        fit = checked.fit if fixed else None
        current = self._filter
        if current is None or not self._alive(time_ns):
            return self._start(time_ns, links, fit, checked, uncalibrated)
        if time_ns < self._time_ns:
            return Tracked()  # overtaken by a later cycle
        if uncalibrated and not current.uncalibrated:
            current.widen_common_bias()
        dt = (time_ns - self._time_ns) * 1e-9
        step = current.step(dt, links, fit)
        self._time_ns, self._last = time_ns, step
        if self._side.ghost is not None:
            self._side.move(self._reach(step, dt))
        refused = len(links) - int(step.taken)
        self._shaken = self._shaken + 1 if 2 * refused > len(links) else 0
        veto = None
        if fit is not None:
            mirrored = nearer_to_image(fit, step)
            if mirrored and is_ambiguous(fit) and not fit.sided:
                self._confirmed_ns = time_ns
            elif not (step.mismatch < _APART) or (mirrored and fit.sided) or self._shaken > 1:
                if self._gives_way(time_ns, step, refused, fit, checked):
                    return self._start(time_ns, links, fit, checked, uncalibrated)
                veto = Status.INCONSISTENT
            else:
                self._confirmed_ns, self._agreed, self._disputed = time_ns, self._agreed + 1, 0
                if not is_ambiguous(fit):
                    self._side.confirm(fit)
        if self._shaken > 1 or (self._shaken and refused > 2) or not step.horizontal_variance > 0:
            return Tracked(veto, record=current.record)
        if step.taken:
            self._fed_ns = time_ns
        return self._result(veto, step, links, current)

    def _gives_way(
        self, time_ns: int, step: Step, refused: int, fit: Fit, checked: Checked
    ) -> bool:
        """Whether a fix that contradicts the track is the one to believe."""
        if not self._disputed:
            self._dispute_ns = time_ns
        self._disputed += 1
        # One wrong range, too small to be caught, could have moved a fix this far.
        unseen = step.jump**2 < 4.0 * ANCHOR_LIMIT * fit.exposure and step.mismatch < 1e3
        weak = checked.status is Status.UNCHECKED or bool(fit.left_out) or unseen
        weak = (weak or refused < 2) and self._side.ghost is None
        lasting = self._disputed >= 3 and time_ns - self._dispute_ns >= _DISPUTE_NS
        return not weak or lasting or self._agreed < _YOUNG or self._shaken > 1

    def _start(
        self, time_ns: int, links: Sequence[Link], fit: Fit | None, checked: Checked,
        uncalibrated: bool,
    ) -> Tracked:  # fmt: skip
        self._filter = None
        if fit is None or len(links) < self._site.dims:
            return Tracked()
        current = TrackFilter(self._site, fit, uncalibrated or fit.uncalibrated, self._recording)
        step = current.step(0.0, links, fit)
        if step.taken < self._site.dims or not step.horizontal_variance > 0:
            return Tracked()
        self._filter, self._side, self._last = current, Side(), step
        self._time_ns = self._fed_ns = self._confirmed_ns = time_ns
        self._agreed, self._disputed, self._shaken = 1, 0, 0
        if is_ambiguous(fit):
            self._side.doubt(fit)
        else:
            self._side.confirm(fit)
        result = self._result(None, step, links, current)
        rivals = (checked.one_sided or checked).rivals
        if rivals is not None and result.motion:
            result.motion.covariance[:3, :3] += rivals
        return result

    def _result(
        self, veto: Status | None, step: Step, links: Sequence[Link], current: TrackFilter
    ) -> Tracked:
        site, used, rejected = self._site, links, []
        if step.taken < len(links):
            taken = step.rows[:, TAKEN].tolist()
            used = [link for link, flag in zip(links, taken) if flag]
            rejected = [link for link, flag in zip(links, taken) if not flag]
        if veto or (links and math.isnan(links[0].residual)):
            for link, residual in zip(links, step.rows[:, RESIDUAL].tolist()):
                link.residual = residual
        covariance, ghost = step.covariance, self._side.ghost
        if ghost is not None:
            covariance = covariance.copy()
            covariance[:3, :3] += ghost
        position = (step.x, step.y, step.z + site.height)
        motion = Motion(position, step[3:6], covariance, site.has_z, True)
        if len(used) >= site.dims + 2:
            status = Status.OK
        else:
            status = Status.UNCHECKED if used else Status.COASTING
        return Tracked(veto, status, motion, used, rejected, current.record, ghost)
