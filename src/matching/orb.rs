//! orb
