"""The node's share of a core as a robot's localizer, beside a bare relay with the same traffic.

Both run in real time on the simulator node, and all that a robot listens to is subscribed.
"""

import sys
import time
from pathlib import Path

from ros.harness import Graph
from timing import table

# isort: split
from geometry_msgs.msg import PoseWithCovarianceStamped
from tf2_msgs.msg import TFMessage

from cftwlas.simulation import load_scenario
from cftwlas.simulation.export import write_site

RELAY = """
import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu
from tf2_msgs.msg import TFMessage
from cftwlas_ros.msg import AnchorRangeArray

rclpy.init()
node = rclpy.create_node("relay")
transform = TFMessage(transforms=[TransformStamped()])
messages = {"relay/pose": PoseWithCovarianceStamped(), "relay/tf": transform}
outputs = [(node.create_publisher(type(m), topic, 10), m) for topic, m in messages.items()]
node.create_subscription(Odometry, "odom", lambda _: [out.publish(m) for out, m in outputs], 10)
node.create_subscription(Imu, "imu", lambda _: None, 10)
node.create_subscription(AnchorRangeArray, "range_array", lambda _: None, 10)
rclpy.spin(node)
"""


def cpu_s(process):
    threads = Path(f"/proc/{process.popen.pid}/task").glob("*/schedstat")
    return sum(int(path.read_text().split()[0]) for path in threads) / 1e9


def measure(seconds):
    """The shares of the node, without Numba, and of the relay."""
    with Graph() as graph:
        graph.environment.update(ROS_PYTHON_CHECK_FIELDS="0")
        site = write_site(load_scenario("robot"), graph.folder)
        node = graph.start(
            "localizer", "--params-file", site, fuse_odometry=True, tf_broadcast=True
        )
        relay = graph.run(sys.executable, "-c", RELAY)
        kinds = (PoseWithCovarianceStamped, TFMessage) * 2
        topics = ("robot_pose", "/tf", "relay/pose", "relay/tf")
        heard = [graph.subscribe(kind, topic) for kind, topic in zip(kinds, topics)]
        graph.start("simulator", scenario="robot")
        graph.wait(lambda: all(heard), "the first poses")
        start, before = time.monotonic(), [cpu_s(node), cpu_s(relay)]
        graph.wait(lambda: time.monotonic() > start + seconds, "the end", seconds + 10)
        elapsed = time.monotonic() - start
        return [(cpu_s(one) - then) / elapsed for one, then in zip((node, relay), before)]


def report(scale):
    node, relay = measure(30 * scale)
    row = ["% of a core, at 50 Hz of wheels and gyro and 10 Hz of ranges", 100 * node, 100 * relay]
    yield table(["", "node", "relay", "ratio"], [[*row, node / relay]])
