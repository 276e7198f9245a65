//! gnc
