"""Simulated radios and the localizer, with the scenario's anchors and settings.

    ros2 launch cftwlas_ros simulation.launch.py scenario:=warehouse rviz:=true

`--show-args` lists the arguments; every setting of the localizer is one.
"""

from cftwlas_ros.launching import describe


def generate_launch_description():
    return describe("simulation")
