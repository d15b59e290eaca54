# The localizer as a robot's only one: copy this file and anchors.csv, and edit both.
#
#   ros2 launch cftwlas_ros nav2.launch.py params_file:=robot.yaml port:=/dev/ttyACM0
#
# Values that are commented out are examples. localizer.yaml shows the radios' settings.
/**:
  ros__parameters:
    anchors: anchors.csv  # relative to this file
    # Where the anchors' frame is in the map: x, y, z, roll, pitch, yaw. `cftwlas align` finds it.
    # site_pose: [3.1, -1.4, 0.0, 0.0, 0.0, 0.52]

    # This robot's tag. Unset, the robot is lost once a second tag is heard.
    # tag_id: "7"
    # Where its antenna is on base_link.
    # antenna_offset: [0.2, 0.0, 0.85]
    # The antenna's z among the anchors. Set it on a flat floor.
    # height: 0.85
    # In place of antenna_offset, a file tag,x,y,z. Several tags give a heading even at rest.
    # antennas: antennas.csv

    # Where base_link is at start-up, such as on a dock: x, y, yaw. The ranges must agree.
    # initial_pose: [1.0, 2.0, 1.57]

    fuse_odometry: true
    # Only for an IMU whose frame has no static transform to base_link.
    imu_upside_down: false

    # map -> odom, while the robot is not lost. Nothing else may publish it, such as AMCL.
    tf_broadcast: true
    frame_id: map
    odom_frame_id: odom
    base_frame_id: base_link
    # transform_tolerance: 0.2  # s by which it is dated ahead; nav2.launch.py takes 0.5

    # `lost` is true while the position may be further off than this, in m.
    alert_limit: 1.0
