"""Matches a user's regular expression in a process of its own, for a bounded time on each line.

An expression can backtrack for hours. Only a signal stops it, and only in a main thread, which a
node's reader is not. The process is this file, run as a script: it imports nothing of the package.
"""

import contextlib
import json
import re
import signal
import subprocess
import sys
import weakref

LINE_BUDGET_S = 0.05  # of processor time, so that a busy machine changes nothing

Groups = dict[str, str | None]


class Matcher:
    """Its process starts with the first line, and ends when this object does."""

    def __init__(self, pattern: str) -> None:
        self._pattern = pattern
        self._process: subprocess.Popen[str] | None = None

    def matches(self, line: str) -> list[Groups] | None:
        """The named groups of each match in `line`, or None if the time ran out."""
        if self._process is None:
            self._process = subprocess.Popen(
                [sys.executable, "-I", "-S", "-W", "ignore", __file__, json.dumps(self._pattern)],
                stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True,
                start_new_session=True,  # Ctrl-C is for its parent, which still has lines to finish
            )  # fmt: skip
            self._end = weakref.finalize(self, _end, self._process)
        assert self._process.stdin and self._process.stdout
        try:
            print(json.dumps(line), file=self._process.stdin, flush=True)
            found: list[Groups] | None = json.loads(self._process.stdout.readline())
        except (OSError, ValueError):  # it was killed; the next line starts another
            self._end()
            self._process = found = None
        return found


def _end(process: "subprocess.Popen[str]") -> None:
    with contextlib.suppress(OSError), process:
        process.kill()


def _serve(pattern: re.Pattern[str]) -> None:
    signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    for line in sys.stdin:
        try:
            signal.setitimer(signal.ITIMER_VIRTUAL, LINE_BUDGET_S)
            found = [match.groupdict() for match in pattern.finditer(json.loads(line))]
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        except KeyboardInterrupt:
            print("null", flush=True)
        else:
            print(json.dumps(found), flush=True)


if __name__ == "__main__":
    _serve(re.compile(json.loads(sys.argv[1])))
