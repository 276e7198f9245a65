std_msgs/Header header
float32 angle_start
float32 angle_increment
builtin_interfaces/Duration time_increment
builtin_interfaces/Duration scan_time
float32 range_min
float32 range_max
RadarEcho[] intensities
