rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data:
    written_by_cftwlas: 1.0.0
  duration:
    nanoseconds: 950000000
  files:
  - duration:
      nanoseconds: 950000000
    message_count: 30
    path: ranges_bag.db3
    starting_time:
      nanoseconds_since_epoch: 50000000
  message_count: 30
  relative_file_paths:
  - ranges_bag.db3
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 50000000
  storage_identifier: sqlite3
  topics_with_message_count:
  - message_count: 20
    topic_metadata:
      name: /uwb/truth/odometry
      offered_qos_profiles: ''
      serialization_format: cdr
      type: nav_msgs/msg/Odometry
      type_description_hash: 
        RIHS01_3cc97dc7fb7502f8714462c526d369e35b603cfc34d946e3f2eda2766dfec6e0
  - message_count: 10
    topic_metadata:
      name: /uwb/range_array
      offered_qos_profiles: ''
      serialization_format: cdr
      type: cftwlas_ros/msg/AnchorRangeArray
      type_description_hash: 
        RIHS01_fcdee1db109e7be7930966d56c8a3dd6a3ae4724b465384b6d9dc136994d407b
  version: 8
