#!/usr/bin/env python3
"""A whole driver, for a radio that prints one line for each cycle:

    {"cycle": 7, "answers": {"A1": [request_tx, request_rx, response_tx, response_rx], ...}}

Run it as: python3 driver.py --ros-args -r __ns:=/uwb -p device:=/dev/ttyACM0
"""

import json

import rclpy
from rclpy.signals import SignalHandlerOptions

from cftwlas_ros.msg import TwoWayToa, TwoWayToaArray


def parse(line: bytes, tag_id: str) -> TwoWayToaArray:
    report = json.loads(line)
    message = TwoWayToaArray()
    for anchor_id, ticks in report["answers"].items():
        exchange = TwoWayToa(tag_id=tag_id, anchor_id=anchor_id, cycle=int(report["cycle"]) % 2**32)
        # The counters as the radio read them: no unwrapping, no subtraction, no floats.
        request_tx, request_rx, response_tx, response_rx = (int(tick) % 2**64 for tick in ticks)
        exchange.request_tx, exchange.request_rx = request_tx, request_rx
        exchange.response_tx, exchange.response_rx = response_tx, response_rx
        message.exchanges.append(exchange)
    return message


def main() -> None:
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)  # Ctrl-C ends the read below
    node = rclpy.create_node("my_driver")
    device = node.declare_parameter("device", "/dev/ttyACM0").value
    tag_id = node.declare_parameter("tag_id", "robot").value
    publisher = node.create_publisher(TwoWayToaArray, "toa_array", 10)
    try:
        with open(device, "rb") as radio:
            for line in radio:
                stamp = node.get_clock().now().to_msg()
                try:
                    message = parse(line, tag_id)
                except (ValueError, KeyError, TypeError, AttributeError):
                    node.get_logger().warning("skipped a damaged line", throttle_duration_sec=10)
                    continue
                message.header.stamp = stamp
                publisher.publish(message)
    except KeyboardInterrupt:
        pass
    finally:
        node.destroy_node()
        rclpy.shutdown()


if __name__ == "__main__":
    main()
