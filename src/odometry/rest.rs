//! Tells standing still from two faults that look exactly like it: a driver that repeats one
//! picture, and a scene so faded that only the vehicle's own echoes are left.

use std::sync::Arc;

use super::health::Velocity;
use crate::radar::{Beam, Scan};

/// Metres a second above which the vehicle surely moves, and below which it stands.
const MOVING: f64 = 0.5;
const STANDING: f64 = 0.1;
/// A stop does not cost this much of the inliers.
const FADED: f64 = 0.2;
/// Spokes that are compared with the last scan's.
const SAMPLED: usize = 32;
/// Repeats of the very first picture that pass, since people try a driver out with one image.
const TRIAL: u32 = 40;
/// Metres a second that a vehicle may have gained, unseen, with each repeat, and in all.
const GAIN: (f64, f64) = (0.5, 15.0);

#[derive(Default)]
pub struct RestCheck {
    sample: Vec<Arc<Beam>>,
    /// How many scans in a row have been the same as the one before, and whether any ever was not.
    repeats: u32,
    has_changed: bool,
    /// The last speed that was believed, and the usual number of inliers while moving.
    speed: f64,
    inliers: f64,
}

impl RestCheck {
    pub fn look_at(&mut self, scan: &Scan) {
        let stride = scan.beams.len().div_ceil(SAMPLED);
        let sample: Vec<_> = scan.beams.iter().step_by(stride).cloned().collect();
        let is_repeat =
            sample.iter().map(|beam| &beam.power).eq(self.sample.iter().map(|beam| &beam.power));
        self.repeats = if is_repeat { self.repeats.saturating_add(1) } else { 0 };
        self.has_changed |= !is_repeat && !self.sample.is_empty();
        self.sample = sample;
    }

    /// Why a standstill is doubted, if it is. Its covariance then spans the likely speed.
    pub fn doubt(&mut self, velocity: &mut Velocity, inliers: usize) -> Option<&'static str> {
        let (speed, inliers) = (velocity.twist.velocity().norm(), inliers as f64);
        let doubt = if speed > STANDING {
            None
        } else if self.repeats > if self.has_changed { 0 } else { TRIAL } {
            Some("the radar repeats one picture")
        } else {
            (self.speed >= MOVING && inliers < FADED * self.inliers)
                .then_some("what little fits may be the vehicle's own echoes")
        };
        if doubt.is_some() {
            let unseen = self.speed.max((f64::from(self.repeats) * GAIN.0).min(GAIN.1));
            velocity.covariance.m11 += unseen.powi(2);
            velocity.covariance.m22 += unseen.powi(2);
            return doubt;
        }
        self.speed = speed;
        if speed > MOVING {
            self.inliers +=
                (inliers - self.inliers) * if inliers > self.inliers { 0.5 } else { 0.02 };
        }
        None
    }
}
