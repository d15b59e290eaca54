"""Where the ranges are linearized. Left to follow the noise, that point would feign knowledge.

A parked tag would seem to see its anchors from many places, learn its biases, and creep away. So
the point is held until the tag has really moved. And outside the anchors the error lies on an arc
about them, along which each correction would feign a parallax. So there the point and the
covariance swing about the anchors with the estimate, as they would in polar coordinates.
"""

import math

import numpy as np

from cftwlas.estimator.belief import Belief
from cftwlas.estimator.matrices import identity, rotations
from cftwlas.estimator.motion import Step
from cftwlas.estimator.states import HEADING, POSITION, VELOCITY, States
from cftwlas.results import Array

_HELD_WITHIN = 0.12  # of the shortest range, which turns no line of sight by over 7°


def followed(belief: Belief, states: States) -> Belief:
    """Moves each point that the tag has left."""
    positions = belief.means[:, POSITION]
    position = positions[0].tolist()
    way = _HELD_WITHIN * min(math.dist(place, position) for place in states.places)
    left = ((positions - belief.points) ** 2).sum(axis=1) > way * way
    if not left.any():
        return belief
    return belief._replace(points=np.where(left[:, None], positions, belief.points))


def swung(belief: Belief, states: States, step: Step) -> tuple[Belief, Step]:
    """Outside the anchors: the step turns the errors as far as the last correction turned the
    tag's bearing, and each point takes the bearing that the step leads to.
    """
    centre, size = states.centre, states.motion_size
    held, corrected, predicted = (
        _bearings(one[:, :2] - centre) for one in (belief.points, belief.means, step.means)
    )
    turn = np.tile(identity(size), (len(held), 1, 1))
    for vector in (POSITION, VELOCITY, HEADING):
        if (x := vector.start) < size:
            turn[:, x : x + 2, x : x + 2] = rotations(corrected - held)
    points = belief.points.copy()
    points[:, :2] = (
        centre + (rotations(predicted - held) @ (points[:, :2] - centre)[..., None])[..., 0]
    )
    return belief._replace(points=points), step._replace(jacobians=step.jacobians @ turn)


def _bearings(offsets: Array) -> Array:
    bearings: Array = np.arctan2(offsets[:, 1], offsets[:, 0])
    return bearings
