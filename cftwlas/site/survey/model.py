"""A layout of anchors, given their ranges to each other, as a problem for the solver."""

from typing import NamedTuple

import numpy as np

from cftwlas.results import Array, Flags
from cftwlas.site import model
from cftwlas.site.links import Links
from cftwlas.site.solver import Fit, Term, prior


class Layout(NamedTuple):
    """One local optimum, or a start for one."""

    positions: Array  # (N, 3)
    bias: float
    link_sigma: float  # the assumed error of a clear link that no averaging removes
    cost: float
    residuals: Array  # (L,) range less bias less distance
    clear: Array  # (L,) the probability that each link is clear

    @classmethod
    def of(cls, fit: Fit) -> "Layout":
        bias, sigma = (float(fit.state[name][0]) for name in ("link_bias", "link"))
        links = fit.rows["links"].residual, fit.verdicts["links"].clear
        return cls(fit.state["anchors"], bias, sigma, fit.cost, *links)


class Network(NamedTuple):
    """N anchors and the L links between them, in metres."""

    links: Links
    known: Array  # (N, 3), NaN where it was not measured by hand
    bias_sigma: float  # prior on what all ranges have too much

    @property
    def size(self) -> int:
        return len(self.known)

    @property
    def given(self) -> Flags:
        return ~np.isnan(self.known)

    def fit(self, positions: Array, bias: float, link_sigma: float, **more: Term) -> Fit:
        terms = {
            "links": self.links.rows,
            "tape": prior("anchors", model.TAPE_SIGMA_M, self.known),
            "bias": prior("link_bias", self.bias_sigma),
            "ceiling": model.ceiling,
        }
        values = {"link_bias": bias, "link": link_sigma, "ceiling": positions[:, 2].mean()}
        state = model.changed({}, anchors=positions, scale=0, **values)
        return Fit(terms | more, state, dict.fromkeys(("anchors", "link_bias", "ceiling"), True))

    def refined(self, positions: Array, bias: float, link_sigma: float) -> Layout:
        return Layout.of(
            self.fit(positions, bias, link_sigma).solved(40, 2e-3, 1e-2 / link_sigma**2)
        )
