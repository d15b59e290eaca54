# What one tag measured at one time, from a radio that gives differences of ranges.

# stamp: ROS time of the measurement. Zero means "on arrival".
std_msgs/Header header

string tag_id

RangeDifference[] differences
