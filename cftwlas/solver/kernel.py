"""What lets the mathematics be written once, and run in three ways.

A kernel is a plain function that loops over anchors and states, and chooses with `where`
instead of `if` wherever the choice depends on the data. It runs

- compiled by Numba, where a `Value` is a float;
- as it stands, on one cycle;
- as it stands, on a whole batch: every array then has one more, last axis, and a `Value` is a
  vector with one entry a cycle.

In a batch `array[i]` is a view, so a kernel never applies `+=` to a name bound to one.
"""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Value = Any
Function = TypeVar("Function", bound=Callable[..., Any])

# Each function that Numba may meet, and the body to compile for it.
BODIES: dict[Callable[..., Any], Callable[..., Any]] = {}


def kernel(function: Function) -> Function:
    """Marks a function that Numba compiles as it stands."""
    BODIES[function] = function
    return function


def compiled_for(function: Callable[..., Any]) -> Callable[[Function], Function]:
    """Marks the loops that Numba compiles in place of a function of whole arrays."""

    def mark(body: Function) -> Function:
        BODIES[function] = body
        return body

    return mark


def where(condition: Value, yes: Value, no: Value) -> Value:
    if isinstance(condition, np.ndarray):
        return np.where(condition, yes, no)
    return yes if condition else no


@compiled_for(where)
def _where(condition: Value, yes: Value, no: Value) -> Value:
    return yes if condition else no


def anywhere(condition: Value) -> bool:
    """Whether any cycle needs the work that follows."""
    return bool(condition.any() if isinstance(condition, np.ndarray) else condition)


@compiled_for(anywhere)
def _anywhere(condition: Value) -> Value:
    return condition


def each(rows: Array) -> Iterable[Any]:
    """Indices that cover the rows. For one cycle on NumPy, a single slice takes them all."""
    return (slice(None),) if rows.ndim == 2 else range(len(rows))


@compiled_for(each)
def _each(rows: Array) -> Iterable[Any]:
    return range(len(rows))


def summed(value: Value, rows: Array) -> Value:
    """What a loop over `each` has added up, as one value."""
    return value.sum() if rows.ndim == 2 else value


@compiled_for(summed)
def _summed(value: Value, rows: Array) -> Value:
    return value


def floats(row: Array) -> Any:
    """A row of one cycle, to read from. Python's floats are thrice as fast as NumPy's."""
    return row.tolist()


@compiled_for(floats)
def _floats(row: Array) -> Any:
    return row


def zeros(shape: tuple[int, ...], like: Value) -> Array:
    """An array of values that are of the kind of `like`."""
    return np.zeros(shape + getattr(like, "shape", ()))


@compiled_for(zeros)
def _zeros(shape: tuple[int, ...], like: Value) -> Array:
    return np.zeros(shape)


@kernel
def finite(value: Value) -> Value:
    """In place of np.isfinite, which Numba works out as x − x and reordered sums fold to zero."""
    return abs(value) < np.inf


@kernel
def larger(one: Value, other: Value) -> Value:
    """The larger value; `other` if either is NaN."""
    return where(one > other, one, other)


@kernel
def smaller(one: Value, other: Value) -> Value:
    """The smaller value; `other` if either is NaN."""
    return where(one < other, one, other)
