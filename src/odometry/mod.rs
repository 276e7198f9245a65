//! Runs an estimator on a worker pool, and turns its motions into poses that can be trusted.

mod estimate;
mod health;
mod integrator;
mod mount;
mod pipeline;
mod rest;
#[cfg(test)]
mod tests;
mod tracker;
mod workers;

pub use estimate::{Estimate, Status};
pub use mount::Mount;
pub use pipeline::{Counts, Overload, Pipeline};
pub use tracker::Step;
pub use workers::Workers;

use crate::estimator::EstimatorSettings;
use crate::schema::settings;

settings! {
    /// All that decides which poses come out of given scans.
    pub struct OdometrySettings {
        ..estimation: EstimatorSettings;
        health: health::HealthSettings = Default::default();
        mount: mount::MountSettings = Default::default();
    }
}
