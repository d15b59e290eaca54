"""Compiled twins of the hottest array functions. Only Numba runs them; nothing else needs them.

Each module is named after the plain one, which is the one to read. A twin gives the same result
to rounding, by loops, and takes every constant from there. test/solver/test_twins.py holds the
two together, with or without Numba.
"""

from cftwlas.twins import belief, blockage, candidate, filter, fits, measurements, mixture, starts

__all__ = ["belief", "blockage", "candidate", "filter", "fits", "measurements", "mixture", "starts"]
