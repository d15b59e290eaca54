"""Runs the solver's kernels compiled where Numba is installed, and on NumPy elsewhere."""

import atexit
import contextlib
import functools
import hashlib
import importlib.util
import os
import shutil
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cftwlas.errors import InputError
from cftwlas.solver.kernel import BODIES

# Reordered sums let loops use vector instructions. NaN and infinity keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}

_registered: set[Callable[..., Any]] = set()
_lock = threading.RLock()


class Entry:
    """A kernel that Python calls."""

    def __init__(self, function: Callable[..., Any], signature: str) -> None:
        self.function, self.signature = function, signature
        self.compiled: Callable[..., Any] | None = None
        self.tried = False

    def wait(self) -> Callable[..., Any] | None:
        """The compiled form, from the cache or compiled now; None on the NumPy path."""
        if not self.tried:
            with _lock:
                if not self.tried and _wanted():
                    self.compiled = _compile(self)
                self.tried = True
        return self.compiled

    @contextlib.contextmanager
    def on_numpy(self) -> Iterator[None]:
        """Sets the compiled code aside for a while, so that one process can compare both paths."""
        before, self.compiled, self.tried = (self.compiled, self.tried), None, True
        try:
            yield
        finally:
            self.compiled, self.tried = before


def _choice() -> str:
    choice = os.environ.get("CFTWLAS_BACKEND", "").strip().lower()
    if choice not in ("", "numpy", "numba"):
        raise InputError(f"CFTWLAS_BACKEND must be numpy or numba, not '{choice}'")
    return choice


def _wanted() -> bool:
    if _choice() == "numpy":
        return False
    installed = importlib.util.find_spec("numba") is not None
    if _choice() == "numba" and not installed:
        raise InputError("CFTWLAS_BACKEND is numba, but Numba is not installed: pip install numba")
    return installed


@functools.cache
def _cache() -> Path:
    """A writable folder for this very code. Numba alone would miss an edit to a callee."""
    spec = importlib.util.find_spec("numba")
    files = [*sorted(Path(__file__).parent.glob("*.py")), Path(str(spec and spec.origin))]
    stamps = [(path.resolve(), path.stat().st_mtime_ns, path.stat().st_size) for path in files]
    key = repr((stamps, sys.version, np.__version__, _processor()))
    folder = "cftwlas-" + hashlib.sha256(key.encode()).hexdigest()[:16]
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), os.path.join(user, "cftwlas"))):
        try:
            Path(root, folder).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=Path(root, folder)).close()
        except OSError:
            continue
        return Path(root, folder).absolute()
    temporary = Path(tempfile.mkdtemp(prefix="cftwlas-"), folder)
    temporary.mkdir()
    atexit.register(shutil.rmtree, temporary.parent, ignore_errors=True)
    return temporary


def _processor() -> str:
    """Compiled code is for one kind of processor, and a home folder may serve several."""
    try:
        with open("/proc/cpuinfo") as lines:
            return next((line for line in lines if line.startswith(("flags", "Features"))), "")
    except OSError:
        return ""


def _compile(entry: Entry) -> Callable[..., Any] | None:
    try:
        import numba
        from numba.extending import overload

        for function, body in BODIES.items():
            if function not in _registered:
                _registered.add(function)
                overload(function, jit_options=_OPTIONS, strict=False)(_always(body))
        before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_cache())
        try:
            compiled = numba.njit(cache=True, nogil=True, **_OPTIONS)(entry.function)
        finally:
            numba.config.CACHE_DIR = before
        # The compiled function itself, without the dispatcher's look at each argument's type.
        direct: Callable[..., Any] = compiled.compile(entry.signature)
    except Exception as error:  # Numba does not load beside this NumPy, or is too old
        if _choice() == "numba":
            raise InputError(f"CFTWLAS_BACKEND is numba, but Numba fails: {error}") from error
        warnings.warn(f"Numba fails, so cftwlas runs on NumPy: {error}", stacklevel=2)
        return None
    return direct


def _always(body: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *_: body
