//! smoother
