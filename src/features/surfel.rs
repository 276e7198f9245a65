//! Surface points.
