//! Real captures, and ones made to differ from them.
