# What nav2.launch.py changes in the installed Nav2's own nav2_params.yaml, so that it drives a robot
# that has only wheels and a tag. Such a robot sees no obstacle but those of the map.
#
# The launch also puts the localizer's frames in place of map, odom, base_link and base_footprint.
# nav2_params_file:=FILE takes the place of all this.

bt_navigator:
  ros__parameters:
    # ms. With Nav2's 20, a goal fails whenever a small board is busy.
    default_server_timeout: 500

controller_server:
  ros__parameters:
    # It needs no tuning and little of a processor, and it stops when map -> odom does.
    FollowPath:
      plugin: nav2_regulated_pure_pursuit_controller::RegulatedPurePursuitController
      desired_linear_vel: 0.5
      rotate_to_heading_angular_vel: 1.0
      transform_tolerance: 0.1

local_costmap:
  local_costmap:
    ros__parameters:
      plugins: [inflation_layer]

global_costmap:
  global_costmap:
    ros__parameters:
      plugins: [static_layer, inflation_layer]
      # Nav2 would give up for good on a robot that is still lost a minute after the start.
      initial_transform_timeout: 31536000.0

collision_monitor:
  ros__parameters:
    # A source that is on and silent stops the robot.
    scan:
      enabled: false
