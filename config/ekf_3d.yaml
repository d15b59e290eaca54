# Laid over ekf.yaml by two_d_mode:=false, for ramps and uneven ground.
# It needs anchors with a z, and an IMU that gives roll and pitch.
/**:
  ros__parameters:
    two_d_mode: false

    pose0_config: [true, true, true, false, false, false,
                   false, false, false, false, false, false, false, false, false]
    # Passes 99.9 % of right poses in three dimensions.
    pose0_rejection_threshold: 4.03

    odom0_config: [false, false, false, false, false, false,
                   true, true, true, false, false, true, false, false, false]
    imu0_config: [false, false, false, true, true, false,
                  false, false, false, true, true, true, false, false, false]
