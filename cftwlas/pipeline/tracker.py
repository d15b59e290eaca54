"""Starts, keeps and gives up one tag's track, and lets it veto a fix that is weakly checked."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cftwlas.pipeline.integrity import ANCHOR_LIMIT, Checked, Fit
from cftwlas.pipeline.results import Link, Motion, Status
from cftwlas.pipeline.site import Site
from cftwlas.pipeline.track_filter import Record, Step, TrackFilter
from cftwlas.pipeline.track_kernels import RESIDUAL, TAKEN
from cftwlas.records import NS_PER_S
from cftwlas.solver.kernel import Array
from cftwlas.solver.methods import share_of

COAST_NS = 2 * NS_PER_S  # without a range, a track ends after this long
_UNCONFIRMED_NS = 5 * NS_PER_S  # and with ranges but no fix that agrees, after this long
_DISPUTE_NS = NS_PER_S // 2  # weak fixes that contradict the track for this long replace it
_APART = 16.0  # σ², from which a fix and the track contradict each other
_YOUNG = 3  # fixes that a track must have agreed with, before it may veto one
_AMBIGUOUS = 1e-3  # a chance of the mirror image that cannot be ignored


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
    def __init__(self, site: Site, recording: bool = False) -> None:
        self._site, self._recording = site, recording
        self._filter: TrackFilter | None = None
        self._time_ns = self._fed_ns = self._confirmed_ns = self._dispute_ns = 0
        self._agreed = self._disputed = self._shaken = 0
        self._knows_side = False
        self._ghost: Array | None = None

    def configure(self, site: Site) -> None:
        if (site.dims, site.height, site.side) != (
            self._site.dims, self._site.height, self._site.side
        ):  # fmt: skip
            self._filter = None
        self._site = site
        if self._filter:
            self._filter.configure(site)

    def step(
        self, time_ns: int, links: Sequence[Link], checked: Checked, uncalibrated: bool
    ) -> Tracked:
        """`links` are the cycle's usable ranges, less those that its fix left out."""
        fixed = checked.status is Status.OK or checked.status is Status.UNCHECKED
        fit = checked.fit if fixed else None
        current = self._filter
        if current is None or not (
            time_ns - self._fed_ns <= COAST_NS and time_ns - self._confirmed_ns <= _UNCONFIRMED_NS
        ):
            return self._start(time_ns, links, fit, checked, uncalibrated)
        if time_ns < self._time_ns:
            return Tracked()  # overtaken by a later cycle
        if uncalibrated and not current.uncalibrated:
            current.widen_common_bias()
        step = current.step((time_ns - self._time_ns) * 1e-9, links, fit)
        self._time_ns = time_ns
        refused = len(links) - int(step.taken)
        self._shaken = self._shaken + 1 if 2 * refused > len(links) else 0
        veto = None
        if fit is not None:
            mirrored = fit.doubt > 0 and _nearer_to_image(fit, step)
            if mirrored and fit.doubt > _AMBIGUOUS and not fit.sided:
                veto = Status.BAD_GEOMETRY if self._knows_side else None
                self._confirmed_ns = time_ns
            elif not (step.mismatch < _APART) or (mirrored and fit.sided) or self._shaken > 1:
                if self._gives_way(time_ns, step, fit, checked):
                    return self._start(time_ns, links, fit, checked, uncalibrated)
                veto = Status.INCONSISTENT
            else:
                self._confirmed_ns, self._agreed, self._disputed = time_ns, self._agreed + 1, 0
        if checked.fit is not None and checked.status is not Status.INCONSISTENT and not veto:
            self._follow_mirror(checked.fit, step)
        if self._shaken > 1 or (self._shaken and refused > 2) or not step.horizontal_variance > 0:
            return Tracked(veto, record=current.record)
        if step.taken:
            self._fed_ns = time_ns
        return self._result(veto, step, links, current)

    def _gives_way(self, time_ns: int, step: Step, fit: Fit, checked: Checked) -> bool:
        """Whether a fix that contradicts the track is the one to believe."""
        if not self._disputed:
            self._dispute_ns = time_ns
        self._disputed += 1
        # One wrong range, too small to be caught, could have moved a fix this far.
        unseen = step.jump**2 < 4.0 * ANCHOR_LIMIT * fit.exposure and step.mismatch < 1e3
        weak = checked.status is Status.UNCHECKED or bool(fit.left_out) or unseen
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
        self._filter, self._knows_side, self._ghost = current, False, None
        self._time_ns = self._fed_ns = self._confirmed_ns = time_ns
        self._agreed, self._disputed, self._shaken = 1, 0, 0
        self._follow_mirror(fit, step)
        result = self._result(None, step, links, current)
        if checked.rivals is not None and result.motion:
            result.motion.covariance[:3, :3] += checked.rivals
        return result

    def _follow_mirror(self, fit: Fit, step: Step) -> None:
        """Ranges from a line or a plane of anchors never tell the track which side it is on.

        It knows from a fix that had no such doubt, for as long as it stays clear of them.
        """
        if not fit.doubt > _AMBIGUOUS:
            if step.mismatch < _APART:
                self._knows_side, self._ghost = True, None
            return
        image = np.array((fit.image_x, fit.image_y, fit.image_z))
        square = float(image @ image)
        if square * square < 36.0 * float(image @ step.covariance[:3, :3] @ image):
            self._knows_side = False  # within 3 σ of them, it may have crossed
        if not self._knows_side:
            self._ghost = share_of(fit.doubt) * (image[:, None] * image)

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
        if self._ghost is not None:
            step.covariance[:3, :3] += self._ghost
        position = (step.x, step.y, step.z + site.height)
        motion = Motion(position, step[3:6], step.covariance, site.has_z, True)
        if len(used) >= site.dims + 2:
            status = Status.OK
        else:
            status = Status.UNCHECKED if used else Status.COASTING
        return Tracked(veto, status, motion, used, rejected, current.record, self._ghost)


def _nearer_to_image(fit: Fit, step: Step) -> bool:
    along = (step.x - fit.x) * fit.image_x + (step.y - fit.y) * fit.image_y
    along += (step.z - fit.z) * fit.image_z
    square = fit.image_x**2 + fit.image_y**2 + fit.image_z**2
    return square > 1e-4 and along > square / 2
