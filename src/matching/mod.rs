//! Which feature of one scan is which of another.

pub mod klt;
pub mod local_map;
pub mod orb;
pub mod rsd;
pub mod spectral;
