# One spoke of a spinning radar: the power that came back along one direction.

# The stamp is when the spoke was measured. The frame is the radar's: x forward, y left, z up.
std_msgs/Header header

# Radians counter-clockwise from the radar's forward axis. Most radars count clockwise: negate theirs.
float64 azimuth

# Metres a bin.
float64 range_resolution

# Metres to the near edge of bin 0. Usually 0.
float64 range_offset

# True if an FMCW radar that alternates its sweeps measured this spoke with a falling one.
bool down_chirp

# Received power, near to far.
uint8[] power
