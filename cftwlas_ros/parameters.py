"""ROS parameters, declared from the same `Spec`s as the command's flags."""

import math
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.node import Node
from rclpy.parameter import Parameter

from cftwlas.errors import InputError
from cftwlas.files.parameters import belongs_to_ros, resolve_path
from cftwlas.settings import SPECS, Settings, Spec, coerce, unknown_name
from cftwlas_ros import arguments

Parameters = Mapping[str, tuple[object, Spec]]  # by name: the default, and what it takes


def declare(
    node: Node, parameters: Parameters, on_change: Callable[[dict[str, Any]], None] | None = None
) -> dict[str, Any]:
    """Declares all of a node's parameters, in one call, and returns their checked values.

    A misspelt name is logged, and a bad value raises InputError. Without `on_change` all are
    read-only. With it, those marked `live` may be set: it is given all the values, and refuses
    the whole change by raising InputError.
    """
    specs = {name: spec for name, (_, spec) in parameters.items()}
    # rclpy has no public way to list the overrides that were not declared.
    overrides = {name: given.value for name, given in node._parameter_overrides.items()}
    for name in overrides:
        if name not in specs and not belongs_to_ros(name):
            node.get_logger().warning(unknown_name(name, specs))
    for text in arguments.misaddressed(sys.argv, node.get_fully_qualified_name(), specs):
        node.get_logger().warning(text)
    values = {}
    for name, (default, spec) in parameters.items():
        given = overrides.get(name)
        values[name] = coerce(name, spec, default if given is None else given)
        descriptor = _descriptor(spec, live=spec.live and on_change is not None)
        node.declare_parameter(name, _for_ros(values[name]), descriptor, ignore_override=True)

    def change(asked: list[Parameter]) -> SetParametersResult:
        try:
            changes = {p.name: _checked(p, specs[p.name]) for p in asked if p.name in specs}
            if changes and on_change is not None:
                on_change(values | changes)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        values.update(changes)
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(change)
    return dict(values)


def of_settings(*names: str) -> Parameters:
    return {name: (getattr(Settings, name), SPECS[name]) for name in names}


def declare_settings(node: Node, on_change: Callable[[Settings], None]) -> Settings:
    """Declares every field of `Settings` as a parameter."""
    values = declare(node, of_settings(*SPECS), lambda new: on_change(Settings(**new)))
    return Settings(**values)


def path_parameter(name: str, text: str) -> Path:
    """The file that a parameter names: `package://…`, or relative to the file that set it."""
    source = arguments.file_that_sets(sys.argv, name, text)
    return resolve_path(text, source.parent if source else Path())


def _checked(parameter: Parameter, spec: Spec) -> Any:
    if parameter.value is None:
        raise InputError(f"{parameter.name} cannot be deleted; give it a value")
    return coerce(parameter.name, spec, parameter.value)


def _for_ros(value: object) -> object:
    if value is None:
        return math.nan
    if isinstance(value, tuple):
        return list(value) or [""]  # an empty list has no type, and cannot be loaded once dumped
    return value


def _descriptor(spec: Spec, live: bool) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(
        description=f"{spec.help} [{spec.unit}]" if spec.unit else spec.help,
        read_only=not live,
        dynamic_typing=True,  # or 1 would be refused where a float is due
    )
    low, high = spec.bounds
    if spec.choices:
        descriptor.additional_constraints = f"one of {', '.join(spec.choices)}"
    elif spec.kind == "floats":
        descriptor.additional_constraints = f"{spec.length} numbers from {low:g} to {high:g}"
    elif spec.kind == "float" and spec.optional:
        descriptor.additional_constraints = f"from {low:g} to {high:g}; .nan leaves it unset"
    elif spec.kind == "float":
        bounds = FloatingPointRange(from_value=float(low), to_value=float(high))
        descriptor.floating_point_range = [bounds]
    elif spec.kind == "int":
        # The largest float that still fits the message's int64.
        most = int(min(high, 2**63 - 1024))
        descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=most)]
    return descriptor
