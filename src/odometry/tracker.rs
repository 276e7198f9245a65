//! One scan's way through an estimator, with a panic costing that scan only.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use cpu_time::ThreadTime;

use super::health::HealthSettings;
use super::integrator::Integrator;
use super::{Estimate, Mount};
use crate::estimator::{AnyEstimator, Mark, Opaque, Outcome, Prior};
use crate::geometry::{Pose2, Twist};
use crate::radar::Scan;

const PANICKED: &str = "the estimator failed on this scan; please report it with the recording";

/// An estimate, and what it was made from.
pub struct Step {
    pub estimate: Estimate,
    pub scan: Scan,
    /// The radar's pose relative to its own first one, whatever the mount.
    pub sensor_pose: Pose2,
    /// The radar's twist, or zero if it is not known.
    pub sensor_twist: Twist,
    pub marks: Vec<Mark>,
}

/// How scans are to be handled. Each scan carries the one in force when it was completed.
#[derive(Clone)]
pub struct Setup {
    pub estimator: Arc<dyn AnyEstimator>,
    pub health: HealthSettings,
    pub mount: Mount,
    /// Estimates are the base's, not the radar's.
    pub follow_base: bool,
    /// Rises with each reset.
    pub epoch: u64,
}

pub struct Job {
    pub scan: Scan,
    pub setup: Setup,
    /// Processor time already spent on it.
    pub spent: Duration,
}

/// A job that has been through the front end.
pub struct Described {
    job: Job,
    frame: Result<Opaque, &'static str>,
}

impl Job {
    pub fn describe(mut self) -> Described {
        let started = ThreadTime::now();
        let frame = if self.scan.is_blank() {
            Err("the scan is blank")
        } else {
            guarded(|| self.setup.estimator.front_end(&self.scan))
        };
        self.spent += started.elapsed();
        Described { job: self, frame }
    }
}

/// The back end's state.
#[derive(Default)]
pub struct Tracker {
    epoch: u64,
    memory: Option<(Arc<dyn AnyEstimator>, Opaque)>,
    integrator: Integrator,
}

impl Tracker {
    /// `None` for a scan that is not later than the last.
    pub fn track(&mut self, described: Described) -> Option<Step> {
        let started = ThreadTime::now();
        let Described { job: Job { scan, setup, spent }, frame } = described;
        if setup.epoch != self.epoch {
            *self = Self { epoch: setup.epoch, ..Self::default() };
        }
        if self.integrator.stamp().is_some_and(|last| scan.stamp <= last) {
            return None;
        }
        let prior = Prior {
            twist: self.integrator.sensor_twist(scan.stamp, &setup.health),
            base: setup.mount.base_in_sensor(),
        };
        let tracked = frame.and_then(|frame| {
            // The state is put back only after success: a panic may have left it half changed.
            let kept = self.memory.take().filter(|(owner, _)| Arc::ptr_eq(owner, &setup.estimator));
            let mut state = kept.map_or_else(|| setup.estimator.new_state(), |(_, state)| state);
            let tracked = guarded(|| setup.estimator.back_end(&mut state, frame, &prior))?;
            self.memory = Some((setup.estimator.clone(), state));
            Ok(tracked)
        });
        let tracked = tracked.unwrap_or_else(|reason| Outcome::Lost(reason).into());

        let output = if setup.follow_base { setup.mount } else { Mount::default() };
        let mut estimate = self.integrator.advance(&scan, &tracked, &setup.health, &output);
        estimate.compute_time = spent + started.elapsed();
        Some(Step {
            estimate,
            sensor_pose: self.integrator.sensor_pose(),
            sensor_twist: self
                .integrator
                .sensor_twist(scan.stamp, &setup.health)
                .unwrap_or_default(),
            marks: tracked.marks,
            scan,
        })
    }
}

pub fn guarded<T>(work: impl FnOnce() -> T) -> Result<T, &'static str> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|_| PANICKED)
}
