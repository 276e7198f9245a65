//! Tells standing still from two faults that look exactly like it: a driver that repeats one
//! picture, and a scene so faded that only the vehicle's own echoes are left.

use std::hash::{Hash, Hasher};

use super::health::Velocity;
use crate::radar::Scan;

/// Metres a second above which the vehicle surely moves, and below which it stands.
const MOVING: f64 = 0.5;
const STANDING: f64 = 0.1;
/// A stop does not cost this much of the inliers.
const FADED: f64 = 0.2;

#[derive(Default)]
pub struct RestCheck {
    fingerprint: u64,
    is_repeat: bool,
    /// The last speed that was believed, and the usual number of inliers while moving.
    speed: f64,
    inliers: f64,
}

impl RestCheck {
    pub fn look_at(&mut self, scan: &Scan) {
        let mut hasher = rustc_hash::FxHasher::default();
        for beam in scan.beams.iter().step_by(scan.beams.len().div_ceil(8)) {
            beam.power.hash(&mut hasher);
        }
        self.is_repeat =
            std::mem::replace(&mut self.fingerprint, hasher.finish()) == hasher.finish();
    }

    /// Why a sudden standstill is doubted, if it is. Its covariance then spans the earlier speed.
    pub fn doubt(&mut self, velocity: &mut Velocity, inliers: usize) -> Option<&'static str> {
        let (speed, inliers) = (velocity.twist.velocity().norm(), inliers as f64);
        let doubt = if speed > STANDING || self.speed < MOVING {
            None
        } else if self.is_repeat {
            Some("the radar repeats one picture")
        } else {
            (inliers < FADED * self.inliers)
                .then_some("what little fits may be the vehicle's own echoes")
        };
        if doubt.is_some() {
            velocity.covariance.m11 += self.speed.powi(2);
            velocity.covariance.m22 += self.speed.powi(2);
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
