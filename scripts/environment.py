"""usage: scripts/env [--no-ros | --humble | --kilted] COMMAND [ARGUMENT...]

Sets up and builds what is out of date, then runs COMMAND with ROS 2, the messages, the nodes
and `cftwlas` at hand. It uses the ROS 2 that is sourced; with none, it makes a private one.
Python runs from the checkout, so an edit needs no rebuild. All it makes is in .work/.

  --no-ros   the library alone
  --humble   the library alone, on Python 3.10 with the oldest packages that it allows
  --kilted   a private ROS 2 Kilted, in place of Jazzy
"""

import fcntl
import hashlib
import os
import platform
import re
import shlex
import shutil
import signal
import subprocess
import sys
import sysconfig
from collections.abc import Callable, Iterable
from importlib import metadata, util
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
WORK = ROOT / ".work"
REQUIREMENTS = ROOT / "scripts" / "requirements"
WHEEL_PYTHONS = range(10, 15)  # the ROS wheels are built for Python 3.10 to 3.14
OPTIONS = ("--no-ros", "--humble", "--kilted")
FROM_WHEELS = ("private", "kilted")
SHOWN_LOG_LINES = 40
COMPILED = ("CMakeLists.txt", "package.xml", "msg")
LINKED = ("config", "launch", "resource")  # the install holds links to their files


class SetupError(Exception):
    """A step failed; the message says what to do."""


def say(text: str) -> None:
    print(f"scripts/env: {text}", file=sys.stderr, flush=True)


def run(home: Path, name: str, *command: object, advice: str = "") -> None:
    """Runs a step with its output in a log, whose end is shown if the step fails."""
    log = home / f"{name}.log"
    with log.open("w") as output:
        status = subprocess.call(
            [str(word) for word in command],
            cwd=home, stdin=subprocess.DEVNULL, stdout=output, stderr=output,
        )  # fmt: skip
    if status:
        lines = log.read_text(errors="replace").splitlines()[-SHOWN_LOG_LINES:]
        print(*lines, sep="\n", file=sys.stderr)
        raise SetupError(f"the step '{name}' failed; its whole log is {log}. {advice}".strip())


def once(home: Path, name: str, inputs: Iterable[object], step: Callable[[], None]) -> str:
    """Runs `step` unless it has succeeded on these inputs, whose digest it returns."""
    digest = hashlib.sha256(repr(list(inputs)).encode()).hexdigest()
    stamp = home / f"{name}.stamp"
    home.mkdir(parents=True, exist_ok=True)
    with (home / f"{name}.lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if not stamp.exists():
                say(f"waiting for another run to finish the step '{name}'")
            fcntl.flock(lock, fcntl.LOCK_EX)
        if not stamp.exists() or stamp.read_text() != digest:
            stamp.unlink(missing_ok=True)
            step()
            stamp.write_text(digest)
    return digest


def prepend(variable: str, *paths: Path) -> None:
    rest = filter(None, os.environ.get(variable, "").split(os.pathsep))
    os.environ[variable] = os.pathsep.join(dict.fromkeys([*map(str, paths), *rest]))


def site_packages(prefix: Path) -> Path:
    return next(prefix.glob("lib/python3*/site-packages"))


def choose_kind(option: str) -> str:
    """A folder of .work/: `private`, `kilted`, `no-ros`, `humble` or `sourced-<release>`."""
    if option:
        return option.removeprefix("--")
    if release := os.environ.get("ROS_DISTRO"):
        if util.find_spec("rclpy") is None:
            raise SetupError(
                f"ROS_DISTRO is {release}, but {sys.executable} cannot import rclpy. Source that"
                " release's setup.bash, or unset ROS_DISTRO to get a private ROS 2"
            )
        return f"sourced-{release}"
    machine = (platform.system(), platform.machine())
    if machine == ("Linux", "x86_64") and sys.version_info.minor in WHEEL_PYTHONS:
        return "private"
    say(
        "no ROS 2 is sourced, and a private one needs x86-64 Linux with Python 3.10 to 3.14;"
        " going on without ROS"
    )
    return "no-ros"


def find_python_3_10() -> str:
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    for python in (shutil.which("python3.10"), *pyenv.glob("versions/3.10*/bin/python3.10")):
        # A pyenv shim is on the PATH even where that version is not selected, and then fails.
        if python and subprocess.run([python, "-V"], capture_output=True).returncode == 0:
            return str(python)
    raise SetupError("--humble needs Python 3.10: put python3.10 on the PATH")


def requirements(kind: str) -> list[str]:
    """pip's arguments for this kind of environment."""
    if kind.startswith("sourced"):
        # ROS and apt's SciPy are compiled against the system's NumPy, which therefore stays.
        lists, more = ["library"], [f"numpy=={system_numpy()}"]
    elif kind in ("humble", "kilted"):
        lists, more = ["humble"] if kind == "humble" else ["library", "kilted"], []
    else:
        lists = ["library", "ros"] if kind == "private" else ["library"]
        more = ["-c", str(REQUIREMENTS / "pins.txt")]
    return [*(f"--requirement={REQUIREMENTS / name}.txt" for name in lists), *more]


def system_numpy() -> str:
    try:
        return metadata.version("numpy")
    except metadata.PackageNotFoundError:
        raise SetupError("the sourced ROS 2 has no NumPy; run rosdep install first") from None


def install(home: Path, kind: str) -> None:
    say(f"installing Python packages in {home} (a minute or two, once)")
    venv = home / "venv"
    # Its scripts hold absolute paths, so only a checkout that has not moved can keep it.
    made_for = repr((str(venv), sys.version))
    origin = venv / "made-for"
    if not origin.exists() or origin.read_text() != made_for:
        python = find_python_3_10() if kind == "humble" else sys.executable
        inherit = ["--system-site-packages"] if kind.startswith("sourced") else []
        run(home, "venv", python, "-m", "venv", "--clear", *inherit, venv,
            advice="On Debian and Ubuntu, install python3-venv.")  # fmt: skip
        for stale in ("build", "install"):
            shutil.rmtree(home / stale, ignore_errors=True)
        origin.write_text(made_for)
    python = str(venv / "bin" / "python")
    run(home, "pip", python, "-m", "pip", "install", "--no-cache-dir", "--prefer-binary",
        *requirements(kind))  # fmt: skip
    command = venv / "bin" / "cftwlas"
    command.write_text(f'#!/bin/sh\nexec {shlex.quote(python)} -m cftwlas "$@"\n')
    command.chmod(0o755)
    if kind in FROM_WHEELS:
        relocate_headers(venv)


def relocate_headers(venv: Path) -> None:
    """The wheels' CMake files name the include folders of the machine that built them."""
    numpy = next(site_packages(venv).glob("numpy/*core/include"))
    python = sysconfig.get_path("include")
    for file in (venv / "share").rglob("*.cmake"):
        text = file.read_text()
        if "/opt/python/" in text:
            text = re.sub(r'/opt/python/[^;"\s]*/numpy/_?core/include', lambda _: str(numpy), text)
            text = re.sub(r'/opt/python/[^;"\s]*/include/python[\w.]+', lambda _: python, text)
            file.write_text(text)


def build_inputs() -> list[object]:
    """What a build depends on: what the compiled files hold, and what the linked ones are named."""

    def files(names: Iterable[str]) -> list[Path]:
        paths = (path for name in names for path in (ROOT / name, *(ROOT / name).rglob("*")))
        return sorted(path for path in paths if path.is_file() and path.suffix != ".pyc")

    return [*((path, path.read_bytes()) for path in files(COMPILED)), *files(LINKED)]


def build(home: Path, lacking: list[Path]) -> None:
    for tool in ("cmake", "make", "cc", "c++"):
        if not shutil.which(tool):
            raise SetupError(f"building the messages needs {tool}; install CMake and a compiler")
    say("building the ROS package (a minute or two the first time)")
    os.environ["COLCON_HOME"] = str(home)
    python = home / "venv" / "bin" / "python"
    run(home, "build", python, "-m", "colcon", "--log-base", home / "log", "build",
        "--base-paths", ROOT, *lacking, "--merge-install", "--symlink-install",
        "--event-handlers", "console_direct+",
        "--cmake-args", "-DBUILD_TESTING=OFF", f"-DPython3_EXECUTABLE={python}",
        advice="It needs Python's headers too: python3-dev on Debian and Ubuntu.")  # fmt: skip


def enter(kind: str) -> None:
    """Brings an environment up to date, and makes it this process's."""
    home = WORK / kind
    venv = home / "venv"
    with_ros = kind not in ("no-ros", "humble")
    if not with_ros or kind == "kilted":
        for variable in ("PYTHONPATH", "AMENT_PREFIX_PATH", "ROS_DISTRO"):
            os.environ.pop(variable, None)
    wanted = [path.read_bytes() for path in sorted(REQUIREMENTS.iterdir())]
    packages = once(
        home, "packages", [sys.version, requirements(kind), wanted], lambda: install(home, kind)
    )
    prepend("PATH", venv / "bin")
    os.environ.update(VIRTUAL_ENV=str(venv), NUMBA_CACHE_DIR=str(home / "numba"))
    os.environ.setdefault("MPLCONFIGDIR", str(home / "matplotlib"))
    if kind in FROM_WHEELS:
        prepend("AMENT_PREFIX_PATH", venv)
        prepend("CMAKE_PREFIX_PATH", venv)
        os.environ.setdefault("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    if with_ros:
        os.environ.setdefault("ROS_LOG_DIR", str(home / "ros-log"))
        lacking = [ROOT / "scripts" / "tf2_msgs"] if kind in FROM_WHEELS else []
        once(home, "build", [packages, lacking, *build_inputs()], lambda: build(home, lacking))
        prepend("AMENT_PREFIX_PATH", home / "install")
        prepend("LD_LIBRARY_PATH", home / "install" / "lib")
        prepend("PYTHONPATH", next((home / "install").glob("**/*-packages/cftwlas_ros")).parent)
    prepend("PYTHONPATH", ROOT)


def main(command: list[str]) -> int:
    option = command.pop(0) if command and command[0] in OPTIONS else ""
    if not command or command[0].startswith("-"):
        asked = command[:1] in (["-h"], ["--help"])
        print(__doc__, file=sys.stdout if asked else sys.stderr)
        return 0 if asked else 2
    try:
        # Inside the environment already, python3 is its own, and all is up to date.
        if option or Path(sys.prefix).parent.parent != WORK:
            enter(choose_kind(option))
    except SetupError as error:
        say(str(error))
        return 2
    except KeyboardInterrupt:
        return 130
    # Python ignores this signal, and the command would inherit that.
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    try:
        os.execvp(command[0], command)
    except OSError as error:
        say(f"cannot run {command[0]}: {error.strerror}")
        return 127


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
