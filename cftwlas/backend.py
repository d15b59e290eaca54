"""Chooses between Numba and NumPy, and keeps the compiler out of the way of the cycles.

`python -m cftwlas.backend` compiles everything into the cache, ahead of time.
"""

import atexit
import contextlib
import functools
import gc
import hashlib
import importlib
import importlib.util
import logging
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar

from cftwlas.errors import InputError

_PACKAGE = Path(__file__).absolute().parent
_MODULES = ("cftwlas.solver.batch", "cftwlas.localizer", "cftwlas.twins")  # with every Entry
# Every folder that a kernel takes code or a constant from.
_KERNEL_SOURCES = (
    "*.py",
    "solver/*.py",
    "frontend/*.py",
    "integrity/*.py",
    "tracking/*.py",
    "twins/*.py",
)
# Reordered sums let loops use vector instructions. NaN and infinity keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}

# New objects between two runs of the garbage collector. At Python's own 700, its walks over the
# state of a large fleet cost as much as the cycles.
_COLLECT_AFTER = 20_000

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_entries: list["Entry"] = []
_twins: dict["Twinned[..., Any]", Callable[..., Any]] = {}
_registered: set[Callable[..., Any]] = set()
_lock = threading.RLock()
_name = "numpy"
_failure = ""  # why Numba, though installed, does not serve


class Entry:
    """A kernel that Python calls. `compiled` is None for as long as it runs on NumPy."""

    def __init__(self, function: Callable[..., Any], signature: str) -> None:
        self.function, self.signature = function, signature
        self.compiled: Callable[..., Any] | None = None
        self.tried = False
        _entries.append(self)

    def __call__(self, *arguments: Any) -> Any:
        """Runs a kernel that returns floats, on whichever path is ready."""
        if self.compiled:
            return self.compiled(*arguments)
        import numpy as np

        with np.errstate(all="ignore"):
            return tuple(map(float, self.function(*arguments)))

    @property
    def run(self) -> Callable[..., Any]:
        """The compiled form, or else the loops as they stand, which is only fit for a test."""
        return self.compiled or self.function

    def wait(self) -> Callable[..., Any] | None:
        """The compiled form, from the cache or compiled now; None on the NumPy path."""
        if not self.tried:
            with _lock:
                if not self.tried and _wanted():
                    self.compiled = _compile(self)
                self.tried = True
        return self.compiled


class Twinned(Generic[Arguments, Result]):
    """Marks a plain function whose twin in twins/ serves in its place, once all is compiled."""

    def __init__(self, plain: Callable[Arguments, Result]) -> None:
        self.plain = self.serving = plain
        functools.update_wrapper(self, plain)

    def __call__(self, *arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        return self.serving(*arguments, **named)


def twin_of(
    function: Twinned[Arguments, Result],
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    return lambda twin: _twins.setdefault(function, twin)


def name() -> str:
    """ "numba" or "numpy": what the pipeline runs on now."""
    return _name


def describe() -> str:
    """The name, and with "numpy" the reason why it is not Numba."""
    if _name == "numba":
        return _name
    if _choice() == "numpy":
        return "numpy, as CFTWLAS_BACKEND says"
    if not _wanted():
        return "numpy, since Numba is not installed"
    return (
        f"numpy, since Numba fails: {_failure}" if _failure else "numpy, until Numba has compiled"
    )


def start(on_change: Callable[[str], None] | None = None, outlive: bool = False) -> None:
    """Readies this process for the pipeline: on Numba, if that is installed and not turned off.

    With an empty cache this returns at once, and NumPy serves while another process compiles;
    when that ends, well or not, a thread hands `describe()` to `on_change`. Without one, a failure
    is logged. With `outlive` that process finishes its work even if this one ends first. Only
    CFTWLAS_BACKEND=numba waits for the compiler.
    """
    global _failure
    gc.set_threshold(_COLLECT_AFTER)
    if not _wanted() or _name == "numba":
        return
    if _choice() == "numba" or (_cache() / "ready").exists():
        warm()
        return
    paths = [str(_PACKAGE.parent), *filter(None, sys.path)]
    environment = {"NUMBA_CACHE_DIR": str(_cache().parent), "PYTHONPATH": os.pathsep.join(paths)}
    quiet = subprocess.DEVNULL
    try:
        said = tempfile.TemporaryFile()  # noqa: SIM115  (no pipe, which the child may outlive)
        child = subprocess.Popen(
            [sys.executable, "-m", "cftwlas.backend", "--background"],
            env={**os.environ, **environment}, stdin=quiet, stdout=quiet, stderr=said,
            cwd=_cache(),
        )  # fmt: skip
    except OSError as error:
        _failure = f"its compiler does not start: {error}"
        return
    if not outlive:
        atexit.register(child.terminate)

    def switch() -> None:
        global _failure
        with said:
            status = child.wait()
            said.seek(0)
            last_line = said.read().decode(errors="replace").strip().rpartition("\n")[2]
        if -status in (signal.SIGINT, signal.SIGTERM):
            return  # it was stopped together with us
        if status == 0 and (_cache() / "ready").exists():
            warm()
        else:
            _failure = last_line if status == 1 else f"its compiler ended with status {status}"
        if on_change:
            on_change(describe())
        elif _failure:
            logging.getLogger("cftwlas").warning("the solver runs on %s", describe())

    threading.Thread(target=switch, daemon=True).start()


def warm() -> None:
    """Loads every entry, and compiles those that the cache lacks."""
    global _name
    _import_entries()
    if all(entry.wait() for entry in _entries):
        _name = "numba"
        for function, twin in _twins.items():
            function.serving = twin
        (_cache() / "ready").touch()


@contextlib.contextmanager
def on_numpy() -> Iterator[None]:
    """Sets the compiled code aside for a while, so that one process can compare both paths."""
    _import_entries()
    before = [(entry, entry.compiled, entry.tried) for entry in _entries]
    serving = [(function, function.serving) for function in _twins]
    for entry in _entries:
        entry.compiled, entry.tried = None, True
    for function in _twins:
        function.serving = function.plain
    try:
        yield
    finally:
        for entry, compiled, tried in before:
            entry.compiled, entry.tried = compiled, tried
        for function, served in serving:
            function.serving = served


def _import_entries() -> None:
    for module in _MODULES:
        importlib.import_module(module)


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
    import numpy as np

    spec = importlib.util.find_spec("numba")
    files = [*_kernel_files(), Path(str(spec and spec.origin))]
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


def _kernel_files() -> list[Path]:
    return sorted(path for pattern in _KERNEL_SOURCES for path in _PACKAGE.glob(pattern))


def _processor() -> str:
    """Compiled code is for one kind of processor, and a home folder may serve several."""
    try:
        with open("/proc/cpuinfo") as lines:
            return next((line for line in lines if line.startswith(("flags", "Features"))), "")
    except OSError:
        return ""


def _compile(entry: Entry) -> Callable[..., Any] | None:
    global _failure
    from cftwlas.solver.kernel import BODIES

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
        _failure = f"{type(error).__name__}: {error}".partition("\n")[0]
        if _choice() == "numba":
            raise InputError(f"CFTWLAS_BACKEND is numba, but Numba fails: {error}") from error
        warnings.warn(f"Numba fails, so cftwlas runs on NumPy: {error}", stacklevel=2)
        return None
    return direct


def _always(body: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *_: body


def _main() -> str | None:
    """Returns why it failed, which `sys.exit` makes the last line of stderr."""
    if not _wanted():
        return None
    if os.name == "posix":
        import fcntl

        if "--background" in sys.argv:
            os.nice(10)
        with open(_cache() / "lock", "w") as lock:  # of nodes that start together, one compiles
            fcntl.flock(lock, fcntl.LOCK_EX)
            warm()
    else:
        warm()
    return None if _name == "numba" else _failure


if __name__ == "__main__":
    # The entries register with the imported module, of which this script is a second copy.
    sys.exit(importlib.import_module("cftwlas.backend")._main())
