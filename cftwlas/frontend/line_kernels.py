"""The line that the clock readings of a cycle lie on, if its anchors share a clock."""

from cftwlas.backend import Entry
from cftwlas.frontend.clock_filter import MAX_DRIFT
from cftwlas.solver.kernel import Array, kernel
from cftwlas.solver.model import DELAY, REQUEST, REQUEST_SIGMA, RESPONSE, RESPONSE_SIGMA


@kernel
def _point(row: Array, sync_sigma: float, speed: float) -> tuple[float, float, float]:
    """Δt/2, u and its weight. u holds half of what the tag moves in Δt."""
    time = row[DELAY] / 2.0
    variance = (row[REQUEST_SIGMA] ** 2 + row[RESPONSE_SIGMA] ** 2) / 4.0
    variance += sync_sigma**2 + (speed * time) ** 2
    return time, (row[RESPONSE] - row[REQUEST]) / 2.0, 1.0 / variance


def _line(
    table: Array, sync_sigma: float, speed: float, costs: Array, chosen: int
) -> tuple[float, ...]:
    """Fits the rows whose bits are set in `chosen`, and fills `costs` with every row's misfit.

    Returns the sum and the largest of the chosen rows' costs, and the fields of a `Line`.
    """
    total = mean_t = mean_u = 0.0
    spread, rise = 1.0 / MAX_DRIFT**2, 0.0
    for i in range(len(table)):
        if chosen >> i & 1:
            t, u, weight = _point(table[i], sync_sigma, speed)
            t, u, share = t - mean_t, u - mean_u, weight / (total + weight)
            spread, rise = spread + total * share * t * t, rise + total * share * t * u
            total, mean_t, mean_u = total + weight, mean_t + share * t, mean_u + share * u
    slope = min(max(rise / spread, -MAX_DRIFT), MAX_DRIFT)
    cost = worst = 0.0
    for i in range(len(table)):
        t, u, weight = _point(table[i], sync_sigma, speed)
        costs[i] = weight * (u - mean_u - slope * (t - mean_t)) ** 2
        if chosen >> i & 1:
            cost, worst = cost + costs[i], max(worst, costs[i])
    return cost, worst, mean_t, mean_u, 1.0 / total, slope, 1.0 / spread


LINE = Entry(_line, "(f8[:,::1], f8, f8, f8[::1], i8)")
