"""Cycles with a known truth, written from the paper's equations and not from the solver's code."""

from types import SimpleNamespace

import numpy as np

import cftwlas

LIGHT = 299_792_458.0
CORNERS = 400.0 * np.array([[-1, -1], [1, 1], [1, -1], [-1, 1]])
SQUARE = 400.0 * np.array([[-1, -1], [0, -1], [1, -1], [1, 0], [1, 1], [0, 1], [-1, 1], [-1, 0]])
ROOM = np.array(
    [[0, 0, 0.2], [10, 0, 3], [20, 0, 0.2], [20, 10, 3], [20, 20, 0.2], [10, 20, 3], [0, 20, 0.2],
     [0, 10, 3]]
)  # fmt: skip
CEILING = ROOM * [1, 1, 0] + [0, 0, 3]


def measure(anchors, position, velocity, offset, drift, delay):
    """Noise-free request and response TOAs."""
    start = position[..., None, :] - anchors
    moved = start + velocity[..., None, :] * delay[..., None]
    offset, drift = np.asarray(offset)[..., None], np.asarray(drift)[..., None]
    request = np.linalg.norm(start, axis=-1) - offset
    return request, np.linalg.norm(moved, axis=-1) + offset + drift * delay


def scene(
    anchors, runs, seed, snr=None, sigma=0.1, box=250.0, speed=50.0, speed_sigma=None,
    offset=20e-6, ppm=10.0, delay=None, height=None,
):  # fmt: skip
    """The paper's Monte Carlo set-up; with 3D anchors, a walk in the room.

    With `speed_sigma` the velocity is drawn from that prior.
    """
    rng = np.random.default_rng(seed)
    count, dims = anchors.shape
    delay = 0.01 * np.arange(1, count + 1) if delay is None else np.broadcast_to(delay, count)
    if dims == 2:
        position = anchors.mean(axis=0) + rng.uniform(-box, box, (runs, 2))
    else:
        position = rng.uniform([2, 2, 0.5], [18, 18, 1.5], (runs, 3))
        position[:, 2] = position[:, 2] if height is None else height
    heading, velocity = rng.uniform(0, 2 * np.pi, runs), np.zeros((runs, dims))
    velocity[:, :2] = (rng.uniform(0, speed, runs) * [np.cos(heading), np.sin(heading)]).T
    if speed_sigma:
        velocity = rng.normal(0, speed_sigma, (runs, dims))
    offset, drift = (
        rng.uniform(0, offset, runs) * LIGHT,
        rng.uniform(-ppm, ppm, runs) * 1e-6 * LIGHT,
    )
    request, response = measure(anchors, position, velocity, offset, drift, delay)
    if snr is not None:
        sigma = np.linalg.norm(position[:, None] - anchors, axis=-1) / 10 ** (snr / 20)
    return SimpleNamespace(
        anchors=anchors, position=position, velocity=velocity, delay=delay, sigma=sigma,
        state=np.column_stack([position, velocity, offset, drift]), exact=(request, response),
        request=request + sigma * rng.standard_normal(request.shape),
        response=response + sigma * rng.standard_normal(request.shape),
    )  # fmt: skip


def solve(s, **options):
    return cftwlas.solve(s.anchors, s.request, s.response, s.delay, s.sigma, s.sigma, **options)


def bound(s, **options):
    return cftwlas.crlb(s.anchors, s.position, s.velocity, s.delay, s.sigma, s.sigma, **options)


def state_of(estimate):
    clock = np.stack([estimate.offset_m, estimate.drift_mps], axis=-1)
    return np.concatenate([estimate.position, estimate.velocity, clock], axis=-1)


def score(s, estimate, **options):
    """RMSE over its bound for each part of the state, the share of large errors, and the NEES."""
    dims = s.anchors.shape[1]
    error = state_of(estimate) - s.state
    variance = np.diagonal(bound(s, **options), axis1=1, axis2=2)
    parts = (slice(0, dims), slice(dims, 2 * dims), slice(-2, -1), slice(-1, None))
    ratios = [np.sqrt(np.sum(error[:, k] ** 2) / np.sum(variance[:, k])) for k in parts]
    large = np.mean(~(np.sum(error[:, :dims] ** 2, axis=1) <= 9 * variance[:, :dims].sum(axis=1)))
    return SimpleNamespace(position=ratios[0], ratios=ratios, large=large, error=error)


def mean_nees(error, covariance):
    """Normalized estimation error squared, over its ideal."""
    return np.mean(error * np.linalg.solve(covariance, error[..., None])[..., 0])
