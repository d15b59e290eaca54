"""Nav2, with the localizer in place of AMCL, a map server, and the driver or the simulator.

    ros2 launch cftwlas_ros nav2.launch.py params_file:=robot.yaml port:=/dev/ttyACM0
    ros2 launch cftwlas_ros nav2.launch.py scenario:=robot

`--show-args` lists the arguments; every setting of the localizer is one.
"""

from cftwlas_ros.launching import describe


def generate_launch_description():
    return describe("nav2")
