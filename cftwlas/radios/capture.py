"""A saved capture: a radio's bytes in a file, which does not say when they came.

Times are rebuilt from what the frames hold: the radio's own clock if they have it, else by a
`Timeline`.
"""

import codecs
import io
import logging
import os
import time
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice, pairwise
from pathlib import Path

from cftwlas.errors import InputError
from cftwlas.files.text import PathLike, Progress
from cftwlas.radios.detection import AUTO, detect
from cftwlas.radios.diagnosis import explain_bytes
from cftwlas.radios.formats import Format
from cftwlas.radios.frame_order import RadioClock, Rounds
from cftwlas.radios.parser import Frame
from cftwlas.radios.receiver import Receiver
from cftwlas.radios.row_layouts import header_layout
from cftwlas.radios.timeline import START_NS, Timeline
from cftwlas.records import NS_PER_S, Answer
from cftwlas.settings import Settings

CHUNK_BYTES = 4096
SNIFFED_CHUNKS = 16  # of a file that may be a log; far more than any firmware's first words
HEADER_WITHIN_LINES = 30
# An input that may have no end is given up after this much without a frame, or this long.
HOPELESS_BYTES = 256 * 1024
HOPELESS_S = 30.0
# A time that rises by this much from one cycle to the next is unlikely to be in seconds.
SLOWEST_CYCLE_NS = 10 * NS_PER_S

_log = logging.getLogger(__name__)


def capture_cycles(
    path: PathLike, progress: Progress | None = None, settings: Settings | None = None
) -> Iterator[list[Answer]] | None:
    """The cycles of a file that holds a radio's bytes. None for any other file, such as a log."""
    if not _is_capture(path):
        return None
    settings = settings or Settings()
    receiver = Receiver(AUTO, settings.tag_id, settings.cycle_timeout, patient=True)
    capture = Capture(path, receiver, None, settings.tick_period)

    def cycles() -> Iterator[list[Answer]]:
        yield from capture.cycles(progress)
        said = f"{path}: read as a radio's capture, in the format {receiver.format.name}"
        doubt = capture.doubt("make it a log with `cftwlas record --rate`")
        level = logging.WARNING if doubt and capture.has_stamps else logging.INFO
        _log.log(level, "%s", f"{said}, but {doubt}" if doubt else said)

    return cycles()


def _is_capture(path: PathLike) -> bool:
    if not os.path.isfile(path) or not os.access(path, os.R_OK):  # a pipe can be read only once
        return False
    with open(path, "rb") as file:
        head = b"".join(islice(_chunks(file), SNIFFED_CHUNKS))
    lines = head.splitlines()[:HEADER_WITHIN_LINES]
    headers = filter(None, (header_layout(line.decode("utf-8", "replace")) for line in lines))
    if any("time" in header.names for header in headers):
        return False
    # Rows are slow to try, and a radio that prints them says little else.
    form = detect(head[:CHUNK_BYTES]) or detect(head, without="csv")
    return form is not None and (form.name != "csv" or _are_a_radios_rows(head, form))


def _are_a_radios_rows(head: bytes, form: Format) -> bool:
    """As opposed to those of a log, which has a header, or a time where a radio's have the tag."""
    first = head.lstrip().partition(b"\n")[0].rstrip()
    if b"," in first and not first[-1:].isdigit():
        return False
    tags = [frame.answers[0].tag for frame in form.parser("").feed(head[: 4 * CHUNK_BYTES], 0)]
    numbers = [int(tag) for tag in dict.fromkeys(tags) if tag.isdigit()]
    counts_up = len(numbers) == 1 + sum(a != b for a, b in pairwise(tags)) > 1
    return not counts_up and max(numbers, default=0) < 2**16


class Capture:
    """Without a `rate_hz`, cycles that show no time come at the format's usual rate."""

    baud = None

    def __init__(
        self, path: PathLike, receiver: Receiver, rate_hz: float | None, tick_period_s: float
    ) -> None:
        self._path, self.receiver = path, receiver
        self._rate_hz, self._tick_period_s = rate_hz, tick_period_s
        self._timeline: Timeline | None = None

    @property
    def has_stamps(self) -> bool:
        return bool(self._timeline and self._timeline.has_stamps)

    def tally(self) -> Counter[str]:
        return self.receiver.tally()

    def cycles(self, progress: Progress | None = None) -> Iterator[list[Answer]]:
        """In constant memory. Bytes that hold no frame at all are an InputError."""
        receiver = self.receiver
        frames: Iterator[Frame] = (frame for frame in self._frames(progress) if frame.answers)
        if (first := next(frames, None)) is None:
            if receiver.unread.strip() and not receiver.counts.frames:
                cause = explain_bytes(receiver.unread, receiver.format, None)
                raise InputError(f"{self._path}: {cause}")
            return
        form = receiver.format  # known only now, if it was `auto`
        self._timeline = timeline = Timeline(
            self._rate_hz or form.rate_hz, bool(self._rate_hz), self._tick_period_s,
            form.counts_cycles,
        )  # fmt: skip
        own_clock, rounds = RadioClock(timeline.period_ns), Rounds()
        frames = chain([first], frames)
        for frame in self._in_seconds(frames) if form.time_may_be_ms else frames:
            stamped = own_clock.stamped(rounds.numbered(frame))
            cycles = receiver.close_stale(own_clock.time_ns) + receiver.gather([stamped])
            yield from cycles if own_clock.seen else map(timeline.stamped, cycles)
        cycles = receiver.close_stale(None)
        yield from cycles if own_clock.seen else map(timeline.stamped, cycles)

    def doubt(self, cure: str) -> str:
        """Once it is read: what its times rest on, if that is a guess."""
        if not (self._timeline and self._timeline.rests_on_rate):
            return ""
        rate_hz = self.receiver.format.rate_hz
        text = f"a capture holds no times; {cure} unless its cycles came at {rate_hz:g} Hz"
        short = ". With stamps this short, a wrong rate makes wrong ranges"
        return text + short * self.has_stamps

    def _frames(self, progress: Progress | None) -> Iterator[Frame]:
        receiver, counts = self.receiver, self.receiver.counts
        size = Path(self._path).stat().st_size if os.path.isfile(self._path) else None
        barren_bytes, barren_since_s = 0, 0.0
        with open(self._path, "rb") as file:
            for chunk in _chunks(file):
                barren_since_s = barren_since_s if barren_bytes else time.monotonic()
                frames = receiver.parse(chunk, START_NS)
                yield from frames
                barren_bytes = 0 if frames else barren_bytes + len(chunk)
                if progress and size:
                    progress(file.tell() / size)
                waited = not counts.frames and time.monotonic() - barren_since_s > HOPELESS_S
                may_not_end = size is None or receiver.format is AUTO
                if may_not_end and (barren_bytes > HOPELESS_BYTES or waited):
                    if counts.frames:
                        _log.warning("%s: stopped, since no more frames come", self._path)
                    receiver.unread = receiver.unread.strip() or b"(blank lines)"
                    break
        yield from receiver.parse(None, START_NS)

    def _in_seconds(self, frames: Iterator[Frame]) -> Iterator[Frame]:
        """Notices a time that is Arduino's millis(), by how one link's first few answers step."""
        link, times_ns, held = None, [], []
        for frame in frames:
            answer = frame.answers[0]
            link = link or (answer.tag, answer.anchor)
            if link == (answer.tag, answer.anchor) and frame.radio_time_ns is not None:
                times_ns.append(frame.radio_time_ns)
            held.append(frame)
            if len(times_ns) > 3 or frame.radio_time_ns is None or len(held) > 256:
                break
        step_ns = min((later - earlier for earlier, later in pairwise(times_ns)), default=0)
        if step_ns >= SLOWEST_CYCLE_NS:
            text = (
                f"{self._path}: its time rises by {step_ns / NS_PER_S:g} s a cycle; if that is "
                "not so, name it time_ms or time_us"
            )
            if self.receiver.format.name == "pattern":
                raise InputError(f"{text}, and else time_s")
            _log.warning("%s", text)  # a header may have said seconds, and meant it
        yield from chain(held, frames)


def _chunks(file: io.BufferedReader) -> Iterator[bytes]:
    chunks = iter(lambda: file.read1(CHUNK_BYTES), b"")
    if file.peek().startswith(codecs.BOM_UTF16_LE):  # as PowerShell saves what it redirects
        return map(str.encode, codecs.iterdecode(chunks, "utf-16", "replace"))
    return chunks
