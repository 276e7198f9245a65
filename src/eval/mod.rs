//! How good a trajectory is: scores against ground truth, and a report to look at.

mod comparison;
mod diagnosis;
mod metrics;

pub use comparison::Comparison;
pub use metrics::{Intervals, Score};
