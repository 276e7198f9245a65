# How far to trust the odometry. Sent with each Odometry, with the same stamp and child frame, and
# once a second while there is none.

# No motion has been measured yet.
uint8 INITIALIZING=0
# The motion was measured, and its covariance holds.
uint8 OK=1
# The motion was measured, but in doubt or not in every direction.
uint8 DEGRADED=2
# The motion was not measured: the pose coasts or stands.
uint8 LOST=3

std_msgs/Header header
uint8 status

# Why the status is not OK, for a person to read.
string reason

# Features paired with earlier ones, and those of them that agree with the motion.
uint32 matches
uint32 inliers

# Seconds of processor time that the scan took.
float64 compute_time

# Seconds from the arrival of the scan's last packet to its Odometry.
float64 latency

# The rest are totals since the node started. A packet that holds several spokes counts as several.
uint64 received_packets
# Missing from their scans.
uint64 lost_packets
# Repeated, too late, or received before they could be used.
uint64 discarded_packets
# Messages that could not be decoded.
uint64 unreadable_packets
uint64 estimated_scans
# Dropped because estimation fell behind.
uint64 dropped_scans
