sensor_msgs/Image b_scan_img
uint16[] encoder_values
uint64[] timestamps
