"""A user's parameters for robot_localization, whichever of its usual names their section has.

ROS gives a node only the sections that bear its full name, and ignores the others in silence.
"""

import logging
import re
from pathlib import Path

from cftwlas.errors import InputError
from cftwlas.files.parameter_sections import Section, read_sections

# Ours, and those that robot_localization's users give a filter in the map's frame.
_NAMES = ("ekf", "ekf_filter_node_map", "ekf_filter_node", "ekf_node")
_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?\.inf", re.IGNORECASE)
# The EKF declares these as integers and every other number as a float, and dies of the other type.
_INTEGERS = ("_queue_size", ".depth")

_log = logging.getLogger("cftwlas")


def read_ekf_file(path: Path, namespace: str, frame_id: str) -> dict[str, object]:
    """What the file means for the EKF in `namespace`, with the types that the EKF declares."""
    sections = read_sections(path)
    ours = [section for section in sections if section.is_for(f"{namespace}/{_NAMES[0]}")]
    ours = [section for section in ours if section.node.endswith("*")] + _named(sections, namespace)
    if sections and not ours:
        found = ", ".join(f"'{section.node}'" for section in sections)
        raise InputError(f"{path}: none of {found} is for the EKF; name one 'ekf_filter_node'")
    values = {name: _typed(name, text) for part in ours for name, text in part.values.items()}
    # A file that was written for another job easily undoes this one.
    if values.get("world_frame", frame_id) != frame_id:
        _log.warning(f"{path}: world_frame is not '{frame_id}', so the EKF gives no map -> odom")
    if values.get("pose0", "pose") not in ("pose", f"{namespace}/pose"):
        _log.warning(f"{path}: its pose0 takes the place of the localizer's pose; call it pose1")
    return values


def _named(sections: list[Section], namespace: str) -> list[Section]:
    """Those of the first usual name that the file has: without a namespace, and then with ours."""
    for name in _NAMES:
        named = [section for section in sections if section.node.endswith(f"/{name}")]
        bare = [section for section in named if section.node == f"/{name}"]
        if found := bare + [section for section in named if section.is_for(f"{namespace}/{name}")]:
            return found
    return []


def _typed(name: str, text: str | list[str]) -> object:
    if isinstance(text, list):
        return [_typed(name, item) for item in text]
    if name.endswith(_INTEGERS) and text.isdecimal():
        return int(text)
    if _NUMBER.fullmatch(text) and not name.endswith("_frame"):
        return float(text.lower().replace(".inf", "inf"))
    return _SWITCHES.get(text.lower(), text)
