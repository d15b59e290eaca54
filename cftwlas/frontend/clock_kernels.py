"""One step of the filters that track a clock: its offset, its drift, and how fast that changes.

How a crystal wanders is not known beforehand, so several filters run side by side, from a good
TCXO at rest to a board that warms up. All is in metres and seconds.
"""

import math

# The densities of the drift's random walk, m²/s³, and of its rate's, m²/s⁵. The loosest is first.
WANDERS = ((9.0, 1.0), (0.3, 0.3), (0.01, 0.02), (5e-4, 2e-3), (1e-4, 1e-4), (1e-5, 1e-6))
# A filter is a row: its state, the upper triangle of its covariance, and its recent surprise.
OFFSET, DRIFT, RATE, OO, OD, OR, DD, DR, RR, SCORE = range(10)
WIDTH = 10
GATE = 25.0  # 5 σ, squared
_KEPT = 0.98  # of a filter's surprise, from one reading to the next


def predict(
    one: list[float], dt: float, walk: float, bend: float
) -> tuple[float, float, float, float, float, float, float, float]:
    """The offset and the drift `dt` later, and the covariance."""
    half, span = dt * dt / 2.0, abs(dt)
    walk, bend = walk * span, bend * span
    od = one[OD] + dt * one[DD] + half * one[DR]
    or_ = one[OR] + dt * one[DR] + half * one[RR]
    dr = one[DR] + dt * one[RR]
    oo = one[OO] + dt * one[OD] + half * one[OR] + dt * od + half * or_
    return (
        one[OFFSET] + dt * one[DRIFT] + half * one[RATE],
        one[DRIFT] + dt * one[RATE],
        oo + half * (walk * 2.0 / 3.0 + bend * half / 5.0),
        od + dt * or_ + dt * (walk / 2.0 + bend * half / 4.0),
        or_ + bend * half / 3.0,
        one[DD] + dt * (one[DR] + dr) + walk + bend * half * 2.0 / 3.0,
        dr + bend * dt / 2.0,
        one[RR] + bend,
    )


def _blend(bank: list[list[float]], ahead: float) -> tuple[float, float, float, float]:
    """The filters' offsets and drifts with their variances, weighted by their likelihoods."""
    best = min(bank, key=lambda one: one[SCORE])
    origin, slope = predict(best, ahead, 0.0, 0.0)[:2]
    total = mean = square = mean_drift = square_drift = 0.0
    for k in range(len(bank)):
        surprise = bank[k][SCORE] - best[SCORE]
        if surprise < 20.0:
            weight = math.exp(-surprise / 2.0)
            offset, drift, oo, _, _, dd, _, _ = predict(bank[k], ahead, *WANDERS[k])
            offset, drift, total = offset - origin, drift - slope, total + weight
            mean, mean_drift = mean + weight * offset, mean_drift + weight * drift
            square += weight * (abs(oo) + offset * offset)
            square_drift += weight * (abs(dd) + drift * drift)
    return origin + mean / total, square / total, slope + mean_drift / total, square_drift / total


def step(
    bank: list[list[float]], dt: float, shift: float, reading: float, variance: float, ahead: float
) -> tuple[float, ...]:
    """Takes a reading that is `dt` later, and counts from an origin that is `shift` further on.

    Returns the loosest filter's innovation and its variance. If that is past the gate, or NaN,
    no filter changes. Then follow the offset and the drift, each with its variance, `ahead` of the
    last reading taken.
    """
    misfit = spread = 0.0
    for k in range(len(bank)):
        one = bank[k]
        offset, drift, oo, od, or_, dd, dr, rr = predict(one, dt, *WANDERS[k])
        innovation, total = reading + shift - offset, abs(oo) + variance
        cost = innovation * innovation / total
        if k == 0:
            misfit, spread = innovation, total
            if not cost < GATE:
                break
        one[SCORE] = _KEPT * one[SCORE] + min(cost, 2.0 * GATE) + math.log(total)
        if cost > GATE:  # too stiff to follow: it starts again from the next looser one
            one[:SCORE] = bank[k - 1][:SCORE]
            continue
        left, pull = variance / total, innovation / total
        one[OFFSET], one[DRIFT] = reading - left * innovation, drift + od * pull
        one[RATE] += or_ * pull
        one[OO], one[OD], one[OR] = abs(oo) * left, od * left, or_ * left
        one[DD], one[RR] = abs(dd - od * od / total), abs(rr - or_ * or_ / total)
        one[DR] = dr - od * or_ / total
    return (misfit, spread, *_blend(bank, ahead))
