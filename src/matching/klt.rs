//! klt
