"""A layout's frame: moving it, and leaving out of its uncertainty what only moves all of it."""

from typing import Any

import numpy as np

from cftwlas.results import Array
from cftwlas.site.model import plan

ROBUST_ROUNDS = 8


def moved(points: Array, turn: float, shift: complex) -> Array:
    """Places or poses, turned about z and then shifted."""
    result, places = points.copy(), plan(points) * np.exp(1j * turn) + shift
    result[:, 0], result[:, 1] = places.real, places.imag
    result[:, 3:] += turn
    return result


def onto(moving: Array, fixed: Array) -> tuple[float, complex]:
    """The turn and the shift that best put some places on others, seen from above."""
    source, target = plan(moving), plan(fixed)
    turn = float(np.angle(np.vdot(source - source.mean(), target - target.mean())))
    return turn, complex(target.mean() - source.mean() * np.exp(1j * turn))


def breadth(points: Array) -> float:
    """How far places stray from their best line, RMS."""
    places = plan(points) - plan(points).mean()
    return float(np.sqrt(max(np.mean(np.abs(places) ** 2) - abs(np.mean(places**2)), 0) / 2))


def motions(places: Array) -> Array:
    """(3N, 6) small motions of a whole layout: shifts along x, y and z, and turns about them."""
    arms = places - places.mean(axis=0)
    shifts = [np.broadcast_to(axis, places.shape) for axis in np.eye(3)]
    turns = [np.cross(axis, arms) for axis in np.eye(3)]
    return np.array([*shifts, *turns]).reshape(6, -1).T


def robust_weights(squares: Array) -> Array:
    return np.asarray(1 / (squares + 4 * np.median(squares) + 1e-9))


def apart_from(free: Array, covariance: Array, robust: bool = False) -> Array:
    """Each anchor's (N, 3, 3) covariance after the best alignment by the motions that are `free`.

    One loose anchor spoils that alignment, and so every sigma. With `robust`, it counts less.
    """

    def blocks(left: Array, right: Array) -> Any:
        return np.einsum("aik,ajk->aij", left.reshape(size, 3, -1), right.reshape(size, 3, -1))

    size = len(covariance) // 3
    result = own = np.einsum("aiaj->aij", covariance.reshape(size, 3, size, 3))
    weights = np.ones(size)
    for _ in range(0 if not free.size else ROBUST_ROUNDS if robust else 1):
        root = np.sqrt(np.repeat(weights, 3))
        fit = np.linalg.pinv(free * root[:, None]) * root
        half = covariance @ fit.T - free @ (fit @ covariance @ fit.T) / 2
        result = own - blocks(half, free) - blocks(free, half)
        weights = robust_weights(np.abs(np.einsum("aii->a", result)))
    return np.asarray(result)
