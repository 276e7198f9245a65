//! What differs when `klt`, which is made for the sea, runs on a land radar.

use crate::estimator::{Motion, scale_covariance};
use crate::geometry::{independent, seconds};

/// Of the covariance at sea: a car neither rolls nor sees its landmarks change as a shore does.
const COVARIANCE_SCALE: f64 = 0.55;
/// Metres a second. A vehicle that was faster is seen to slow down before it stands.
const CRUISING: f64 = 3.0;
/// The share of that speed under which it seems to stand.
const STANDING: f64 = 0.25;

#[derive(Default)]
pub struct Ashore {
    /// The last that was believed.
    speed: f64,
}

impl Ashore {
    /// Takes the motion that ends at `stamp`.
    pub fn review(&mut self, motion: &mut Motion, stamp: i64) {
        motion.covariance = motion.covariance * COVARIANCE_SCALE + scale_covariance(motion.step);
        let duration = seconds(stamp - motion.since);
        let speed = motion.step.translation().norm() / duration;
        // A smooth wall's echo travels with the radar, and new tracks cannot tell that from rest.
        if self.speed > CRUISING && speed < STANDING * self.speed {
            motion.covariance += independent(self.speed * duration, self.speed * duration, 0.0);
            motion.doubt = Some("the view stands still all at once, as a tunnel's walls do");
        } else {
            self.speed = speed;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Pose2;

    #[test]
    fn a_stop_is_doubted_unless_the_slowing_was_seen() {
        let doubts = |speeds: &[f64]| {
            let mut ashore = Ashore::default();
            let doubted = |&speed: &f64| {
                let (step, covariance) = (Pose2::new(speed, 0.0, 0.0), independent(0.1, 0.1, 0.1));
                let mut motion = Motion { since: 0, step, covariance, doubt: None };
                ashore.review(&mut motion, 1_000_000_000);
                motion.doubt.is_some()
            };
            speeds.iter().map(doubted).collect::<Vec<_>>()
        };
        assert_eq!(doubts(&[18.0, 0.1, 1.3, 17.0]), [false, true, true, false]);
        assert_eq!(doubts(&[9.0, 5.0, 2.0, 0.0]), [false; 4]);
    }
}
