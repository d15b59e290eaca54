"""The localizer and robot_localization's EKF, which gives Nav2 its map -> odom.

    ros2 launch cftwlas_ros fusion.launch.py anchors:=anchors.csv tag_id:=7 odom_topic:=/odom
    ros2 launch cftwlas_ros fusion.launch.py scenario:=warehouse tag_id:=1 rviz:=true

`--show-args` lists the arguments; every setting of the localizer is one.
"""

from cftwlas_ros.launching import describe


def generate_launch_description():
    return describe("fusion")
