# Every setting of version 2.
/**:
  ros__parameters:
    anchors: "robot/anchors.csv"
    frame_id: "map"
    tick_period: 1.5650040064102565e-11
    counter_bits: 40
    request_sigma: 0.16
    response_sigma: 0.16
    range_sigma: 0.115
    range_bias: 0.0
    range_bias_sigma: 0.1
    anchor_bias_sigma: 0.07
    time_offset: 0.0
    height: 1.25
    tag_side: "auto"
    speed_sigma: 2.0
    acceleration_sigma: 0.8
    vertical_acceleration_sigma: 0.04
    anchor_clocks: "network"
    anchor_sync_sigma: 0.0
    reference_anchor: "007"
    method: "robust"
    cycle_timeout: 0.15
    site_pose: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    tags: ["front", "back"]
    tag_id: "front"
    per_tag_topics: false
    publish_tf: false
    base_frame_id: "base_link"
    antenna_offset: [0.4, 0.0, 1.0]
    second_tag_id: "back"
    second_antenna_offset: [-0.4, 0.0, 1.0]
    antennas: "robot/antennas.csv"
    fuse_odometry: true
    imu_upside_down: true
    tf_broadcast: true
    odom_frame_id: "wheels"
    transform_tolerance: 0.3
    alert_limit: 0.75
