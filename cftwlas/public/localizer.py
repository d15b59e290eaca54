"""The localizer of the node and of `cftwlas solve`, for a program."""

import logging
from collections.abc import Iterable, Iterator

from cftwlas import localizer
from cftwlas.files.antennas import listed_antennas
from cftwlas.files.merging import time_of
from cftwlas.public.checks import Record, checked_anchors, checked_record
from cftwlas.public.fixes import Fix, fix_of
from cftwlas.records import NS_PER_S, Anchor, Gyro, Wheels
from cftwlas.results import Notice
from cftwlas.settings import Settings

_log = logging.getLogger("cftwlas")


class Localizer:
    """Turns records into fixes, one for each cycle of each tag.

    Advice, such as that an anchor is unknown, goes to the logger `cftwlas`. An object is for one
    thread at a time.
    """

    def __init__(self, anchors: Iterable[Anchor], settings: Settings | None = None) -> None:
        self._settings = settings = settings or Settings()
        antennas = listed_antennas(settings)
        self._core = localizer.Localizer(checked_anchors(anchors), settings, _say, antennas)
        self._now_ns = 0
        self._newest_ns: int | None = None

    def add(self, record: Record) -> list[Fix]:
        """Takes one record, or a whole cycle as a list. Returns the cycles that this completes."""
        if self._checked(record) and not isinstance(record, Wheels | Gyro):
            # Silence is measured by the newest stamp, so the speed of a replay changes nothing.
            stamp_ns = time_of(record)
            newest_ns = stamp_ns if self._newest_ns is None else self._newest_ns
            self._now_ns += min(max(stamp_ns - newest_ns, 0), NS_PER_S)
            self._newest_ns = max(stamp_ns, newest_ns)
        fixes = self._core.advance(self._now_ns) + self._core.add(record, self._now_ns)
        return list(map(fix_of, fixes))

    def flush(self) -> list[Fix]:
        """Returns the cycles that still wait for an answer."""
        return list(map(fix_of, self._core.flush()))

    def run(self, records: Iterable[Record]) -> Iterator[Fix]:
        """The fixes of a whole log, as it is read."""
        return map(fix_of, self._core.run(map(self._checked, records)))

    def smooth(self, records: Iterable[Record]) -> list[Fix]:
        """As `run` from a fresh start, with each track given the later cycles too."""
        return list(map(fix_of, self._core.smooth(map(self._checked, records))))

    def _checked(self, record: Record) -> Record:
        if isinstance(record, Wheels | Gyro) and not self._settings.fuse_odometry:
            raise ValueError(f"{type(record).__name__} needs Settings(fuse_odometry=True)")
        return checked_record(record)


def _say(notice: Notice) -> None:
    _log.log(logging.WARNING if notice.warning else logging.INFO, notice.text)
