"""The twin of tracking/belief.py."""

import numpy as np

from cftwlas.backend import twin_of
from cftwlas.results import Array
from cftwlas.tracking import belief as plain
from cftwlas.tracking.belief import Belief, Rows
from cftwlas.twins.mixture import same_mode
from cftwlas.twins.support import Indices, Matrix, Stack, Vector, entry


@twin_of(plain.merged)
def merged(belief: Belief) -> Belief:
    return Belief._make(_merged.run(*belief))


@entry
def _merged(
    weights: Vector, means: Matrix, covariances: Stack, blocked: Matrix, regimes: Indices,
    held: Matrix,
) -> tuple[Array, Array, Array, Array, Rows, Array]:  # fmt: skip
    count, size = means.shape
    leaders, followed, groups = np.zeros(count, np.intp), np.zeros(count, np.intp), 0
    for k in range(count):
        heaviest = 0.0
        for other in range(count):
            alike = weights[other] > heaviest and regimes[other] == regimes[k]
            for a in range(size if alike else 0):
                alike = alike and blocked[other, a] == blocked[k, a]
            if alike and same_mode(means, covariances, k, other):
                leaders[k], heaviest = other, weights[other]
        groups += 1 - followed[leaders[k]]
        followed[leaders[k]] = 1

    totals, centres = np.zeros(groups), np.zeros((groups, size))
    spreads, links = np.zeros((groups, size, size)), np.zeros((groups, size))
    models, points, offset = np.zeros(groups, np.intp), np.zeros((groups, 3)), np.zeros(size)
    group = -1
    for head in range(count):
        if not followed[head]:
            continue
        group += 1
        models[group] = regimes[head]
        for a in range(3):
            points[group, a] = held[head, a]
        for k in range(count):
            if leaders[k] == head:
                totals[group] += weights[k]
                for a in range(size):
                    centres[group, a] += weights[k] * means[k, a]
        for a in range(size):
            centres[group, a] /= totals[group]
            links[group, a] = blocked[head, a]
        for k in range(count):
            if leaders[k] == head:
                share = weights[k] / totals[group]
                for a in range(size):
                    offset[a] = means[k, a] - centres[group, a]
                for a in range(size):
                    for b in range(size):
                        spreads[group, a, b] += share * (
                            covariances[k, a, b] + offset[a] * offset[b]
                        )
    return totals, centres, spreads, links, models, points
