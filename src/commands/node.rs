//! `radar_odom_node`.
