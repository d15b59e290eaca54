# The localizer's parameters: copy this file and anchors.csv, and edit both.
#
#   ros2 launch cftwlas_ros localizer.launch.py params_file:=localizer.yaml
#   cftwlas solve my_bag --config localizer.yaml
#
# The values here are the defaults; those commented out are examples. Units are metres, seconds
# and radians. docs/settings.md lists every setting.
/**:
  ros__parameters:
    # --- The site
    # anchor,x,y[,z] for each anchor. Relative to this file, or package://my_robot/config/...
    anchors: anchors.csv
    frame_id: map
    # Where the anchors' frame is in frame_id: x, y, z, roll, pitch, yaw. `cftwlas align` finds it.
    site_pose: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    # The antenna's z. Set it on a flat floor: it makes x and y better, and needs an anchor less.
    # height: 0.35
    # With all anchors in one plane, the side of it that the tag is on: auto, below or above.
    tag_side: auto

    # --- The radios
    # Width and tick of the time stamps. The defaults fit the DW1000 and DW3000.
    counter_bits: 40
    # tick_period: 1.0e-12
    # auto, synchronized, free_running or network.
    anchor_clocks: auto
    # What every distance has too much. `cftwlas calibrate` finds it, anchor by anchor.
    range_bias: 0.0
    # Added to every stamp: negative for a driver that stamps late. `cftwlas align` finds it.
    time_offset: 0.0

    # --- The robot
    # The tag that `pose`, `odometry` and `clock_offset` follow. Unset, a second tag stops them.
    # tag_id: "7"
    base_frame_id: base_link
    antenna_offset: [0.0, 0.0, 0.0]
    # A second tag on the robot gives it a heading.
    # second_tag_id: "8"
    # second_antenna_offset: [-0.6, 0.0, 0.0]

    # --- A fleet
    # Also publish tag_<id>/pose and so on for every tag.
    per_tag_topics: false
    # Serve only these tags, and leave the rest to other localizers.
    # tags: ["7", "8"]
    # frame_id -> tag_<id> on /tf. For map -> odom, see robot.yaml.
    publish_tf: false
