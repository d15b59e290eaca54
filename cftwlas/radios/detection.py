"""The format `auto`: all parsers read the stream, until one has shown that it is its own."""

from collections import Counter, deque
from dataclasses import replace

from cftwlas.radios.formats import FORMATS, Format
from cftwlas.radios.parser import Counts, Frame, Reader

CONVINCING_FRAMES = 2  # one could be noise that passed a checksum, or a sketch's summary line
# Almost any three fields read as a csv row. A radio's come back to the same tag and anchor.
CONVINCING_REPEATS = 3
MOST_HELD = 4096  # frames of one format


class _Trial:
    """One format's reading of the stream."""

    def __init__(self, form: Format, tag: str) -> None:
        self.format, self.parser = form, form.parser(tag)
        self.held: deque[Frame] = deque(maxlen=MOST_HELD)
        self._links: Counter[tuple[str, str]] = Counter()
        self._repeats = 0
        self._reported = Counts()

    def hold(self, frames: list[Frame]) -> None:
        for frame in frames:
            if len(self._links) >= MOST_HELD:
                self._links.clear()
            self.held.append(frame)
            link = frame.answers[0].tag, frame.answers[0].anchor
            self._links[link] += 1
            self._repeats = max(self._repeats, self._links[link])

    def release(self) -> list[Frame]:
        frames, self._repeats = list(self.held), 0
        self.held.clear()
        self._links.clear()
        return frames

    def report_waste(self, total: Counts) -> None:
        """Adds what its parser has skipped since the last time."""
        counts, before = self.parser.counts, self._reported
        total.skipped_bytes += counts.skipped_bytes - before.skipped_bytes
        total.damaged_frames += counts.damaged_frames - before.damaged_frames
        self._reported = replace(counts)

    def rank(self) -> tuple[bool, int]:
        """The more frames the better, but csv leads only where no other has read any."""
        return bool(self.held) and self.format.name != "csv", len(self.held)

    def convinces(self, at_end: bool) -> bool:
        if self.format.name != "csv":
            return len(self.held) >= (1 if at_end else CONVINCING_FRAMES)
        one_tag = at_end and len(self.held) > 1 and len({tag for tag, _ in self._links}) == 1
        return one_tag or self._repeats >= CONVINCING_REPEATS


class Detector:
    """Holds frames back until it is sure, so none is lost. After `finish` it looks afresh."""

    def __init__(self, tag: str, without: str = "") -> None:
        self.counts = Counts()
        self.format: Format | None = None  # the last that was found
        self._trials = [_Trial(form, tag) for form in FORMATS.values() if form.name != without]
        self._chosen: _Trial | None = None

    def feed(self, data: bytes, time_ns: int) -> list[Frame]:
        return self._read(data, time_ns) if data else []

    def finish(self) -> list[Frame]:
        frames = self._read(None, 0)
        self._chosen = None
        for trial in self._trials:
            trial.release()
            trial.parser.finish()
            trial.report_waste(Counts())
        return frames

    def _read(self, data: bytes | None, time_ns: int) -> list[Frame]:
        def frames_of(parser: Reader) -> list[Frame]:
            return parser.finish() if data is None else parser.feed(data, time_ns)

        self.counts.received_bytes += len(data or b"")
        if self._chosen:
            frames = frames_of(self._chosen.parser)
        else:
            # Frames without an answer decide nothing, but show that the radio is understood.
            frames = []
            for trial in self._trials:
                found = frames_of(trial.parser)
                trial.hold([frame for frame in found if frame.answers])
                frames += [frame for frame in found if not frame.answers]
            best = max(self._trials, key=_Trial.rank)
            if best.convinces(at_end=data is None):
                self._chosen, self.format = best, best.format
                frames += best.release()
        self.counts.frames += len(frames)
        if self._chosen:
            self._chosen.report_waste(self.counts)
        return frames


AUTO = Format(
    "auto", Detector, "check that this is the tag's port, and that its firmware has started ranging"
)


def detect(sample: bytes, without: str = "") -> Format | None:
    """The format of these bytes, if any."""
    detector = Detector("", without)
    detector.feed(sample, 0)
    detector.finish()
    return detector.format
