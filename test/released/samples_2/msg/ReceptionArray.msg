# Any number of receptions, of one packet or of several.

# stamp: stands in for the stamp of a reception that has none. Zero means "on arrival".
std_msgs/Header header

Reception[] receptions
