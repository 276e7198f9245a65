//! Every format, and every way of saving one.
