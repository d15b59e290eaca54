"""`solve` and `crlb`: the checks and shapes around the kernels."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cftwlas.solver.batch import CHUNK, SOLVE_EACH, in_chunks, solve_together
from cftwlas.solver.kernel import Array
from cftwlas.solver.methods import DEFAULT_STEPS, GAUSS_NEWTON, METHODS
from cftwlas.solver.model import REQUEST, TABLE_WIDTH, Model, Z, linearize, weigh, workspace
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
    values = [v if isinstance(v, float) else np.asarray(v, dtype=float) for v in given]
    batch = _batch_shape(values, len(places))
    size = 2 * dims + 2
    if code == GAUSS_NEWTON:
        start = _start(initial, places, dims, batch)
        batch, states = start.shape[:-1], start.reshape(-1, size)
    else:
        states = np.zeros((math.prod(batch), size))
    covariances = np.zeros((len(states), size, size))
    options = (code, steps, float(speed_sigma), float(anchor_sync_sigma), _SIDES[tag_side])
    compiled = SOLVE_EACH.wait()
    run = compiled or solve_together
    if batch:
        flat = [_flat(value, batch, len(places)) for value in values]

        def work(part: slice) -> None:
            tables = _tables(places, height, [value[part] for value in flat], len(states[part]))
            run(tables, *options, states[part], covariances[part])

        in_chunks(work, len(states), compiled is not None)
    else:
        run(_tables(places, height, values, 1), *options, states, covariances)

    if height is not None:
        states, covariances = _with_height(states, height), _with_z(covariances)
        dims, size = 3, 8
    if not batch:
        state = states[0]
        offset = state[-2]
        return Estimate(
            state[:dims], state[dims:-2], offset, state[-1], covariances[0], offset == offset
        )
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
    values = [np.asarray(v, dtype=float) for v in (0.0, 0.0, delay, request_sigma, response_sigma)]
    values[0] = values[2] * 0.0
    motion = [np.asarray(value, dtype=float) for value in (position, velocity)]
    for name, value in zip(("position", "velocity"), motion):
        if value.shape[-1:] != places.shape[1:]:
            raise ValueError(f"{name} must be (…, {places.shape[1]}), not {value.shape}")
    batch = np.broadcast_shapes(_batch_shape(values, len(places)), *(v.shape[:-1] for v in motion))
    flat = [_flat(value, batch, len(places)) for value in values]
    motion = [_flat(value[..., :dims], batch, dims) for value in motion]
    size = 2 * dims + 2
    model = Model(dims, size, float(speed_sigma), float(anchor_sync_sigma), 0.0, 0.0, 0.0)
    bounds = np.empty((math.prod(batch), size, size))
    for first in range(0, len(bounds), CHUNK):
        part = slice(first, first + CHUNK)
        count = len(bounds[part])
        tables = _tables(places, height, [value[part] for value in flat], count)
        state = np.vstack([motion[0][part].T, motion[1][part].T, np.zeros((2, count))])
        bound = np.zeros((size, size, count))
        with np.errstate(all="ignore"):
            rows = weigh(tables.transpose(1, 2, 0), model)
            columns, normal = workspace(rows, model)
            linearize(rows, model, state, columns, normal)
            observed = invert(normal, model, bound, False) & (counts(rows, model)[1] >= 0)
        bounds[part] = np.where(observed, bound, np.inf).transpose(2, 0, 1)
    if height is not None:
        bounds = _with_z(bounds)
    return bounds.reshape(batch + bounds.shape[1:])


def _checked(
    anchors: ArrayLike, height: float | None, speed_sigma: float, sync_sigma: float
) -> tuple[Array, int]:
    """The anchors as an array, and how many coordinates of the tag are unknown."""
    places = np.asarray(anchors, dtype=float)
    if places.ndim != 2 or places.shape[1] not in (2, 3) or not len(places):
        raise ValueError(f"anchors must be (M, 2) or (M, 3), not {places.shape}")
    if not (0 <= speed_sigma < math.inf and 0 <= sync_sigma < math.inf):
        raise ValueError("speed_sigma and anchor_sync_sigma must be finite, and not negative")
    if height is None:
        return places, places.shape[1]
    if places.shape[1] != 3 or not math.isfinite(height):
        raise ValueError("height must be a finite number, and needs anchors with a z")
    return places, 2


def _batch_shape(values: list[Any], count: int) -> tuple[int, ...]:
    batch: tuple[int, ...] = ()
    for name, value in zip(_NAMES, values):
        shape = getattr(value, "shape", ())
        if shape and shape != (count,):
            if shape[-1] not in (1, count):
                raise ValueError(f"{name} must be (…, {count}) for {count} anchors, not {shape}")
            try:
                batch = np.broadcast_shapes(batch, shape[:-1])
            except ValueError:
                raise ValueError(f"{name} is {shape}, but the batch is {batch}") from None
    return batch


def _flat(value: Any, batch: tuple[int, ...], width: int) -> Array:
    return np.broadcast_to(value, (*batch, width)).reshape(-1, width)


def _tables(places: Array, height: float | None, values: list[Any], count: int) -> Array:
    tables = np.zeros((count, len(places), TABLE_WIDTH))
    columns = tables.T if count == 1 else None
    if columns is None:
        tables[:, :, : places.shape[1]] = places
        for column, value in enumerate(values, REQUEST):
            tables[:, :, column] = value
    else:  # the same, by plain indices, which cost half as much
        columns = columns[:, :, 0]
        columns[: places.shape[1]] = places.T
        columns[3], columns[4], columns[5], columns[6], columns[7] = values
    if height is not None:
        tables[:, :, Z] -= height
    return tables


def _start(initial: ArrayLike | None, places: Array, dims: int, batch: tuple[int, ...]) -> Array:
    given = np.nanmean(places, axis=0) if initial is None else np.asarray(initial, dtype=float)
    width = places.shape[1]
    if given.shape[-1:] not in ((width,), (2 * width + 2,)):
        raise ValueError(f"initial must be (…, {width}) or (…, {2 * width + 2}), not {given.shape}")
    start = np.zeros((*np.broadcast_shapes(batch, given.shape[:-1]), 2 * dims + 2))
    if given.shape[-1] == width:
        start[..., :dims] = given[..., :dims]
    else:
        start[...] = given if dims == width else given[..., _WITHOUT_Z]
    return start


def _with_height(states: Array, height: float) -> Array:
    whole = np.zeros((len(states), 8)) * states[:, :1]
    whole[:, 2] += height
    whole[:, _WITHOUT_Z] = states
    return whole


def _with_z(covariances: Array) -> Array:
    whole = np.zeros((len(covariances), 8, 8))
    whole[:, _WITHOUT_Z[:, None], _WITHOUT_Z] = covariances
    whole[np.isnan(covariances[:, 0, 0])] = np.nan
    return whole
