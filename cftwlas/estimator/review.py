"""A few times a second, a track looks at what its leader takes for granted."""

import math
from collections.abc import Mapping

import numpy as np

from cftwlas.estimator.bank import REFUTED_NATS, Bank, excuses
from cftwlas.estimator.belief import collapsed, mean_of_each
from cftwlas.estimator.challengers import challenged, mirror_image, sided, with_heading_shared
from cftwlas.estimator.error_model import LASTING_FAULT_NATS, Learned, Noise
from cftwlas.estimator.layout import Layout
from cftwlas.estimator.mixture import Mixture, apart
from cftwlas.estimator.odometry import Odometry
from cftwlas.estimator.ranges import Ranges
from cftwlas.estimator.seeds import Impression, impressions, seeded
from cftwlas.estimator.smoother import ended
from cftwlas.records import NS_PER_S, Vector
from cftwlas.results import Array, Faults

_FEW_SPARE = 2  # with no more anchors to spare, one that is wrong may not stand out
_MOST_LEVERAGE = 0.5  # of an anchor that the others can be trusted to check
_SOLID_M = 1.5  # anchors whose mirror images lie further out than this are no plane
_CLIMB_FORGOTTEN_M_S = 0.005  # so that a change of floor counts for some minutes
# A wrong anchor file does not heal. The time for which it has shown is worked off at its own pace
# while all fits, and else at this share of it.
_STRAINED_PACE, _MOST_DISCREDIT_S, _LEAST_DISCREDIT_S = 0.1, 10.0, 1.0
_HELD_BACK_NATS = -2.5
_MOST_SUSPECTS = 2  # anchors that are doubted at once, where more answer
_SUSPECT_SQUARE = 5.0  # z² of a link's slow bias
_SUSPECT_AFTER_NS = 2 * NS_PER_S  # a link that is blocked for less is left to the passers-by
_GROSS_M = 2.5  # more than a wall adds, or a bump moves an anchor
_ALTERNATIVE = 0.05  # the probability of the likeliest alternative
_COVERED = 9.0  # σ², within which a subfilter already holds a place that a search finds
_WORTH_SEEDING_NATS, _MOST_SEEDS = -2.0, 2  # against the likeliest hypothesis of a search


class Review:
    """What one track remembers between its reviews."""

    def __init__(self, time_ns: int) -> None:
        self.time_ns = self.searched_ns = time_ns
        self.strained = False  # whether the leader needs a fault, or a large bias, to fit
        self.mistyped = False
        self._discredit_s = 0.0
        self._lowest, self._highest = math.inf, -math.inf  # the z that the leader has surely had
        self._faulty_ns: dict[str, int] = {}  # since when each anchor has seemed so

    def of(
        self, bank: Bank, ranges: Ranges, faulty: Mapping[str, float], wild: list[str],
        odometry: Odometry, layout: Layout,
    ) -> Bank:  # fmt: skip
        """`faulty` and `wild` are the leader's verdicts on the anchors."""
        dt, self.time_ns = abs(bank.time_ns - self.time_ns) / NS_PER_S, bank.time_ns
        squares = bank.states.slow_squares(
            mean_of_each(bank.belief), [int(one.faults.echoes) for one in bank.subfilters]
        )
        anchors = self._suspect_anchors(bank, faulty, wild, squares[0], layout)
        bank = sided(
            _with_noise(bank, bank.noise.after_biases(squares, dt, ranges.least_slow)), layout
        )
        wheels, gyro = odometry.over(bank.time_ns - 1, bank.time_ns)
        faults = bank.subfilters[0].faults
        if not wheels or faults.wheels:  # wheels tell on which side a robot has gone
            bank = bank.adding(list(mirror_image(bank, layout)))
        if bank.alternatives and not _strange(bank):
            bank = bank._replace(alternatives=None)
        self._discredit(bank, faults, dt, layout)
        if layout.dims == 3:
            bank = bank._replace(unchecked_climb=self._climb(bank, dt))
        told = {
            "wheels": wheels,
            "gyro": gyro,
            "height": layout.height_given,
            "echoes": self.strained,
        }
        suspects = [_toggled(faults, name) for name in told if told[name] or getattr(faults, name)]
        # With a free height, few anchors cannot check each other. One may be to blame instead.
        instead = faults._replace(height=faults.height and not bank.states.few)
        suspects += [instead._replace(anchor=name) for name in anchors if name != faults.anchor]
        suspects += [faults._replace(anchor="")] * bool(faults.anchor)
        suspects += [faults._replace(swap=())] * bool(faults.swap)
        bank = challenged(bank, suspects, layout)
        bank = _held_back(
            bank, bool(self._faulty_ns or faults.anchor) or layout.dims == 2 or not bank.states.few
        )
        return with_heading_shared(bank) if wheels and not odometry.two_antennas else bank

    def condemns(self, bank: Bank, faults: Faults, layout: Layout) -> bool:
        """Whether these faults of the leader leave too little of the anchor file for a position."""
        return self._gross(bank, faults, layout) or self._discredit_s > _LEAST_DISCREDIT_S

    def _discredit(self, bank: Bank, faults: Faults, dt: float, layout: Layout) -> None:
        if self._gross(bank, faults, layout):
            self._discredit_s = min(self._discredit_s + dt, _MOST_DISCREDIT_S)
        else:
            pace = _STRAINED_PACE if self.strained or bank.noise.slow > 2.0 else 1.0
            self._discredit_s = max(self._discredit_s - pace * dt, 0.0)

    def _gross(self, bank: Bank, faults: Faults, layout: Layout) -> bool:
        few = len(bank.states.places) <= layout.dims + 1
        return bool(faults.swap or (faults.anchor and few and self.mistyped))

    def _climb(self, bank: Bank, dt: float) -> float:
        """Among four anchors in space, one that is displaced passes for rising and sinking.

        Four in a plane are better off, since the fourth has only the others to check.
        """
        z, sigma = bank.belief.means.item(0, 2), math.sqrt(abs(bank.belief.covariances[0, 2, 2]))
        self._lowest = min(self._lowest + _CLIMB_FORGOTTEN_M_S * dt, z + sigma / 2)
        self._highest = max(self._highest - _CLIMB_FORGOTTEN_M_S * dt, z - sigma / 2)
        unchecked = bank.states.few and bank.states.plane.two_sided_from > _SOLID_M
        return max(self._highest - self._lowest, 0.0) * unchecked

    def _suspect_anchors(
        self,
        bank: Bank,
        faulty: Mapping[str, float],
        wild: list[str],
        squares: Array,
        layout: Layout,
    ) -> list[str]:
        now_ns, names = bank.time_ns, [anchor for _, anchor in bank.states.columns]
        biased = [name for name, z2 in zip(names, squares.tolist()) if z2 > _SUSPECT_SQUARE]
        since = {a: self._faulty_ns.get(a, now_ns) for a in names if faulty.get(a, 0.0) > 0.5}
        self._faulty_ns, self.mistyped = since, mistyped(bank)
        self.strained = bool(since or biased or bank.subfilters[0].faults.anchor)
        heard = list(dict.fromkeys(names))
        spare = len(heard) - layout.dims
        if spare <= _FEW_SPARE:
            return heard
        oldest = sorted(since, key=since.__getitem__)
        lasting = [a for a in oldest if now_ns - since[a] > _SUSPECT_AFTER_NS]
        suspects = list(dict.fromkeys([a for a in wild if a in names] + biased + lasting))
        del suspects[_MOST_SUSPECTS:]
        # The more anchors are to spare, the larger a bias shows before one of them misleads.
        if squares.max() > spare - _FEW_SPARE - 1:
            shares = _leverages(bank, layout.dims)
            suspects += [a for a, share in zip(heard, shares) if share > _MOST_LEVERAGE]
        return list(dict.fromkeys(suspects))


def _leverages(bank: Bank, dims: int) -> list[float]:
    """For each anchor, the share of its error that moves the position, and shows in no residual."""
    lines = np.array(bank.states.places) - bank.belief.means[0, :3]
    directions = lines[:, :dims] / np.linalg.norm(lines, axis=1)[:, None]
    return list((np.linalg.qr(directions)[0] ** 2).sum(axis=1))


def _toggled(faults: Faults, name: str) -> Faults:
    return Faults(**{**faults._asdict(), name: not getattr(faults, name)})


def _held_back(bank: Bank, free: bool) -> Bank:
    """A challenger that keeps its z gains on a leader that need not, though no anchor has moved.
    So it can take the lead only from one that needs some fault.
    """
    leader, ceiling = bank.subfilters[0], math.inf if free else _HELD_BACK_NATS
    subfilters = [
        one._replace(ceiling=ceiling if one.faults.anchor and one.challenges(leader) else math.inf)
        for one in bank.subfilters
    ]
    return bank._replace(subfilters=subfilters)


def _with_noise(bank: Bank, noise: Noise) -> Bank:
    """What the slow errors have gained in variance is not known yet."""
    if noise.slow == bank.noise.slow:
        return bank
    states = bank.states.with_noise(noise)
    growth = np.diag(np.maximum(states.variances[0] - bank.states.variances[0], 0.0))
    belief = bank.belief._replace(covariances=bank.belief.covariances + growth)
    return bank._replace(belief=belief, states=states, noise=noise)


def mistyped(bank: Bank) -> bool:
    """Whether the leader has needed a gross fault from its start: the anchor file is wrong, and
    the ranges may not tell in which line. A wrong sign mirrors the site, for one.
    """
    presumed = bank.subfilters[0].origin.presumed
    return presumed and max(_shift_and_excess(bank)) > _GROSS_M * bank.noise.scale


def _strange(bank: Bank) -> bool:
    """Whether the leader needs so much excusing that any other place which fits must be covered."""
    _, excess = _shift_and_excess(bank)
    return excess > _GROSS_M or mistyped(bank)


def _shift_and_excess(bank: Bank) -> tuple[float, float]:
    """The leader's longest, m. Where it takes all ranges to read short, that adds to an excess."""
    mean = np.matmul(*bank.belief.of(0)[:2]).tolist()
    excesses = (mean[at[-1]] - min(mean[at[0]], 0.0) for at in bank.states.columns.values())
    return math.hypot(*mean[bank.states.shift]), max(excesses)


def searched(
    bank: Bank, ranges: Ranges, arm: Vector, known: Learned, wild: set[str], layout: Layout
) -> Bank:
    """With a subfilter for each place that these ranges alone favour, and that none holds yet.

    The covariance covers those at once if the leader finds some ranges `wild`, and else when they
    gain on it. A place that needs the leader's own excuses is no better than the leader.
    """
    groups, places = impressions(ranges, known, layout), collapsed(bank.belief, 3)
    reach, seeds = np.eye(3) * (arm[0] ** 2 + arm[1] ** 2 + arm[2] ** 2), []
    leader, only_wild = bank.subfilters[0], bool(wild) and excuses(bank, 0) < 0.5
    for group in groups[:_MOST_SEEDS]:
        head = group[0]
        held = any(
            one.faults.swap == head.faults.swap
            and apart(mean - head.mean[:3], covariance + head.covariance + reach) < _COVERED
            for one, mean, covariance in zip(bank.subfilters, *places[1:])
        )
        excused = {ranges.anchors[row] for row in np.flatnonzero(head.excesses)}
        held |= only_wild and wild <= excused
        held |= bool(head.faults.swap) and not bank.states.few  # more anchors had seen that at once
        if not held and head.nats - groups[0][0].nats > _WORTH_SEEDING_NATS:
            nats = LASTING_FAULT_NATS if wild else REFUTED_NATS
            one, belief = seeded(group, nats, ranges, arm, known, bank.states, layout)
            one.origin.nats = leader.origin.nats + leader.side_nats - one.side_nats + nats
            seeds.append((one._replace(path=ended(bank)), belief))
    alternatives = _alternatives(groups, places.means[0]) if groups and _strange(bank) else None
    return bank.adding(seeds)._replace(alternatives=alternatives)


def _alternatives(groups: list[list[Impression]], position: Array) -> Mixture:
    """Their evidence is that of one cycle, so that they cannot be outlasted."""
    nats, _, means, spreads, *_ = zip(*(group[0] for group in groups))
    offsets, covariances = np.zeros((len(groups), 6)), np.zeros((len(groups), 6, 6))
    offsets[:, :3], covariances[:, :3, :3] = np.array(means)[:, :3] - position, spreads
    weights = _ALTERNATIVE * np.exp((np.array(nats) - nats[0]) / 2.0)
    return Mixture(weights, offsets, covariances)
