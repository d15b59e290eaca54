"""The robot's pose in a file, from which a node that is started again resumes."""

import json
import os
from pathlib import Path

from rclpy.node import Node

from cftwlas.robot.frames import Planar
from cftwlas.robot.hints import Hint
from cftwlas.robot.odometry import Place
from cftwlas.settings import Settings


class Memory:
    """One file for each domain and node. It holds only for the same robot on the same site."""

    def __init__(self, node: Node, settings: Settings) -> None:
        home = os.path.expanduser(os.environ.get("ROS_HOME") or "~/.ros")
        name = f"{node.context.get_domain_id()}{node.get_fully_qualified_name()}".replace("/", ".")
        self.path = Path(home, "cftwlas", f"{name}.json")
        frames = settings.frame_id, settings.odom_frame_id, settings.base_frame_id
        self._whose = [settings.anchors, settings.tag_id, *frames]

    def load(self) -> Hint | None:
        try:
            whose, (pose, sigma, (time_ns, odometry, on_tf, _)) = json.loads(self.path.read_bytes())
            place = Place(int(time_ns), Planar(*map(float, odometry)), bool(on_tf))
            hint = Hint(Planar(*map(float, pose)), float(sigma), place)
        except (OSError, ValueError, TypeError):  # as on the first start, or after a power cut
            return None
        return hint if whose == self._whose else None

    def save(self, hint: Hint | None) -> None:
        """Raises OSError. Nothing waits for the disk, since no odometry outlives a power cut."""
        if hint is None:
            self.path.unlink(missing_ok=True)
            return
        draft = self.path.with_suffix(".new")
        draft.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text(json.dumps([self._whose, hint]), encoding="utf-8")
        draft.replace(self.path)
