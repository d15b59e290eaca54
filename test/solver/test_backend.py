"""Which path runs. Each case is a process of its own.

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
PREAMBLE = "import sys\n"
HIDE_NUMBA = "sys.modules['numba'] = None\n"
SMALL_ENTRY = """
from cftwlas.solver.backend import Entry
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
print(bool(ENTRY.wait()), *(ENTRY.wait() or ENTRY.function)(2.0))
"""


@pytest.fixture
def small(tmp_path):
    """The folder that holds the small package."""
    package = tmp_path / "install" / "cftwlas"
    (package / "solver").mkdir(parents=True)
    for name in ("__init__.py", "solver/backend.py", "errors.py", "solver/kernel.py"):
        shutil.copy(PACKAGE / name, package / name)
    (package / "solver/batch.py").write_text(SMALL_ENTRY)
    (package / "solver/callee.py").write_text(CALLEE.format(3))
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
anchors = [[3, 4], [-4, 3], [-3, -4], [4, -3]]
found = cftwlas.solve(anchors, [4] * 4, [6] * 4, [0.01, 0.02, 0.03, 0.04])
print(round(found.offset_m, 6), sys.modules.get("numba"))
"""
    done = run(PACKAGE.parent, script, CFTWLAS_BACKEND=choice)
    assert (done.stdout, done.stderr) == ("1.0 None\n", "")


@pytest.mark.parametrize(
    ("choice", "cause"), [("numba", "Numba is not installed"), ("gpu", "must be numpy or numba")]
)
def test_a_choice_that_cannot_be_met_is_refused(run, small, choice, cause):
    done = run(small, HIDE_NUMBA + REPORT, CFTWLAS_BACKEND=choice)
    assert "InputError: CFTWLAS_BACKEND" in done.stderr and cause in done.stderr


def test_a_numba_that_does_not_load_gives_a_warning_unless_it_was_asked_for(run, small):
    (small / "numba.py").write_text("raise ImportError('needs an older NumPy')")
    done = run(small, REPORT)
    assert done.stdout == "False 6.0\n" and "needs an older NumPy" in done.stderr
    done = run(small, REPORT, CFTWLAS_BACKEND="numba")
    assert "InputError" in done.stderr and "needs an older NumPy" in done.stderr


@needs_numba
def test_the_localizer_never_loads_numba(run):
    script = """
        from cftwlas.localizer import Localizer
        from cftwlas.simulation import simulate

        run = simulate("warehouse", duration=0.5)
        fixes = Localizer(run.anchors, run.settings).run(run.cycles())
        print(sum(fix.motion is not None for fix in fixes), "numba" in sys.modules)
    """
    assert run(PACKAGE.parent, script).stdout == "10 False\n"


@needs_numba
def test_a_second_process_compiles_nothing(run, small):
    assert run(small, REPORT).stdout == "True 6.0\n"
    watched = """
        from numba.core import event

        from cftwlas.solver.batch import ENTRY

        with event.install_recorder("numba:compile") as compilations:
            ENTRY.wait()
        print(len(compilations.buffer))
    """
    assert run(small, watched).stdout == "0\n"


@needs_numba
def test_an_edit_to_a_kernel_that_another_calls_is_not_hidden_by_the_cache(run, small):
    for factor in (3, 40):
        (small / "cftwlas/solver/callee.py").write_text(CALLEE.format(factor))
        done = run(small, REPORT, CFTWLAS_BACKEND="numba")
        assert done.stdout == f"True {2.0 * factor}\n"


@needs_numba
def test_it_writes_nothing_into_the_install_and_needs_no_home_folder(run, small, tmp_path):
    # Nobody can make a folder inside a file, whereas root ignores permissions.
    nowhere, temporary = str(small / "cftwlas/errors.py/cache"), tmp_path / "temporary"
    temporary.mkdir()
    before = sorted(small.rglob("*"))
    places = {"XDG_CACHE_HOME": nowhere, "NUMBA_CACHE_DIR": nowhere, "TMPDIR": str(temporary)}
    assert run(small, REPORT, **places).stdout == "True 6.0\n"
    assert sorted(small.rglob("*")) == before and not any(temporary.iterdir())
