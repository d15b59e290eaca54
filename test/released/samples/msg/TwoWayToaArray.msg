# A whole cycle of one tag, which is solved at once. Drivers should prefer it to TwoWayToa.

# stamp: stands in for the stamp of an exchange that has none. Zero means "on arrival".
std_msgs/Header header

TwoWayToa[] exchanges
