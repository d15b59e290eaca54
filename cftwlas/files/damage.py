"""Counts the rows that a reader skips, to say so once."""

import logging

from cftwlas.files.text import PathLike

_log = logging.getLogger(__name__)


class Damage:
    def __init__(self, path: PathLike, what: str = "row") -> None:
        self.count = 0
        self.first = ""
        self._path, self._what = path, what

    def add(self, where: str, cause: str) -> None:
        self.count += 1
        self.first = self.first or f"{where}: {cause}"

    def report(self) -> None:
        if self.count:
            what = self._what + ("s, the first" if self.count > 1 else "")
            _log.warning(
                "%s: skipped %d damaged %s at %s", self._path, self.count, what, self.first
            )
