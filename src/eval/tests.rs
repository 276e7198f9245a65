//! Scores of known errors.
