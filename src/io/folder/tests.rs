//! Folders as people keep them.
