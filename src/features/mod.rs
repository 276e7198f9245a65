//! Detectors: what in a scan is worth tracking.

pub mod cen2018;
pub mod cen2019;
pub mod interference;
pub mod k_strongest;
pub mod shi_tomasi;
pub mod surfel;
