"""UWB localization, and the closed-form two-way TOA solver that it is named for.

The names in `__all__` are the public Python interface. The submodules serve the command and the
nodes, and may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cftwlas.api import Fix, Localizer, Track
    from cftwlas.estimator.location import Location, locate
    from cftwlas.files.anchors import read_anchors
    from cftwlas.records import Anchor, Difference, Exchange, Gyro, Range, Reception, Wheels
    from cftwlas.settings import Settings
    from cftwlas.solver.api import Estimate, crlb, solve
    from cftwlas.sources import read_log

__all__ = [
    "Anchor", "Difference", "Estimate", "Exchange", "Fix", "Gyro", "Localizer", "Location",
    "Range", "Reception", "Settings", "Track", "Wheels", "crlb", "locate", "read_anchors",
    "read_log", "solve",
]  # fmt: skip
__version__ = "1.0.0"

_HOMES = {
    "files.anchors": ("read_anchors",),
    "sources": ("read_log",),
    "api": ("Fix", "Localizer", "Track"),
    "estimator.location": ("Location", "locate"),
    "records": ("Anchor", "Difference", "Exchange", "Gyro", "Range", "Reception", "Wheels"),
    "settings": ("Settings",),
    "solver.api": ("Estimate", "crlb", "solve"),
}


def __getattr__(name: str) -> Any:
    """Imports NumPy on first use, so that `cftwlas --help` answers at once."""
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"cftwlas.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'cftwlas' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
