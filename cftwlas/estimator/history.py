"""What the smoother needs of a whole run, and the smoothed tracks that it makes of that."""

from collections.abc import Iterator
from typing import NamedTuple

from cftwlas.estimator import views
from cftwlas.estimator.estimate import Estimate
from cftwlas.estimator.layout import Layout
from cftwlas.estimator.measurements import Antenna
from cftwlas.estimator.mixture import Mixture, moments
from cftwlas.estimator.smoother import Gaussian, Transition, smooth_backwards
from cftwlas.results import Heading, Motion


class _Moment(NamedTuple):
    fix: int  # its number in the run
    antenna: Antenna
    transition: Transition | None
    rivals: Mixture | None
    reach: float
    at_origin: bool  # whether its rivals are those of a first impression


class History:
    def __init__(self) -> None:
        # For each track: its moments, and its last estimate.
        self._tracks: dict[object, tuple[list[_Moment], Gaussian]] = {}

    def add(self, fix: int, estimate: Estimate, antenna: Antenna) -> None:
        earlier = self._tracks.get(estimate.track, ([], None))[0]
        at_origin = estimate.doubt.origin is not None
        earlier.append(
            _Moment(fix, antenna, estimate.transition, estimate.rivals, estimate.reach, at_origin)
        )
        last = Gaussian(estimate.states, *moments(estimate.belief.mixture))
        self._tracks[estimate.track] = earlier, last

    def smoothed(self, layout: Layout) -> Iterator[tuple[int, Motion, Heading | None]]:
        """For each fix that had a track: its number, and the track by the cycles after it too."""
        for track, last in self._tracks.values():
            smoothed = smooth_backwards(last, track[-1].transition)
            for fix, antenna, transition, rivals, reach, at_origin in track:
                if at_origin and not track[-1].at_origin:  # the drive away has refuted them
                    rivals = None
                # The filter may have taken a step back, and absurd input eats a covariance.
                mixture = smoothed.get(id(transition))
                if mixture and (mixture.covariances[0].diagonal()[:3] >= 0).all():
                    motion = views.motion_of(
                        views.of_antenna(mixture, antenna, 0.0), rivals, reach, layout
                    )
                    yield fix, motion, views.heading_of(mixture, antenna.motion_size, layout)
