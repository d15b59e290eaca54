"""The launch files' common body: declares their arguments and starts what `launch_plans` says."""

import atexit
import difflib
import shutil
import tempfile
from pathlib import Path
from typing import Any

from ament_index_python import PackageNotFoundError, get_package_prefix
from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction, Shutdown
from launch.logging import get_logger
from launch_ros.actions import Node

from cftwlas.errors import InputError
from cftwlas_ros.launch_plans import PACKAGE, Process, declared, plan
from cftwlas_ros.running import BAD_INPUT
from launch import LaunchDescription

# An argument this like one of ours is a slip; others may belong to a file that includes ours.
_SLIP_LIKENESS = 0.82


def describe(name: str) -> Any:
    """The description of <name>.launch.py."""
    arguments = [
        DeclareLaunchArgument(key, default_value=entry.default, description=entry.help)
        for key, entry in declared(name).items()
    ]
    # In a group, our defaults, such as `namespace`, do not leak into what is included next.
    return LaunchDescription(
        [GroupAction([*arguments, OpaqueFunction(function=_start, args=[name])])]
    )


def _start(context: Any, name: str) -> list[Any]:
    given, known = context.launch_configurations, declared(name)
    for key in given.keys() - known.keys():
        for nearest in difflib.get_close_matches(key, known, n=1, cutoff=_SLIP_LIKENESS):
            get_logger(PACKAGE).warning(f"unknown argument '{key}'; did you mean '{nearest}'?")
    folder = tempfile.mkdtemp(prefix="cftwlas-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    processes = plan(name, given, Path(folder))
    for package in {process.package for process in processes}:
        _require(package)
    return [_node(process, given["namespace"]) for process in processes]


def _require(package: str) -> None:
    try:
        get_package_prefix(package)
    except PackageNotFoundError:
        apt = f"ros-$ROS_DISTRO-{package.replace('_', '-')}"
        raise InputError(f"{package} is not installed: sudo apt install {apt}") from None


def _node(process: Process, namespace: str) -> Any:
    def on_exit(event: Any, context: Any) -> list[Any]:
        refused = process.package == PACKAGE and event.returncode == BAD_INPUT
        if (process.ends_launch or refused) and not context.is_shutdown:
            return [Shutdown(reason=f"{process.name} has ended")]
        return []

    return Node(
        package=process.package,
        executable=process.executable,
        name=process.name,
        namespace=namespace,
        parameters=[str(file) for file in process.parameter_files],
        remappings=list(process.remappings.items()),
        arguments=list(process.arguments),
        output="screen",
        on_exit=on_exit,
    )
