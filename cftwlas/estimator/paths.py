"""The way that a subfilter came, as the smoother needs it. Each step points to the one before."""

from collections.abc import Sequence
from typing import NamedTuple

from cftwlas.estimator.states import States
from cftwlas.results import Array


class Gaussian(NamedTuple):
    states: States
    mean: Array
    covariance: Array


class Transition(NamedTuple):
    """One prediction, from `start_ns` on."""

    earlier: "Path"
    start_ns: int
    before: Gaussian
    after: Gaussian
    cross: Array  # the covariance of the state after with that before


class End(NamedTuple):
    """The leader at the end of a track, or when the subfilter began that was to replace it."""

    earlier: "Path"
    time_ns: int
    last: Gaussian
    origins: Sequence[object]  # of the subfilters that were not refuted by then


Path = Transition | End | None
