"""The localizer in place of AMCL: ranges, wheels and gyro in, map -> odom out.

    ros2 launch cftwlas_ros robot.launch.py params_file:=robot.yaml port:=/dev/ttyACM0
    ros2 launch cftwlas_ros robot.launch.py scenario:=robot rviz:=true

A node that dies is started again. `--show-args` lists the arguments; every setting is one.
"""

from cftwlas_ros.launching import describe


def generate_launch_description():
    return describe("robot")
