"""Bags of ROS 1 and 2, read and written with the rosbags library and without ROS."""
