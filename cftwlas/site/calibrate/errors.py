"""How large each anchor's errors are, and how well a drive determines what was fitted to it."""

from dataclasses import dataclass

import numpy as np

from cftwlas.results import Array, Indices
from cftwlas.site.calibrate.drive import Drive
from cftwlas.site.calibrate.fit import (
    Model,
    Site,
    information,
    linearize,
    prior,
    residuals,
    scatter,
)

OUTLIER_SIGMAS = 4.0
PATCH_M = 1.0  # reflections give a range the same error all over a patch of about this size
# Antenna patterns and signal strength give errors that span a site. However long a drive is,
# it holds no more than about this many independent values of an anchor's slow error.
MOST_LOOKS = 8.0
FULL_PATCH = 10.0  # cycles; a patch with only one or two may be where an outlier threw them
LEAST_SLOW_M = 0.03  # no radio is steadier, though a fit that absorbs its errors may say so
LEAST_SIGMA_M = 0.01
POOLED_RANGES = 10.0  # an anchor that is seldom checked borrows this many from the others


@dataclass(frozen=True)
class Errors:
    sigma: Array  # (M,) of one range, outliers aside
    outliers: Array  # (M,) share of the ranges
    patches: Array  # (M,) how many patches of the site the anchor was heard from
    slow: float  # the part of a typical sigma that does not average away
    worth: Array  # (K, 1) the share of an independent measurement that a cycle's ranges are
    covariance: Array  # of the fit's unknowns

    @property
    def bias_sigma(self) -> Array:
        return np.sqrt(np.diag(self.covariance)[: len(self.sigma)])


def assess(drive: Drive, site: Site, model: Model) -> Errors:
    size = len(model.bias)
    residual = residuals(drive, model)
    sigma = np.full(size, max(scatter(drive, model), LEAST_SIGMA_M))
    inlier = drive.heard & (np.abs(residual) < OUTLIER_SIGMAS * sigma[drive.anchor])
    # Variance components: each anchor's squared residuals over its share of the redundancy.
    for _ in range(6):
        weights = inlier / sigma[drive.anchor] ** 2
        linear = linearize(drive, site, model, weights)
        left = np.einsum("kvw,kw->kv", linear.projector, residual) * inlier
        checked = np.einsum("kww->kw", linear.projector) * inlier
        pooled = (left**2).sum() / max(checked.sum(), 1.0)
        squares = drive.per_anchor(left**2, size) + POOLED_RANGES * pooled
        sigma = np.sqrt(squares / (drive.per_anchor(checked, size) + POOLED_RANGES))
        sigma = np.maximum(sigma, LEAST_SIGMA_M)
        inlier = drive.heard & (np.abs(residual) < OUTLIER_SIGMAS * sigma[drive.anchor])

    corners = np.floor((model.position - np.median(model.position, axis=0))[:, :2] / PATCH_M + 0.5)
    patch = np.unique(corners, axis=0, return_inverse=True)[1].ravel()
    slow = max(
        np.sqrt(pooled * _correlation(patch[:, None] * size + drive.anchor, left)), LEAST_SLOW_M
    )

    # A patch counts the same whether the tag crossed it or stayed in it.
    crowd = np.bincount(patch)[patch][:, None]
    full = max(float(np.median(np.bincount(patch))), min(FULL_PATCH, len(drive) / MOST_LOOKS))
    share = np.broadcast_to(1.0 / np.maximum(crowd, full), residual.shape)
    count = np.maximum(drive.per_anchor(drive.heard, size), 1.0)
    patches = drive.per_anchor(share, size)
    repeats = np.maximum((patches / MOST_LOOKS)[drive.anchor] * drive.heard, 1.0).max(axis=1)
    typical = max(pooled, LEAST_SIGMA_M**2)
    worth = typical / (typical + slow**2 * repeats[:, None] / share[:, :1])
    weights = inlier / sigma[drive.anchor] ** 2
    known = information(linearize(drive, site, model, weights), weights * worth)
    covariance = np.linalg.inv(known + prior(model)[0]).astype(float)
    outliers = drive.per_anchor(~inlier, size) / count
    return Errors(sigma, outliers, patches, float(slow), worth, covariance)


def _correlation(group: Indices, residual: Array) -> float:
    """The correlation between two residuals of one group, each group counting by its size."""
    used = residual != 0
    member, values = np.unique(group[used], return_inverse=True)[1], residual[used]
    count, squares = np.bincount(member), np.bincount(member, values**2)
    several = count > 1
    if not several.any():
        return 1.0
    products = (np.bincount(member, values) ** 2 - squares)[several] / (count[several] - 1)
    return float(np.clip(products.sum() / squares[several].sum(), 0.0, 1.0))
