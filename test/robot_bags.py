"""A bag as a robot with an EKF records it. Its IMU is upside down, and its topic `odom` drifts."""

import math

from cftwlas.files import messages
from cftwlas.files.bags import types
from cftwlas.files.bags.writing import open_bag
from cftwlas.simulation import simulate, topics


def write_robot_bag(path, duration, start=(10, 8)):
    """Returns the run. The robot turns a corner after three metres."""
    waypoints = [[*start, 0], [start[0] - 3, start[1], 0], [start[0] - 3, 2, 0]]
    tags = [{"waypoints": waypoints, "speed": 0.7, "offset": [0.3, 0.1, 0.6]}]
    odometry = {"rate": 20, "upside_down": True}
    run = simulate("robot", duration=duration, tags=tags, faults=[], odometry=odometry)
    run.start_ns = 100 * 10**9
    (mount,) = messages.transform(1, "base_link", "imu", (0, 0, 0.1), 0.0)["transforms"]
    mount["transform"]["rotation"] = {"x": 1.0}
    with open_bag(path) as bag:
        bag.write("/tf_static", types.TF, run.start_ns, {"transforms": [mount]})
        for time_ns, topic, content in topics.events(run, topics.Frames(), arrays=True):
            if topic == topics.WHEELS:
                at, turn = content["pose"]["pose"].values()
                yaw = 2 * math.atan2(turn["z"], turn["w"])
                link = messages.transform(time_ns, "odom", "base_link", [*at.values()], yaw)
                bag.write("/tf", types.TF, time_ns, link)
                amcls = messages.transform(time_ns + 10**9, "map", "odom", (50, 50), 0.0)
                bag.write("/tf", types.TF, time_ns, amcls)
                at["x"] *= 2
                bag.write("/odom", types.ODOMETRY, time_ns, content)
            elif topic == topics.IMU:
                bag.write(
                    "/imu/data", types.IMU, time_ns, content | messages.header(time_ns, "imu")
                )
            elif not topic:
                bag.write_log(content, time_ns)
    return run
