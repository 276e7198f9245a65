//! The decoder on messages built byte by byte.
