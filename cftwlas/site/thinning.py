"""An even sample of a stream of any length, in bounded memory."""

from typing import Generic, TypeVar

T = TypeVar("T")


class Thinned(Generic[T]):
    """Keeps every item up to `most`; then every second one, every fourth, and so on."""

    def __init__(self, most: int) -> None:
        self.items: list[T] = []
        self._most = most
        self._seen = 0
        self._stride = 1

    def add(self, item: T) -> None:
        if self._seen % self._stride == 0:
            self.items.append(item)
            if len(self.items) > self._most:
                del self.items[1::2]
                self._stride *= 2
        self._seen += 1
