# Every key and every kind of fault that version 1 has.
duration: 1
seed: 5
anchors: {A: [0, 0, 3], B: [10, 0, 0.5], C: [10, 8, 3], D: [0, 8, 0.5]}
tags:
  - {id: front, waypoints: [[2, 2, 0], [8, 2, 0]], speed: 0.5, acceleration: 1, offset: [0.3, 0, 1]}
  - {id: back, rides_with: front, offset: [-0.3, 0, 1], clock_offset: 0.25, drift: 3}
  - {id: box, position: [5, 5, 1], heading: 1, count: 1}
radio:
  output: time_stamps
  anchor_clocks: free_running
  polling: one_by_one
  rate: 5
  reply_delay: 0.0007
  slot: 0.002
  max_range: 50
  max_anchors: 4
  sigma: 0.1
  snr: 40
  sync_sigma: 0.01
  drift: 8
  wander: 0.05
  drift_sigma: 0.2
  power: true
  tick_period: 1.0e-11
  counter_bits: 36
  unwrapped: false
  cycle_number: polls
  cycle_bits: 8
  stamp: arrival
  stamp_jitter: 0.0005
odometry:
  {rate: 10, scale_error: 0.03, turn_error: 0.01, speed_sigma: 0.01, turn_sigma: 0.03,
   gyro_bias: 0.002, gyro_sigma: 0.004, accelerometer_sigma: 0.1}
faults:
  - {kind: extra_range, anchors: A, tags: box, size: 2, first_path_loss: 9, start: 0.2, end: 0.6}
  - {kind: false_range, value: -3, probability: 0.1}
  - {kind: lost, probability: 0.1}
  - {kind: late, anchors: B, delay: 0.05, probability: 0.3}
  - {kind: doubled, anchors: C, delay: 0.01, probability: 0.2}
  - {kind: wrap, start: 0.3}
  - {kind: restart, anchors: D, start: 0.4, end: 0.5}
  - {kind: out_of_sync, anchors: B, size: 3, drift: 0.1, start: 0.5}
  - {kind: renamed, anchors: A, id: X, start: 0.9}
  - {kind: swapped, anchors: [B, C], start: 0.7, end: 0.8}
  - {kind: moved, anchors: D, by: [1, 0, 0], start: 0.6}
  - {kind: carried, tags: box, by: [0, 1, 0], start: 0.5}
  - {kind: scaled_anchor_file, factor: 1.01}
parameters: {height: 1}
