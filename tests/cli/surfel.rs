//! surfel
