"""Plays a bag or a CSV log into the localizer, on simulated time, and stops at its end.

    ros2 launch cftwlas_ros replay.launch.py log:=my_bag anchors:=anchors.csv rate:=5

`--show-args` lists the arguments; every setting of the localizer is one.
"""

from cftwlas_ros.launching import describe


def generate_launch_description():
    return describe("replay")
