"""Which path runs, and who waits for the compiler. Each case is a process of its own.

The real kernels take many seconds to compile, so most cases use the real backend in a copy of
the package that has one small kernel.
"""

import os
import shutil
import subprocess
import sys
import textwrap
from importlib.util import find_spec
from pathlib import Path

import pytest

import cftwlas

PACKAGE = Path(cftwlas.__file__).parent
needs_numba = pytest.mark.skipif(not find_spec("numba"), reason="Numba is not installed")
PREAMBLE = "import sys, threading\nfrom cftwlas import backend\n"
HIDE_NUMBA = "sys.modules['numba'] = None\n"
SMALL_ENTRY = """
from cftwlas.backend import Entry
from cftwlas.solver.callee import scaled

def entry(x):
    return (scaled(x),)

ENTRY = Entry(entry, "(f8,)")
"""
CALLEE = """
from cftwlas.solver.kernel import kernel

@kernel
def scaled(x):
    return {} * x
"""
REPORT = """
from cftwlas.solver.batch import ENTRY
print(backend.name(), bool(ENTRY.compiled), *ENTRY(2.0))
"""


@pytest.fixture
def small(tmp_path):
    """The folder that holds the small package."""
    package = tmp_path / "install" / "cftwlas"
    (package / "solver").mkdir(parents=True)
    for name in ("__init__.py", "backend.py", "errors.py", "solver/kernel.py"):
        shutil.copy(PACKAGE / name, package / name)
    (package / "solver/batch.py").write_text(SMALL_ENTRY)
    (package / "solver/callee.py").write_text(CALLEE.format(3))
    (package / "localizer.py").touch()
    (package / "twins.py").touch()
    return package.parent


@pytest.fixture
def run(tmp_path):
    """Runs a script beside a package, with an empty cache at first. Returns the process."""

    def run(folder, script, **variables):
        environment = {
            **os.environ, "CFTWLAS_BACKEND": "", "NUMBA_CACHE_DIR": "", "PYTHONPATH": str(folder),
            "XDG_CACHE_HOME": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1", **variables,
        }  # fmt: skip
        return subprocess.run(
            [sys.executable, "-c", PREAMBLE + textwrap.dedent(script)],
            cwd=folder, env=environment, capture_output=True, text=True, timeout=300,
        )  # fmt: skip

    return run


@pytest.mark.parametrize(("hiding", "choice"), [("", "numpy"), (HIDE_NUMBA, "")])
def test_numpy_serves_when_it_is_chosen_or_alone(run, hiding, choice):
    script = f"""{hiding}import cftwlas
backend.start()
anchors = [[3, 4], [-4, 3], [-3, -4], [4, -3]]
found = cftwlas.solve(anchors, [4] * 4, [6] * 4, [0.01, 0.02, 0.03, 0.04])
print(backend.name(), round(found.offset_m, 6), sys.modules.get("numba"))
"""
    done = run(PACKAGE.parent, script, CFTWLAS_BACKEND=choice)
    assert (done.stdout, done.stderr) == ("numpy 1.0 None\n", "")


@pytest.mark.parametrize(
    ("choice", "cause"), [("numba", "Numba is not installed"), ("gpu", "must be numpy or numba")]
)
def test_a_choice_that_cannot_be_met_is_refused(run, small, choice, cause):
    done = run(small, HIDE_NUMBA + "backend.start()", CFTWLAS_BACKEND=choice)
    assert "InputError: CFTWLAS_BACKEND" in done.stderr and cause in done.stderr


def test_a_numba_that_does_not_load_gives_a_warning_unless_it_was_asked_for(run, small):
    (small / "numba.py").write_text("raise ImportError('needs an older NumPy')")
    done = run(small, "backend.warm()" + REPORT)
    assert done.stdout == "numpy False 6.0\n" and "needs an older NumPy" in done.stderr
    done = run(small, "backend.start()", CFTWLAS_BACKEND="numba")
    assert "InputError" in done.stderr and "needs an older NumPy" in done.stderr


@pytest.mark.parametrize(
    ("numba", "reason"),
    [
        ("raise ImportError('needs an older NumPy')", "ImportError: needs an older NumPy"),
        ("import os; os._exit(7)", "its compiler ended with status 7"),
    ],
)
def test_a_failure_in_the_background_is_told_with_its_reason(run, small, numba, reason):
    (small / "numba.py").write_text(numba)
    wait = "\nfor thread in threading.enumerate()[1:]: thread.join()"
    assert (
        run(small, "backend.start(print)" + wait).stdout == f"numpy, since Numba fails: {reason}\n"
    )
    assert reason in run(small, "backend.start()" + wait).stderr


@pytest.mark.parametrize(
    ("choice", "reason"), [("numpy", "CFTWLAS_BACKEND"), ("", "not installed")]
)
def test_it_says_why_numba_was_not_tried(run, small, choice, reason):
    done = run(small, HIDE_NUMBA + "print(backend.describe())", CFTWLAS_BACKEND=choice)
    assert reason in done.stdout


@needs_numba
def test_with_an_empty_cache_cycles_are_solved_and_their_process_loads_no_compiler(run):
    script = """
        from cftwlas.localizer import Localizer
        from cftwlas.simulation import simulate

        backend.start()
        run = simulate("warehouse", duration=0.5)
        fixes = Localizer(run.anchors, run.settings).run(run.cycles())
        print(sum(fix.motion is not None for fix in fixes), backend.name(), "numba" in sys.modules)
    """
    assert run(PACKAGE.parent, script).stdout == "10 numpy False\n"


@needs_numba
def test_it_changes_over_once_another_process_has_compiled_and_next_time_at_once(run, small):
    waiting = "changed = threading.Event()\nbackend.start(lambda name: changed.set())\n"
    done = run(small, waiting + REPORT + "changed.wait(240)" + REPORT)
    assert done.stdout == "numpy False 6.0\nnumba True 6.0\n"
    watched = """
        from numba.core import event

        with event.install_recorder("numba:compile") as compilations:
            backend.start()
        print(backend.name(), len(compilations.buffer))
    """
    assert run(small, watched).stdout == "numba 0\n"


@needs_numba
def test_an_edit_to_a_kernel_that_another_calls_is_not_hidden_by_the_cache(run, small):
    for factor in (3, 40):
        (small / "cftwlas/solver/callee.py").write_text(CALLEE.format(factor))
        done = run(small, "backend.start()" + REPORT, CFTWLAS_BACKEND="numba")
        assert done.stdout == f"numba True {2.0 * factor}\n"


@needs_numba
def test_it_writes_nothing_into_the_install_and_needs_no_home_folder(run, small, tmp_path):
    # Nobody can make a folder inside a file, whereas root ignores permissions.
    nowhere, temporary = str(small / "cftwlas/errors.py/cache"), tmp_path / "temporary"
    temporary.mkdir()
    before = sorted(small.rglob("*"))
    script = (
        "changed = threading.Event()\nbackend.start(lambda _: changed.set())\nchanged.wait(240)"
    )
    places = {"XDG_CACHE_HOME": nowhere, "NUMBA_CACHE_DIR": nowhere, "TMPDIR": str(temporary)}
    assert run(small, script + REPORT, **places).stdout == "numba True 6.0\n"
    assert sorted(small.rglob("*")) == before and not any(temporary.iterdir())
