"""Stores that take any number of values and stay small, by growing coarser."""

import math

import numpy as np

from cftwlas.results import Array

BINS = 256  # a time axis has between half of this and all of it, about what a chart can show
FINEST_BIN_S = 1 / 16
FINEST_CELL_M = 1 / 64
MOST_STROKES = 3000

Cell = tuple[int, int]
Point = tuple[float, float]


def bin_width(span_s: float, least_s: float = FINEST_BIN_S) -> float:
    """The finest width, a power of two, at which BINS bins hold a span."""
    return float(2.0 ** math.ceil(math.log2(max(span_s * 1.001 / BINS, least_s, FINEST_BIN_S))))


class Series:
    """Count, sum, least and greatest of a value, in bins of the time since the start."""

    def __init__(self) -> None:
        self.count = 0
        self._width = FINEST_BIN_S
        self._bins: dict[int, list[float]] = {}

    def add(self, time: float, value: float = 1.0) -> None:
        if not math.isfinite(value):
            return
        if time >= BINS * self._width:
            width = bin_width(time)
            self._bins, self._width = self._merged(width), width
        self.count += 1
        _merge(self._bins, int(time / self._width), 1, value, value, value)

    def _merged(self, width: float) -> dict[int, list[float]]:
        merged: dict[int, list[float]] = {}
        for index, held in self._bins.items():
            _merge(merged, int(index * self._width / width), *held)
        return merged

    def binned(self, width: float, bins: int) -> Array:
        """Rows of count, mean, least and greatest; the last three are NaN in an empty bin."""
        table = np.full((4, bins), np.nan)
        table[0] = 0.0
        for index, (count, total, least, greatest) in self._merged(width).items():
            table[:, index] = count, total / count, least, greatest
        return table

    @property
    def mean(self) -> float:
        return sum(held[1] for held in self._bins.values()) / self.count if self.count else math.nan


def _merge(
    bins: dict[int, list[float]], index: int, count: float, total: float, low: float, high: float
) -> None:
    held = bins.get(index)
    if held is None:
        bins[index] = [count, total, low, high]
    else:
        held[:] = held[0] + count, held[1] + total, min(held[2], low), max(held[3], high)


class Trail:
    """A path as strokes between the cells of a grid, so that a lap driven again adds nothing."""

    def __init__(self) -> None:
        self._size = FINEST_CELL_M
        self._points: dict[Cell, Point] = {}
        self._strokes: dict[tuple[Cell, Cell], None] = {}  # a set that keeps its order
        self._last: Cell | None = None

    def add(self, x: float, y: float) -> None:
        cell = math.floor(x / self._size), math.floor(y / self._size)
        if cell != self._last:
            self._points.setdefault(cell, (x, y))
            self._strokes[self._last or cell, cell] = None
            self._last = cell
        while len(self._strokes) > MOST_STROKES:
            self._coarsen()

    def dot(self, x: float, y: float) -> None:
        self.lift()
        self.add(x, y)

    def lift(self) -> None:
        """The next point starts a new line."""
        self._last = None

    def _coarsen(self) -> None:
        def parent(cell: Cell) -> Cell:
            return cell[0] >> 1, cell[1] >> 1

        self._size *= 2
        self._points = {parent(cell): point for cell, point in reversed(self._points.items())}
        self._strokes = {
            (parent(start), parent(end)): None
            for start, end in self._strokes
            if start == end or parent(start) != parent(end)
        }
        self._last = self._last and parent(self._last)

    def points(self) -> list[Point]:
        return list(self._points.values())

    def lines(self) -> list[list[Point]]:
        lines: list[list[Point]] = []
        for start, end in self._strokes:
            if not lines or lines[-1][-1] != self._points[start]:
                lines.append([self._points[start]])
            lines[-1].append(self._points[end])
        return lines
