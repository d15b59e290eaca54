"""What one tag's recent fixes show: whether it has a position, and if not, why."""

from collections import deque

from cftwlas.errors import listed
from cftwlas.estimator.layout import Layout
from cftwlas.monitor.causes import Glimpse, likely_cause, narrow_stamps
from cftwlas.monitor.health import Listener
from cftwlas.monitor.notices import Notices
from cftwlas.records import NS_PER_S
from cftwlas.results import ClockVerdict, Fix, TagHealth

_RECENT = 10  # cycles that a review looks back on, and that lie between two reviews
_MOSTLY = 0.7  # of them without a position, from which a cause is sought
_PATIENCE_NS = 2 * NS_PER_S  # before it is said, since radios take a while to start
_SILENT_NS, _SILENT_CYCLES = 2 * NS_PER_S, 3
_UNCALIBRATED_M = 0.2  # of common bias
_NO_NETWORK = "no packets between anchors are heard, so their clocks cannot be tied together"
_ONE_LEVEL_M = 0.5  # anchors whose heights differ by less cannot tell above from below
_PASSING_NS = 3 * NS_PER_S // 2
_DISTRUSTED = {
    "wheels": "the wheels disagree with the ranges, and are not used while they do: the robot is "
    "stuck, slipping or pushed, or its odometry has a wrong scale or clock",
    "gyro": "the gyro disagrees with how the robot turns, and is not used while it does: check "
    "that it gives rad/s, and imu_upside_down",
    "height": "tag '{tag}' is not at the height that is set, so its z is taken from the ranges: "
    "correct height, or leave it unset where there are ramps",
}


def _assumed_side(recent: list[Glimpse], layout: Layout) -> str:
    """Where the tag is, if anchors in one level plane have left that to a prior."""
    last = recent[-1] if recent and layout.dims == 3 else None
    if not (last and last.track and last.placed):
        return ""
    heights = [z for one in recent for z in one.ranges.places[:, 2].tolist()]
    if max(heights) - min(heights) > _ONE_LEVEL_M:
        return ""
    return "above" if last.track.motion.position[2] > max(heights) else "below"


class TagWatch:
    def __init__(self, name: str, notices: Notices) -> None:
        self._name, self._notices = name, notices
        self.recent: deque[Glimpse] = deque(maxlen=_RECENT)
        self.last: Fix | None = None
        self._cause, self._untied = "", False
        self._cycles = self._fixes = 0
        self._failing_ns: int | None = None  # since when it has had no position
        self._distrusted_ns: dict[str, int] = {}  # since when each of _DISTRUSTED has been

    def add(self, glimpse: Glimpse) -> bool:
        """Whether a review is due."""
        self.recent.append(glimpse)
        self._cycles += 1
        self._fixes += glimpse.placed
        return self._cycles % _RECENT == 0 or self._cycles == 4

    def health(self, silence_ns: int) -> TagHealth:
        recent, cause, share = self.recent, self._cause, self._fix_share
        span_ns = recent[-1].time_ns - recent[0].time_ns if recent else 0
        rate = (len(recent) - 1) * NS_PER_S / span_ns if span_ns > 0 else 0.0
        if silence_ns > _SILENT_NS and (not rate or silence_ns * rate >= _SILENT_CYCLES * NS_PER_S):
            cause, rate = f"not heard for {silence_ns / NS_PER_S:.0f} s", 0.0
        elif not cause and not share:
            cause = "" if self.last and self.last.track else "no position yet"
        return TagHealth(self._name, cause, rate, share, silence_ns / NS_PER_S, self.last)

    def listener(self, layout: Layout) -> Listener | None:
        """Where the tag is, how many anchors answer it, and from how far."""
        last = self.recent[-1] if self.recent else None
        if not (last and last.track and last.ranges.anchors):
            return None
        position = last.track.motion.position
        reach = max(layout.distance(anchor, position) for anchor in last.ranges.anchors)
        return position, max(one.answers for one in self.recent), reach

    def review(self, layout: Layout, clocks: ClockVerdict, last: bool) -> None:
        """Says what the recent cycles have shown. `last` is at the end of a log."""
        recent, notices, self._cause = list(self.recent), self._notices, ""
        failing_ns, self._failing_ns = self._failing_ns, None
        track = recent[-1].track if recent else None
        self._say_clocks(clocks, layout.settings.anchor_clocks)
        if side := _assumed_side(recent, layout):
            notices.tell(
                "tag_side",
                f"the anchors that answer lie in one plane, so the tag is taken to be {side} them; "
                "set height if it is known, or else tag_side",
            )
        self._say_faults(recent)
        if len(recent) < _RECENT and not (last and recent and not self._fixes):
            return
        if not clocks.network and self._lacks_network(layout.settings.anchor_clocks):
            return
        bias = track.range_bias if track and not recent[-1].ranges.one_way else 0.0
        if abs(bias) > _UNCALIBRATED_M and self._cycles > _RECENT:
            notices.warn(
                "uncalibrated",
                f"all ranges read about {abs(bias):.2f} m too "
                f"{'long' if bias > 0 else 'short'}: run `cftwlas calibrate`, "
                "or set range_bias",
            )
        if self._fix_share > 1.0 - _MOSTLY:
            if self._cycles < 20 * _RECENT and (text := narrow_stamps(recent, layout)):
                notices.warn("no_fix", text, "counter_bits")
        # A track that takes the ranges bridges cycles that have no position of their own.
        elif 2 * sum(bool(one.track and one.track.used) for one in recent) < len(recent):
            key, self._cause = likely_cause(recent, layout)
            fits = "no position" if key.endswith(("anchors", "geometry")) else "nothing fits"
            self._failing_ns = recent[0].time_ns if failing_ns is None else failing_ns
            lasting = abs(recent[-1].time_ns - self._failing_ns) > _PATIENCE_NS or last
            if lasting and not (track and key == "too_few_anchors"):  # which a track may outlast
                notices.warn("no_fix", f"{fits} for tag '{self._name}': {self._cause}", key)

    def _say_faults(self, recent: list[Glimpse]) -> None:
        """Names what the track has distrusted for longer than a bump lasts."""
        for name, text in _DISTRUSTED.items():
            if not (
                recent and all(one.track and getattr(one.track.faults, name) for one in recent)
            ):
                self._distrusted_ns.pop(name, None)
                continue
            since_ns = self._distrusted_ns.setdefault(name, recent[0].time_ns)
            if abs(recent[-1].time_ns - since_ns) > _PASSING_NS:
                self._notices.warn(name, text.format(tag=self._name), self._name)

    @property
    def _fix_share(self) -> float:
        return sum(one.placed for one in self.recent) / max(len(self.recent), 1)

    def _lacks_network(self, told: str) -> bool:
        """Says so where packets between anchors are missed. Whether that leaves no position."""
        needed = [one for one in self.recent if one.on_anchor_time]
        heard = sum(one.answers for one in needed if one.answers > 2)
        # Anchors that are wired to one clock need none, and their stamps then agree.
        if heard or not needed:  # a stretch of poor reception shows nothing either way
            self._untied = 2 * sum(len(one.ranges.anchors) for one in needed) < heard
        if self._untied:
            self._cause = _NO_NETWORK
            text = "a tag that only blinks or listens needs them, or anchors wired to one clock"
            self._notices.warn("no_network", f"{_NO_NETWORK}: {text}")
            return True
        if told == "network" and self.recent[-1].request_tx is not None:
            self._notices.warn("no_network", f"{_NO_NETWORK}: each link has its own clock")
        return False

    def _say_clocks(self, clocks: ClockVerdict, told: str) -> None:
        notices = self._notices
        if clocks.lost:
            text = f"anchor {listed(clocks.lost)} has lost sync with the others, and is excluded"
            notices.warn("out_of_sync", text, " ".join(sorted(clocks.lost)))
        if clocks.network:
            found = "the anchors hear each other, so their clocks are tied to network time"
        elif clocks.polled:
            found = "the tag polls the anchors one by one, so each link has its own clock"
        elif clocks.shared is None:
            return
        elif clocks.shared:
            found = "the anchors are synchronized, so each cycle gives the clock by itself"
        else:
            found = "the anchors' clocks run free, so each link has its own"
            if told == "synchronized" or clocks.was_shared:
                few = 0 < len(clocks.astray) <= 2
                which = f" ({listed(clocks.astray)} lost sync)" if few else ""
                notices.warn(
                    "not_synchronized",
                    f"the anchors are not synchronized{which} to within anchor_sync_sigma, so "
                    "each link has its own clock, as with anchor_clocks: free_running",
                )
                return
        if told == "auto":
            notices.tell("anchor_clocks", f"anchor_clocks: {found}", found)
