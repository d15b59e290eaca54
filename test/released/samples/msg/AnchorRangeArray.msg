# A whole cycle of one tag, from a radio that gives only ranges.

# stamp: ROS time of the measurement. Zero means "on arrival".
std_msgs/Header header

string tag_id

# The radio's number for this cycle, if it has one. It may wrap at any width.
uint32 cycle

AnchorRange[] ranges
