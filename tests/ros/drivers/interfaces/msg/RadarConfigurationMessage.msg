# Navtech, second generation. Its own package name is taken here by the third.
uint8[] azimuth_samples
uint8[] encoder_size
uint8[] bin_size
uint8[] range_in_bins
uint8[] expected_rotation_rate
