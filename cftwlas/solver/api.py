"""`solve` and `crlb`: the checks and shapes around the kernels."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cftwlas.solver.batch import SOLVE_EACH, in_chunks, part_of, solve_together, tables_of
from cftwlas.solver.kernel import Array
from cftwlas.solver.methods import DEFAULT_STEPS, GAUSS_NEWTON, METHODS
from cftwlas.solver.model import Model, linearize, weigh, workspace
from cftwlas.solver.refinement import counts, invert

_SIDES = {"below": -1.0, "above": 1.0}
_NAMES = ("request_toa", "response_toa", "delay", "request_sigma", "response_sigma")
_WITHOUT_Z = np.array([0, 1, 3, 4, 6, 7])


@dataclass(frozen=True, eq=False)
class Estimate:
    """The tag's state at the moment of its request. Each field has the batch's leading axes.

    Where `solved` is false, the other fields are NaN.
    """

    position: Array  # m
    velocity: Array  # m/s
    offset_m: Any  # the tag's clock minus the anchors', times the speed of light
    drift_mps: Any  # the rate of that offset
    covariance: Array  # of [position, velocity, offset_m, drift_mps]
    solved: Any


def solve(
    anchors: ArrayLike,
    request_toa: ArrayLike,
    response_toa: ArrayLike,
    delay: ArrayLike,
    request_sigma: ArrayLike = 0.1,
    response_sigma: ArrayLike = 0.1,
    method: str = "robust",
    *,
    height: float | None = None,
    speed_sigma: float = 0.0,
    anchor_sync_sigma: float = 0.0,
    tag_side: str = "below",
    initial: ArrayLike | None = None,
    iterations: int | None = None,
) -> Estimate:
    """Finds a tag's position, velocity, clock offset and drift from one cycle, or from a batch.

    Args:
        anchors: (M, 2) or (M, 3) positions, m.
        request_toa: ρ = c (request_rx − request_tx), m. This and the next four are (M,) or
            (…, M), and broadcast. NaN marks a missing measurement.
        response_toa: τ = c (response_rx − response_tx), m.
        delay: Δt = response_rx − request_tx, s.
        request_sigma, response_sigma: the errors of ρ and τ, m.
        method: "robust", "paper" (exactly as published) or "gauss_newton".
        height: the tag's z, if known, with 3D anchors. Its variance is then zero.
        speed_sigma: a prior on each component of the velocity, m/s; 0 is none.
        anchor_sync_sigma: the error left in the anchors' synchronization, m.
        tag_side: "below" or "above", for anchors that lie in one plane.
        initial: for "gauss_newton", a position or a whole state; else the anchors' centre.
        iterations: refinement steps: 5 for "gauss_newton", 1 for "paper" (0 gives its raw
            estimate), and at most 20 for "robust".

    Raises:
        ValueError: for wrong shapes or options. A bad cycle never raises.
    """
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    if tag_side not in _SIDES:
        raise ValueError(f"tag_side must be 'below' or 'above', not {tag_side!r}")
    code = METHODS[method]
    if initial is not None and code != GAUSS_NEWTON:
        raise ValueError(f"method {method!r} takes no initial guess; 'gauss_newton' does")
    steps = DEFAULT_STEPS[code] if iterations is None else int(iterations)
    if steps < 0:
        raise ValueError(f"iterations must not be negative, not {iterations}")
    places, dims = _checked(anchors, height, speed_sigma, anchor_sync_sigma)
    given = (request_toa, response_toa, delay, request_sigma, response_sigma)
    batch, values = _arrays(given, len(places))
    size = 2 * dims + 2
    if code == GAUSS_NEWTON:
        start = _start(initial, places, dims, batch)
        batch, states = start.shape[:-1], start.reshape(-1, size)
    else:
        states = np.zeros((math.prod(batch), size))
    covariances = np.zeros((len(states), size, size))
    options = (code, steps, float(speed_sigma), float(anchor_sync_sigma), _SIDES[tag_side])

    run: Callable[..., None] = SOLVE_EACH.wait() or solve_together
    if batch:
        _run_batch(run, places, _flat(values, batch, len(places)), options, states, covariances)
    else:
        run(places, *values, *options, states, covariances)

    if height is not None:
        states, covariances = _with_height(states, height), _with_z(covariances)
        dims, size = 3, 8
    if not batch:
        offset = states[0, -2]
        return Estimate(
            states[0, :dims], states[0, dims:-2], offset, states[0, -1], covariances[0],
            offset == offset,
        )  # fmt: skip
    states = states.reshape(*batch, size)
    return Estimate(
        states[..., :dims], states[..., dims:-2], states[..., -2], states[..., -1],
        covariances.reshape(*batch, size, size), ~np.isnan(states[..., -2]),
    )  # fmt: skip


def crlb(
    anchors: ArrayLike,
    position: ArrayLike,
    velocity: ArrayLike,
    delay: ArrayLike,
    request_sigma: ArrayLike = 0.1,
    response_sigma: ArrayLike = 0.1,
    *,
    height: float | None = None,
    speed_sigma: float = 0.0,
    anchor_sync_sigma: float = 0.0,
) -> Array:
    """The Cramér-Rao lower bound on the covariance of [position, velocity, offset, drift].

    `position` and `velocity` are (N,) or (…, N); the rest is as for `solve`. A NaN delay leaves
    an anchor out, and a NaN sigma that one measurement. Where the state cannot be observed, the
    bound is infinite.
    """
    places, dims = _checked(anchors, height, speed_sigma, anchor_sync_sigma)
    heard = np.zeros(len(places))
    batch, values = _arrays((heard, heard, delay, request_sigma, response_sigma), len(places))
    values[0] = np.where(np.isfinite(values[2]), 0.0, np.nan)
    motion = [np.asarray(value, dtype=float) for value in (position, velocity)]
    for name, value in zip(("position", "velocity"), motion):
        if value.shape[-1:] != places.shape[1:]:
            raise ValueError(f"{name} must be (…, {places.shape[1]}), not {value.shape}")
        batch = _joined(batch, name, value.shape)
    values, size = _flat(values, batch, len(places)), 2 * dims + 2
    states = np.zeros((*batch, size))
    states[..., :dims], states[..., dims:-2] = motion[0][..., :dims], motion[1][..., :dims]
    states = states.reshape(-1, size)
    model = Model(dims, size, float(speed_sigma), float(anchor_sync_sigma), 0.0, 0.0)
    bounds = np.empty((len(states), size, size))

    def work(part: slice) -> None:
        state = states[part].T.copy()
        tables = tables_of(places, part_of(values, part, len(places)), state.shape[1])
        bound = np.zeros((size, *state.shape))
        rows = weigh(tables, model)
        columns, normal = workspace(rows, model)
        linearize(rows, model, state, columns, normal)
        observed = invert(normal, model, bound, False) & (counts(rows, model)[1] >= 0)
        bounds[part] = np.where(observed, bound, np.inf).transpose(2, 0, 1)

    with np.errstate(all="ignore"):
        in_chunks(work, len(bounds), threaded=False)
    if height is not None:
        bounds = _with_z(bounds)
    return bounds.reshape(batch + bounds.shape[1:])


def _checked(
    anchors: ArrayLike, height: float | None, speed_sigma: float, sync_sigma: float
) -> tuple[Array, int]:
    """The anchors, with z counted from a known height, and how many coordinates are unknown."""
    places = np.ascontiguousarray(anchors, float)
    shape = places.shape
    if len(shape) != 2 or shape[1] not in (2, 3) or not shape[0]:
        raise ValueError(f"anchors must be (M, 2) or (M, 3), not {shape}")
    if not (0 <= speed_sigma < math.inf and 0 <= sync_sigma < math.inf):
        raise ValueError("speed_sigma and anchor_sync_sigma must be finite, and not negative")
    if height is None:
        return places, shape[1]
    if shape[1] != 3 or not math.isfinite(height):
        raise ValueError("height must be a finite number, and needs anchors with a z")
    return places - (0.0, 0.0, height), 2


def _arrays(given: tuple[ArrayLike, ...], count: int) -> tuple[tuple[int, ...], list[Array]]:
    """The batch's shape, and the measurements as arrays. Compiled code trusts these checks."""
    batch: tuple[int, ...] = ()
    values: list[Array] = []
    for one in given:
        value = np.ascontiguousarray(one, float)
        # One number may stand for every anchor's delay or sigma, but not for its time of arrival.
        widths = (count, 1 if len(values) >= 2 else count)
        if value.ndim > 1 or len(value) not in widths:
            name, shape = _NAMES[len(values)], np.shape(one)
            if value.shape[-1] not in widths:
                raise ValueError(f"{name} must be (…, {count}) for {count} anchors, not {shape}")
            batch = _joined(batch, name, shape)
        values.append(value)
    return batch, values


def _joined(batch: tuple[int, ...], name: str, shape: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(batch, shape[:-1])
    except ValueError:
        raise ValueError(f"{name} is {shape}, but the batch is {batch}") from None


def _flat(values: list[Array], batch: tuple[int, ...], count: int) -> list[Array]:
    return [v if v.ndim == 1 else np.broadcast_to(v, (*batch, count)).ravel() for v in values]


def _run_batch(
    run: Callable[..., None], places: Array, values: list[Array], options: tuple[float, ...],
    states: Array, covariances: Array,
) -> None:  # fmt: skip
    def work(part: slice) -> None:
        run(places, *part_of(values, part, len(places)), *options, states[part], covariances[part])

    in_chunks(work, len(states), threaded=run is not solve_together)


def _start(initial: ArrayLike | None, places: Array, dims: int, batch: tuple[int, ...]) -> Array:
    if initial is None:
        known = places[np.isfinite(places).all(axis=1)]
        initial = known.sum(axis=0) / max(len(known), 1)
    given = np.asarray(initial, dtype=float)
    width = places.shape[1]
    if given.shape[-1:] not in ((width,), (2 * width + 2,)):
        raise ValueError(f"initial must be (…, {width}) or (…, {2 * width + 2}), not {given.shape}")
    start = np.zeros((*_joined(batch, "initial", given.shape), 2 * dims + 2))
    if given.shape[-1] == width:
        start[..., :dims] = given[..., :dims]
    else:
        start[...] = given if dims == width else given[..., _WITHOUT_Z]
    return start


def _with_height(states: Array, height: float) -> Array:
    whole = np.zeros((len(states), 8))
    whole[:, 2], whole[:, _WITHOUT_Z] = height, states
    whole[np.isnan(states[:, 0])] = np.nan
    return whole


def _with_z(covariances: Array) -> Array:
    whole = np.zeros((len(covariances), 8, 8))
    whole[:, _WITHOUT_Z[:, None], _WITHOUT_Z] = covariances
    whole[np.isnan(covariances[:, 0, 0])] = np.nan
    return whole
