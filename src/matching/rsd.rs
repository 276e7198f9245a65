//! rsd
