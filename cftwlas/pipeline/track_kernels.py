"""One step of the tracker: an extended Kalman filter on the ranges.

    range = (1 + scale) |q − p − v delay| + common + the anchor's own bias + white noise

The velocity is constant but for white acceleration, and the three kinds of bias wander slowly.
The filter estimates only a small common bias, for the reason given in `fit_kernels`. For the rest
it carries `shift`, how far each metre of it has moved each state, and widens what it gives out.
"""

import numpy as np

from cftwlas.backend import Entry
from cftwlas.pipeline.calm_kernels import coast, multiply, refine, subtract_square
from cftwlas.solver.kernel import Array, kernel

COMMON, SCALE, FIRST_SLOT = 6, 7, 8  # after position and velocity
SLOTS = 24  # anchors whose biases are carried at once
STATES = FIRST_SLOT + SLOTS

# The columns of a cycle's rows. The step writes the last two; TAKEN is 0 for a range left out.
X, Y, Z, RANGE, DELAY, SIGMA, SLOT, RESIDUAL, TAKEN = range(9)
ROW_WIDTH = 9
# The entries of `noise`: the densities of acceleration, the variances of the biases, that of the
# common bias that is not estimated, and how long biases last. The step keeps the last entry: the
# share of their expected variance that the innovations have shown of late.
HORIZONTAL, VERTICAL, COMMON_VARIANCE, SCALE_VARIANCE, ANCHOR_VARIANCE = range(5)
UNSOLVED_VARIANCE, BIAS_TIME, SHOWN = range(5, 8)

_GATE = 16.0  # 4 σ, squared: a range past it is not taken
_TRUSTED = 6.25  # 2.5 σ, squared: a range past it counts for less
_LEAST_SHOWN = 0.05
_FRESH_S = 0.1  # cycles that come faster repeat part of each other's errors
_MOST_REPEATS = 30.0


@kernel
def _predict(
    state: Array, shift: Array, covariance: Array, size: int, dt: float, noise: Array
) -> None:
    keep = np.exp(-dt / noise[BIAS_TIME])
    coast(state, covariance, size, dt, noise[HORIZONTAL], noise[VERTICAL])
    for k in range(3):
        shift[k] += dt * shift[k + 3]
    for i in range(size):  # from the upper triangle, which keeps the matrix symmetric
        for j in range(i, size):
            decay = (keep if i >= COMMON else 1.0) * (keep if j >= COMMON else 1.0)
            covariance[i, j] = covariance[j, i] = decay * covariance[i, j]
    for k in range(COMMON, size):
        state[k] *= keep
        shift[k] *= keep
        covariance[k, k] += (1.0 - keep * keep) * noise[min(k - COMMON, 2) + COMMON_VARIANCE]


@kernel
def _mismatch(state: Array, covariance: Array, dims: int, fix: Array, fix_spread: Array) -> float:
    """The squared Mahalanobis distance between the track and a fix."""
    dx, dy, dz = fix[0] - state[0], fix[1] - state[1], fix[2] - state[2]
    xx, xy = covariance[0, 0] + fix_spread[0, 0], covariance[0, 1] + fix_spread[0, 1]
    yy, dy = covariance[1, 1] + fix_spread[1, 1] - xy * xy / xx, dy - dx * xy / xx
    if dims == 2:
        return float(dx * dx / xx + dy * dy / yy)
    xz = covariance[0, 2] + fix_spread[0, 2]
    yz = covariance[1, 2] + fix_spread[1, 2] - xy * xz / xx
    zz = covariance[2, 2] + fix_spread[2, 2] - xz * xz / xx - yz * yz / yy
    dz -= dx * xz / xx + dy * yz / yy
    return float(dx * dx / xx + dy * dy / yy + dz * dz / zz)


@kernel
def _linearize(state: Array, about: Array, row: Array, dims: int, slope: Array) -> float:
    """Fills the slope of a range, taken at the position `about`. Returns the innovation."""
    delay, stretch = row[DELAY], 1.0 + state[SCALE]
    dx = about[0] + state[3] * delay - row[X]
    dy = about[1] + state[4] * delay - row[Y]
    dz = about[2] + state[5] * delay - row[Z]
    distance = np.sqrt(dx * dx + dy * dy + dz * dz + 1e-12)
    expected = stretch * distance + state[COMMON]
    slope[0], slope[1], slope[2] = dx / distance, dy / distance, dz / distance * (dims - 2)
    for k in range(3):
        slope[k + 3] = slope[k] * delay
        expected += slope[k] * (state[k] - about[k])
    slope[COMMON], slope[SCALE] = 1.0, distance
    return float(row[RANGE] - expected - (state[int(row[SLOT])] if row[SLOT] > 0 else 0.0))


@kernel
def _correct(
    state: Array, shift: Array, covariance: Array, size: int, dims: int, noise: Array, rows: Array,
    about: Array, sideways: float, repeats: float, seen: Array,
) -> int:  # fmt: skip
    """Takes the ranges in, those that agree best first, so that a wrong one meets a firm state.

    Returns how many it took, and fills as many rows of `seen`, as `refine` reads them.
    """
    slope, gain, surprise = np.zeros(STATES), np.zeros(STATES), np.zeros(len(rows))
    for i in range(len(rows)):
        rows[i, RESIDUAL] = _linearize(state, about, rows[i], dims, slope)
        surprise[i] = abs(rows[i, RESIDUAL]) / rows[i, SIGMA]
    taken = 0
    for _ in range(len(rows)):
        i = 0
        for j in range(len(rows)):
            i = j if surprise[j] < surprise[i] else i
        surprise[i], slot = np.inf, int(rows[i, SLOT])
        innovation = _linearize(state, about, rows[i], dims, slope)
        # Errors last for a few cycles, which a filter would otherwise average away.
        white = rows[i, SIGMA] ** 2 + (2.0 if slot else 3.0) * noise[ANCHOR_VARIANCE]
        white += 0.5 * min(sideways / slope[SCALE], np.sqrt(sideways)) ** 2  # the range's curve
        if slot:
            slope[slot] = 1.0
        multiply(covariance, slope, gain, size)
        spread, unexplained = white, 1.0
        for k in range(size):
            spread += slope[k] * gain[k]
            unexplained -= slope[k] * shift[k]
        if slot:
            slope[slot] = 0.0
        cost = innovation * innovation / (spread + noise[UNSOLVED_VARIANCE] * unexplained**2)
        if cost < _GATE:
            distrust, stale = max(1.0, cost / _TRUSTED), 2.0 * repeats * noise[ANCHOR_VARIANCE]
            root = np.sqrt(spread + stale) * distrust
            for k in range(size):
                gain[k] /= root
                state[k] += gain[k] * innovation / root
                shift[k] += gain[k] * unexplained / root
            subtract_square(covariance, gain, size)
            noise[SHOWN] += 0.01 * (min(innovation * innovation / spread, _TRUSTED) - noise[SHOWN])
            rows[i, TAKEN] = (white + stale) * distrust * distrust
    for i in range(len(rows)):
        if rows[i, TAKEN] > 0:
            seen[taken, 6] = _linearize(state, about, rows[i], dims, slope)
            for k in range(6):
                seen[taken, k] = slope[k]
            seen[taken, 7], taken = rows[i, TAKEN], taken + 1
    return taken


def _step(
    state: Array, shift: Array, covariance: Array, modes: Array, size: int, dims: int, dt: float,
    noise: Array, rows: Array, fix_x: float, fix_y: float, fix_z: float, fix_spread: Array,
    predicted: Array, motion: Array,
) -> tuple[float, ...]:  # fmt: skip
    """Predicts by `dt` and corrects. The fix, NaN if there is none, is only compared with.

    Fills `predicted`, unless it is empty, with the covariance and below it the state before the
    correction, and `motion` with the covariance of position and velocity after it. Returns those
    two, how many ranges were taken, and how far the fix was from the prediction, in σ² and in m.
    """
    _predict(state, shift, covariance, size, dt, noise)
    for j in range(predicted.shape[1]):
        predicted[-1, j] = state[j]
        for i in range(predicted.shape[1]):
            predicted[i, j] = covariance[i, j]
    about = np.zeros(3)
    about[0], about[1], about[2] = fix_x, fix_y, fix_z
    mismatch = _mismatch(state, covariance, dims, about, fix_spread)
    jump = np.sqrt((fix_x - state[0]) ** 2 + (fix_y - state[1]) ** 2)
    # After a pause the fix is the better place to draw the tangents at.
    sideways = (covariance[0, 0] + covariance[1, 1]) / 2.0
    if mismatch < _GATE and fix_spread[0, 0] + fix_spread[1, 1] < sideways / 2.0:
        sideways = (fix_spread[0, 0] + fix_spread[1, 1]) / 2.0
    else:
        about[0], about[1], about[2] = state[0], state[1], state[2]
    seen, offset = np.zeros((len(rows), 8)), np.zeros(6)
    repeats = min(max(_FRESH_S / dt - 1.0, 0.0), _MOST_REPEATS) if dt > 0 else 0.0
    taken = _correct(
        state, shift, covariance, size, dims, noise, rows, about, sideways, repeats, seen
    )
    shown = max(noise[SHOWN], _LEAST_SHOWN)
    refine(modes, state, dt, noise[HORIZONTAL], noise[VERTICAL], seen[:taken], shown, offset)
    for i in range(6):
        for j in range(6):
            motion[i, j] = covariance[i, j] + noise[UNSOLVED_VARIANCE] * (shift[i] * shift[j])
            motion[i, j] += offset[i] * offset[j]
    return (
        state[0] + offset[0], state[1] + offset[1], state[2] + offset[2],
        state[3] + offset[3], state[4] + offset[4], state[5] + offset[5],
        float(taken), mismatch, jump, motion[0, 0] + motion[1, 1],
    )  # fmt: skip


STEP = Entry(
    _step,
    "(f8[::1], f8[::1], f8[:,::1], f8[:,:,::1], i8, i8, f8, f8[::1], f8[:,::1], f8, f8, f8,"
    " f8[:,::1], f8[:,::1], f8[:,::1])",
)
