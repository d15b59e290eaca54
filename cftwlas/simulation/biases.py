"""The errors that no averaging removes: what real links read too long, before any noise."""

import math
from random import Random

from cftwlas.simulation.scenario import Scenario


class Biases:
    """Those of one device's links, by dice of their own that leave the white noise alone."""

    def __init__(self, scenario: Scenario, device: str) -> None:
        self._radio = scenario.radio
        self._gauss = Random(f"{scenario.seed}/biases/{device}").gauss
        self._own = self._gauss(0, self._radio.tag_bias_sigma) + 2 * self._radio.antenna_delay
        self._slow: dict[str, tuple[float, float]] = {}  # each link's last time and bias

    def excess(self, anchor: str, distance: float, time: float) -> float:
        return self._own + self._radio.scale_error * distance + self._slow_bias(anchor, time)

    def _slow_bias(self, anchor: str, time: float) -> float:
        """A Gauss-Markov process, stepped exactly from the link's last use."""
        if not self._radio.slow_sigma:
            return 0.0
        before, bias = self._slow.get(anchor, (-math.inf, 0.0))
        kept = math.exp(-abs(time - before) / self._radio.slow_time)
        bias = kept * bias + self._gauss(0, self._radio.slow_sigma * math.sqrt(1 - kept * kept))
        self._slow[anchor] = time, bias
        return bias
