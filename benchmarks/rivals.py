"""What one would use instead: SciPy on the paper's model, and GTSAM on ranges.

Each solves one cycle and returns a state and its covariance, as `cftwlas.solve` does. Each starts
at the anchors' centre, and has everything that is the same for all cycles made beforehand.
"""

import numpy as np
from scipy.optimize import least_squares


def scipy_solver(anchors, delay):
    """Levenberg-Marquardt from MINPACK, with an analytic Jacobian and default tolerances."""
    count, dims = anchors.shape
    places, times = np.vstack([anchors, anchors]), np.concatenate([0 * delay, delay])[:, None]
    clock = np.column_stack([np.repeat([-1.0, 1.0], count), times])  # ∂(ρ, τ) / ∂(b, ω)
    clock_line = np.linalg.pinv(np.column_stack([np.full(count, 2.0), delay]))
    at_rest = np.concatenate([anchors.mean(axis=0), np.zeros(dims)])

    def sight(state):
        lines = state[:dims] + times * state[dims:-2] - places
        return lines, np.sqrt((lines * lines).sum(axis=1))

    def residuals(state, measured, weights):
        return (sight(state)[1] + clock @ state[-2:] - measured) * weights

    def jacobian(state, _, weights):
        lines, distances = sight(state)
        units = lines / distances[:, None]
        return np.concatenate([units, units * times, clock], axis=1) * weights[:, None]

    def solve(request, response, sigma):
        start = np.concatenate([at_rest, clock_line @ (response - request)])
        data = np.concatenate([request, response]), 1.0 / np.concatenate([sigma, sigma])
        found = least_squares(residuals, start, jacobian, method="lm", args=data)
        return found.x, np.linalg.inv(found.jac.T @ found.jac)

    return solve


def gtsam_solver(anchors, sigma):
    """Levenberg-Marquardt on C++ range factors, for 3D anchors. None without GTSAM."""
    try:
        import gtsam
    except ImportError:
        return None
    tag, noise = len(anchors), gtsam.noiseModel.Isotropic.Sigma(1, sigma)
    fixed, start = gtsam.NonlinearFactorGraph(), gtsam.Values()
    surveyed = gtsam.noiseModel.Isotropic.Sigma(3, 1e-4 * sigma)
    for key, place in enumerate(anchors):
        fixed.add(gtsam.PriorFactorPoint3(key, place, surveyed))
        start.insert(key, place)
    start.insert(tag, anchors.mean(axis=0))
    parameters = gtsam.LevenbergMarquardtParams()

    def solve(ranges):
        graph = gtsam.NonlinearFactorGraph(fixed)
        for key, distance in enumerate(ranges):
            graph.add(gtsam.RangeFactor3(tag, key, distance, noise))
        found = gtsam.LevenbergMarquardtOptimizer(graph, start, parameters).optimize()
        return found.atPoint3(tag), gtsam.Marginals(graph, found).marginalCovariance(tag)

    return solve
