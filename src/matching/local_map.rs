//! The local map.
