//! constant_curvature
