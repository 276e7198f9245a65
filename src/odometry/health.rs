//! Whether a measured motion is believed, and how fast ignorance grows without one.

use crate::geometry::{Mat3, Twist, Vec2, independent};
use crate::schema::settings;

settings! {
    /// What the vehicle can do, and when to raise an alarm.
    pub struct HealthSettings {
        /// Metres a second. A faster step is rejected.
        max_speed: f64 = 70.0, 0.01..=1e3;
        /// Metres a second squared. A more sudden change of velocity is rejected.
        max_acceleration: f64 = 12.0, 0.001..=1e4;
        /// Degrees a second squared. A more sudden change of yaw rate is rejected.
        max_yaw_acceleration: f64 = 360.0, 0.001..=1e6;
        /// Seconds for which a lost pose keeps moving at its last twist. Then it stands.
        coast_time: f64 = 3.0, 0.0..=3600.0;
        /// Metres a second. A velocity with a larger standard deviation is `degraded`.
        max_velocity_sigma: f64 = 1.0, 0.001..=1e3;
    }
}

/// A twist and its covariance.
#[derive(Clone, Copy, Debug)]
pub struct Velocity {
    pub twist: Twist,
    pub covariance: Mat3,
}

impl Velocity {
    /// How many of its standard deviations it lies from another velocity.
    pub fn sigmas_from(&self, other: Vec2) -> f64 {
        let offset = self.twist.velocity() - other;
        let factor = self.covariance.fixed_view::<2, 2>(0, 0).into_owned().cholesky();
        factor.map_or(f64::INFINITY, |factor| offset.dot(&factor.solve(&offset)).sqrt())
    }
}

impl HealthSettings {
    /// The vehicle's limits are taken as this many standard deviations.
    const SIGMAS: f64 = 3.0;

    /// What is known of the twist before any was measured.
    pub fn unknown(&self) -> Velocity {
        let speed = self.max_speed / Self::SIGMAS;
        Velocity { twist: Twist::ZERO, covariance: independent(speed, speed, 1.0) }
    }

    /// What a twist measured `age` seconds ago says about now.
    pub fn aged(&self, measured: &Velocity, age: f64) -> Velocity {
        let speed = (self.max_acceleration * age).min(self.max_speed) / Self::SIGMAS;
        let turn = (self.max_yaw_acceleration.to_radians() * age / Self::SIGMAS).min(1.0);
        let covariance = measured.covariance + independent(speed, speed, turn);
        if age <= self.coast_time {
            return Velocity { twist: measured.twist, covariance };
        }
        let forgotten = measured.twist.vector();
        Velocity { twist: Twist::ZERO, covariance: covariance + forgotten * forgotten.transpose() }
    }

    /// Why the vehicle cannot be moving so, given the last twist and its age in seconds.
    pub fn objection(&self, new: &Velocity, last: Option<(Velocity, f64)>) -> Option<&'static str> {
        if new.twist.velocity().norm() > self.max_speed {
            return Some("the step is faster than health.max_speed");
        }
        let (last, age) = last?;
        let change = new.twist.vector() - last.twist.vector();
        let noise = new.covariance + last.covariance;
        let slack = Self::SIGMAS * (noise.m11 + noise.m22).sqrt();
        if change.xy().norm() > self.max_acceleration * age + slack {
            return Some("the step is more sudden than health.max_acceleration");
        }
        let slack = Self::SIGMAS * noise.m33.sqrt();
        (change.z.abs() > self.max_yaw_acceleration.to_radians() * age + slack)
            .then_some("the turn is more sudden than health.max_yaw_acceleration")
    }

    /// Why a believable twist is still too vague to steer by.
    pub fn doubt(&self, velocity: &Velocity) -> Option<&'static str> {
        let covariance = &velocity.covariance;
        let largest = (covariance.m11 + covariance.m22) / 2.0
            + ((covariance.m11 - covariance.m22) / 2.0).hypot(covariance.m12);
        (largest > self.max_velocity_sigma.powi(2))
            .then_some("the scene does not fix the velocity within health.max_velocity_sigma")
    }
}
