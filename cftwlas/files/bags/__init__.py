"""rosbag2 recordings, read and written with the rosbags library and without ROS."""
