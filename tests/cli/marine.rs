//! marine
