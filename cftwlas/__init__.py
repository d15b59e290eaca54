"""Closed-form two-way TOA localization and synchronization.

`solve`, `crlb` and `Estimate` are the public Python interface. The subpackages serve the
command and the nodes, and may change between releases.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cftwlas.solver.api import Estimate, crlb, solve

__all__ = ["Estimate", "crlb", "solve"]
__version__ = "1.0.0"


def __getattr__(name: str) -> Any:
    """Imports NumPy on first use, so that `cftwlas --help` answers at once."""
    if name not in __all__:
        raise AttributeError(f"module 'cftwlas' has no attribute {name!r}")
    from cftwlas.solver import api

    globals()[name] = getattr(api, name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
