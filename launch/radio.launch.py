"""The driver and the localizer: a pose from a radio and an anchor file.

    ros2 launch cftwlas_ros radio.launch.py port:=/dev/ttyACM0 anchors:=anchors.csv

`--show-args` lists the arguments; every setting of the localizer is one.
"""

from cftwlas_ros.launching import describe


def generate_launch_description():
    return describe("radio")
