//! Bags that are damaged, or past a limit.
