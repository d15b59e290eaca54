"""Hands to launch what `launch_plans` says: in our launch files, and by `include` in a user's."""

import atexit
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ament_index_python import PackageNotFoundError, get_package_prefix, get_package_share_directory
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
    Shutdown,
)
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.logging import get_logger
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions
from launch_ros.actions import Node, PushRosNamespace

from cftwlas.errors import InputError
from cftwlas_ros.launch_plans import PACKAGE, Process, declared, near_miss, plan
from cftwlas_ros.running import BAD_INPUT
from launch import LaunchDescription, Substitution

_RESPAWN_DELAY_S = 1.0  # so that a node that dies at once does not take a whole core


def describe(name: str) -> Any:
    """The description of <name>.launch.py."""
    arguments = [
        DeclareLaunchArgument(key, default_value=entry.default, description=entry.help)
        for key, entry in declared(name).items()
    ]

    def start(context: Any) -> list[Any]:
        return _nodes(name, context.launch_configurations)

    # In a group, our defaults, such as `namespace`, do not leak into what is included next.
    return LaunchDescription([GroupAction([*arguments, OpaqueFunction(function=start)])])


def include(name: str, /, **arguments: object) -> Any:
    """An action that starts what <name>.launch.py does, with these arguments and no others.

    IncludeLaunchDescription would also hand us the including file's own, such as a lidar's `port`,
    and leave ours behind in it. A value is a substitution, text, a path, a number, a bool or a
    list. SetRemap, SetParameter and PushRosNamespace around the action apply as to any node.
    """
    known = declared(name)
    for key in arguments:
        if key not in known:
            raise InputError(f"{name}.launch.py has no argument '{key}'{near_miss(key, known)}")

    def start(context: Any) -> list[Any]:
        return _nodes(name, {key: _text(value, context) for key, value in arguments.items()})

    return OpaqueFunction(function=start)


def _text(value: object, context: Any) -> str:
    """As it would be typed after `:=`. As in launch, a list that holds a substitution is joined."""
    parts = value if isinstance(value, list | tuple) else [value]
    if any(isinstance(part, Substitution) for part in parts):
        return str(perform_substitutions(context, normalize_to_list_of_substitutions(parts)))
    if parts is value:
        return f"[{', '.join(map(str, parts))}]"
    return "" if value is None else str(value)


def _nodes(name: str, given: Mapping[str, str]) -> list[Any]:
    get_logger("cftwlas")  # gives the library's warnings launch's handlers
    folder = tempfile.mkdtemp(prefix="cftwlas-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    processes = plan(name, given, Path(folder))
    for package in reversed([process.package for process in processes]):
        _require(package)
    namespace = given.get("namespace", declared(name)["namespace"].default or "")
    return [(_included if one.launch_arguments else _node)(one, namespace) for one in processes]


def _require(package: str) -> None:
    try:
        get_package_prefix(package)
    except PackageNotFoundError:
        apt = f"ros-$ROS_DISTRO-{package.replace('_', '-')}"
        raise InputError(f"{package} is not installed: sudo apt install {apt}") from None


def _included(process: Process, namespace: str) -> Any:
    """It sees none of our arguments, of which `params_file` and `autostart` are Nav2's too."""
    path = Path(get_package_share_directory(process.package), "launch", process.executable)
    arguments = process.launch_arguments() if process.launch_arguments else {}

    def start(context: Any) -> list[Any]:
        for key in declared("nav2"):
            context.launch_configurations.pop(key, None)
        source = PythonLaunchDescriptionSource(str(path))
        return [IncludeLaunchDescription(source, launch_arguments=list(arguments.items()))]

    return GroupAction([PushRosNamespace(namespace), OpaqueFunction(function=start)])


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
        respawn=process.respawn,
        respawn_delay=_RESPAWN_DELAY_S,
    )
