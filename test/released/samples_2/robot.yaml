# A robot with two tags, with the keys and faults of version 2 that version 1 lacked.
duration: 1
seed: 7
anchors: {A1: [0, 0, 3], A 2: [10, 0, 0.5], "007": [10, 8, 3], "=x": [0, 8, 0.5], A5: [5, 8, 3]}
tags:
  - {id: front, waypoints: [[2, 2, 0], [8, 2, 0]], offset: [0.4, 0, 1]}
  - {id: back, rides_with: front, offset: [-0.4, 0, 1]}
radio:
  {output: ranges, rate: 5, sigma: 0.01, slow_sigma: 0.005, slow_time: 5, tag_bias_sigma: 0.005,
   scale_error: 0.0005, antenna_delay: 0.002, power: true}
odometry: {rate: 10, turn_scale_error: 0.02, upside_down: false, variances: true}
faults:
  - {kind: blocked, start: 5, count: 1, excess: [0.5, 1], spell: [1, 2], gap: [1, 2], ramp: 0.1}
  - {kind: parked, start: 0.8}
  - {kind: slip, start: 0.9, speed: 0.05, turn_rate: 0.01}
  - {kind: wheels_reset, start: 5}
  - {kind: wheels_lost, start: 5}
  - {kind: wheels_late, start: 5, delay: 0.1}
  - {kind: imu_lost, start: 5}
parameters: {height: 1}
