"""Says each thing once, and remembers which problems still hold."""

from collections.abc import Callable

from cftwlas.records import NS_PER_S
from cftwlas.results import Notice

_HOLDS_NS = 5 * NS_PER_S  # a problem that is not seen again for this long is over
_NEWS_AGAIN_NS = 60 * NS_PER_S  # and after this long, its return is worth saying
_MOST = 32  # of one kind in that time, so that bad input fills no memory and no log


class Notices:
    def __init__(self, notify: Callable[[Notice], None] | None) -> None:
        self._notify = notify
        self.now_ns = 0
        self._seen: dict[tuple[str, str], tuple[Notice, int]] = {}

    def tell(self, key: str, text: str, subject: str = "") -> None:
        """A fact that is said once, and is no problem."""
        if (key, subject) not in self._seen:
            self._say(Notice(key, text, False), subject, True)

    def warn(self, key: str, text: str, subject: str = "", once: bool = False) -> None:
        """A problem that holds now. It is said if it is new, or has come back."""
        seen = self._seen.get((key, subject))
        news = seen is None or (not once and self.now_ns - seen[1] > _NEWS_AGAIN_NS)
        self._say(Notice(key, text, True), subject, news)

    def problems(self) -> list[Notice]:
        since = self.now_ns - _HOLDS_NS
        return [notice for notice, at in self._seen.values() if notice.warning and at >= since]

    def _say(self, notice: Notice, subject: str, news: bool) -> None:
        entry = notice.key, subject
        if entry not in self._seen:
            alike = [(at, one) for one, (_, at) in self._seen.items() if one[0] == notice.key]
            if len(alike) >= _MOST:
                at, oldest = min(alike)
                if self.now_ns - at <= _NEWS_AGAIN_NS:
                    return
                del self._seen[oldest]
        self._seen[entry] = notice, self.now_ns
        if news and self._notify:
            self._notify(notice)
