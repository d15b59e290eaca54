# Every setting of version 1.
/**:
  ros__parameters:
    anchors: "anchors.csv"
    frame_id: "site"
    tick_period: 1.5650040064102565e-11
    counter_bits: 40
    request_sigma: 0.15
    response_sigma: 0.17
    range_sigma: 0.1
    range_bias: 0.001
    range_bias_sigma: 0.09
    anchor_bias_sigma: 0.06
    time_offset: 0.001
    height: 1.0
    tag_side: "below"
    speed_sigma: 1.5
    acceleration_sigma: 0.7
    vertical_acceleration_sigma: 0.05
    anchor_clocks: "auto"
    anchor_sync_sigma: 0.01
    reference_anchor: "A1"
    method: "robust"
    cycle_timeout: 0.12
    site_pose: [0.001, 0.0, 0.0, 0.0, 0.0, 0.0]
    tags: ["t1", "t2"]
    tag_id: "t1"
    per_tag_topics: true
    publish_tf: true
    base_frame_id: "base"
    antenna_offset: [0.3, 0.0, 1.0]
    second_tag_id: "t2"
    second_antenna_offset: [-0.3, 0.0, 1.0]
