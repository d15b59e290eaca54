"""The localizer alone, under /uwb, for a driver that you start yourself.

    ros2 launch cftwlas_ros localizer.launch.py anchors:=anchors.csv
    ros2 launch cftwlas_ros localizer.launch.py params_file:=localizer.yaml rviz:=true

`--show-args` lists the arguments; every setting of the localizer is one.
"""

from cftwlas_ros.launching import describe


def generate_launch_description():
    return describe("localizer")
