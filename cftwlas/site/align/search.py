"""A first guess for `align`: at which lag do the two accounts of a drive have the same shape?"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cftwlas.results import Array
from cftwlas.site.align.drive import Fixes, Path

MIN_PAIRS = 20
_NEAR_S = 3.0  # a driver's lag is within this; beyond it the clocks themselves differ
_NEAR_STEP_S = 0.05
_FAR_STEP_S = 0.25
_MAX_FAR_STEPS = 30_000
_SAMPLES = 300
_CHUNK = 500
_NOISE = 0.05  # m: no fit is credited with smaller errors than this
_AS_GOOD = 1.3  # ratio of two mismatches that noise alone may cause


class Guess(NamedTuple):
    """path(t + lag) ≈ turn · fix(t) + shift."""

    lag: float
    turn: complex
    shift: complex
    mismatch: float  # the typical error over the size of the drive, squared
    repeats: bool = False  # another lag, well apart, fits as well


def guess(
    fixes: Fixes, path: Path, lever: complex, progress: Callable[[float], object]
) -> Guess | None:
    """The lag near zero, unless a far one is clearly better. None if no lag gives an overlap."""
    near = np.arange(-_NEAR_S, _NEAR_S + _NEAR_STEP_S / 2, _NEAR_STEP_S)
    low, high = path.times[0] - fixes.times[-1], path.times[-1] - fixes.times[0]
    far = np.linspace(low, high, int(min((high - low) / _FAR_STEP_S, _MAX_FAR_STEPS)) + 2)
    lags = np.concatenate([near, far])
    parts = []
    for first in range(0, len(lags), _CHUNK):
        parts.append(_matches(fixes, path, lever, lags[first : first + _CHUNK])[2:])
        progress((first + _CHUNK) / len(lags))
    mismatches, overlaps = (np.concatenate(part) for part in zip(*parts))
    # A short stretch fits anywhere, so a far lag needs half of the largest overlap.
    mismatches[len(near) :][overlaps[len(near) :] < overlaps.max() / 2] = np.inf
    if not np.isfinite(mismatches).any():
        return None
    nearest = int(np.argmin(mismatches[: len(near)]))
    if 0 < nearest < len(near) - 1 and mismatches[nearest] < 2 * mismatches.min():
        return at_lag(fixes, path, lever, float(lags[nearest]))
    # Lap after lap fits alike; the two recordings most likely began and ended together.
    step = far[1] - far[0]
    blur = np.mean(np.abs(path.velocity(path.times, 0)) ** 2) * (step / 2) ** 2
    size = np.var(path.antenna(path.times, 0)) + _NOISE**2
    good = np.flatnonzero(mismatches <= _AS_GOOD * mismatches.min() + blur / size)
    chosen = min(good, key=lambda k: (-overlaps[k], abs(lags[k])))
    best = min(good[np.abs(lags[good] - lags[chosen]) <= _NEAR_S], key=lambda k: mismatches[k])
    repeats = bool(np.abs(lags[good] - lags[best]).max() > 2 * _NEAR_S)
    return at_lag(fixes, path, lever, float(lags[best]))._replace(repeats=repeats)


def at_lag(fixes: Fixes, path: Path, lever: complex, lag: float) -> Guess:
    turn, shift, mismatch, _ = (part[0] for part in _matches(fixes, path, lever, np.array([lag])))
    return Guess(lag, complex(turn), complex(shift), float(mismatch))


def _matches(fixes: Fixes, path: Path, lever: complex, lags: Array) -> tuple[Array, ...]:
    """For each lag: the best turn and shift, the mismatch left, and the number of pairs."""
    # Only fixes that can meet the path at one of these lags: it may be far the shorter of the two.
    span = np.searchsorted(fixes.times, [path.times[0] - lags.max(), path.times[-1] - lags.min()])
    stride = max((span[1] - span[0]) // _SAMPLES, 1)
    chosen = slice(min(span[0], len(fixes.times) - 1), span[1] + 1, stride)
    times, source = fixes.times[chosen] + lags[:, None], fixes.plan[chosen]
    paired, target = path.covers(times), path.antenna(times, lever)
    pairs = paired.sum(axis=1)
    even = paired / np.maximum(pairs, 1)[:, None]
    weights = even
    for _ in range(3):
        centre, aim = ((weights * plan).sum(axis=1, keepdims=True) for plan in (source, target))
        products = weights * (target - aim) * np.conj(source - centre)
        turn = np.exp(1j * np.angle(products.sum(axis=1, keepdims=True)))
        squares = np.abs(turn * (source - centre) - (target - aim)) ** 2
        # A geometric mean, which wild fixes hardly move.
        typical = np.exp((even * np.log(squares + _NOISE**2)).sum(axis=1))
        weights = even / (1 + squares / (4 * typical[:, None]))
        weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    size = (even * np.abs(target - aim) ** 2).sum(axis=1) + _NOISE**2
    mismatch = np.where(pairs * stride >= MIN_PAIRS, typical / size, np.inf)
    return turn[:, 0], (aim - turn * centre)[:, 0], mismatch, pairs * stride
