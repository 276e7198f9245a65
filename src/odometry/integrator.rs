//! Chains motions into a pose that never jumps.

use std::collections::VecDeque;

use super::health::{HealthSettings, Velocity};
use super::rest::RestCheck;
use super::{Estimate, Mount, Status};
use crate::estimator::{Motion, Outcome, Tracked};
use crate::geometry::{Mat3, Pose2, Twist, Vec2, independent, seconds};
use crate::radar::Scan;

/// How many scans back a motion may start.
const HISTORY: usize = 64;
/// Standard deviations from rest.
const SURELY_MOVING: f64 = 3.0;

/// No variance is ever below this: a filter takes zero for certainty.
fn covariance_floor() -> Mat3 {
    independent(1e-4, 1e-4, 1e-5)
}

/// A pose with its covariance.
#[derive(Clone, Copy)]
struct Belief {
    pose: Pose2,
    covariance: Mat3,
}

impl Belief {
    fn origin() -> Self {
        Self { pose: Pose2::IDENTITY, covariance: covariance_floor() }
    }

    fn then(&self, step: Pose2, covariance: Mat3) -> Self {
        let covariance = carried(&step.inverse().adjoint(), &self.covariance) + covariance;
        Self { pose: self.pose * step, covariance }
    }
}

fn carried(jacobian: &Mat3, covariance: &Mat3) -> Mat3 {
    let carried = jacobian * covariance * jacobian.transpose();
    (carried + carried.transpose()) / 2.0
}

/// A step of the radar from the previous scan to this one.
struct Advance {
    step: Pose2,
    step_covariance: Mat3,
    velocity: Velocity,
    status: Status,
    reason: &'static str,
}

pub struct Integrator {
    /// The radar's pose at recent stamps, the newest last.
    history: VecDeque<(i64, Pose2)>,
    /// The pose that is published: the base's.
    output: Belief,
    /// The last twist that was believed, and its stamp.
    measured: Option<(Velocity, i64)>,
    /// The last velocity that was surely not zero, until one is more like zero than like it.
    under_way: Option<Vec2>,
    rest: RestCheck,
    /// How many steps in a row have left the velocity vague.
    vague_steps: u32,
}

impl Default for Integrator {
    fn default() -> Self {
        Self {
            history: VecDeque::new(),
            output: Belief::origin(),
            measured: None,
            under_way: None,
            rest: RestCheck::default(),
            vague_steps: 0,
        }
    }
}

impl Integrator {
    pub fn stamp(&self) -> Option<i64> {
        self.history.back().map(|(stamp, _)| *stamp)
    }

    /// The radar's pose, relative to its own first one.
    pub fn sensor_pose(&self) -> Pose2 {
        self.history.back().map_or(Pose2::IDENTITY, |(_, pose)| *pose)
    }

    /// The radar's twist, if one was measured recently enough to go by at `stamp`.
    pub fn sensor_twist(&self, stamp: i64, health: &HealthSettings) -> Option<Twist> {
        let (velocity, measured_at) = self.measured?;
        let fresh = self.stamp() == Some(measured_at);
        (fresh || seconds(stamp - measured_at) <= health.coast_time).then_some(velocity.twist)
    }

    /// Takes in one scan. It must be later than the last.
    pub fn advance(
        &mut self,
        scan: &Scan,
        tracked: &Tracked,
        health: &HealthSettings,
        output: &Mount,
    ) -> Estimate {
        let stamp = scan.stamp;
        self.rest.look_at(scan);
        let advance = match &tracked.outcome {
            Outcome::Moved(motion) => self
                .follow(scan, motion, tracked.inliers, health)
                .unwrap_or_else(|reason| self.coast(stamp, Status::Lost, reason, health)),
            Outcome::Started if self.measured.is_none() => {
                self.coast(stamp, Status::Initializing, "waiting for a second scan", health)
            }
            Outcome::Started => self.coast(stamp, Status::Lost, "tracking starts again", health),
            Outcome::Lost(reason) => self.coast(stamp, Status::Lost, reason, health),
        };

        let sensor_pose = self.sensor_pose() * advance.step;
        if self.history.len() == HISTORY {
            self.history.pop_front();
        }
        self.history.push_back((stamp, sensor_pose));

        let to_base = output.jacobian();
        let step = output.step_of_base(advance.step);
        self.output = self.output.then(step, carried(&to_base, &advance.step_covariance));
        let to_first_axes = Pose2::new(0.0, 0.0, self.output.pose.yaw).adjoint();
        Estimate {
            stamp,
            pose: self.output.pose,
            pose_covariance: carried(&to_first_axes, &self.output.covariance).into(),
            twist: Twist::from_vector(to_base * advance.velocity.twist.vector()),
            twist_covariance: carried(&to_base, &advance.velocity.covariance).into(),
            status: advance.status,
            reason: advance.reason,
            matches: tracked.matches,
            inliers: tracked.inliers,
            compute_time: Default::default(),
        }
    }

    /// The step that a measured motion implies, or why it is not believed.
    fn follow(
        &mut self,
        scan: &Scan,
        motion: &Motion,
        inliers: usize,
        health: &HealthSettings,
    ) -> Result<Advance, &'static str> {
        let stamp = scan.stamp;
        let covariance = motion.covariance + covariance_floor();
        let finite = covariance.iter().chain(&motion.step.vector()).all(|value| value.is_finite());
        if !finite || covariance.cholesky().is_none() {
            return Err("the fit is degenerate");
        }
        let duration = seconds(stamp - motion.since);
        let mut velocity = Velocity {
            twist: motion.step.twist(duration),
            covariance: covariance / duration.powi(2),
        };
        let last = self.measured.map(|(velocity, at)| (velocity, seconds(stamp - at)));
        if let Some(objection) = health.objection(&velocity, last) {
            return Err(objection);
        }
        let false_rest = self.rest.doubt(&mut velocity, inliers);
        // A vague speed is wrong by the same amount scan after scan, as when coasting.
        self.vague_steps =
            if health.doubt(&velocity).is_some() { self.vague_steps.saturating_add(1) } else { 0 };
        let persistence = (2.0 * f64::from(self.vague_steps) - 1.0).max(1.0);
        let mut step_covariance = velocity.covariance * duration.powi(2);
        step_covariance.fixed_view_mut::<2, 2>(0, 0).scale_mut(persistence);
        if let Some((last, _)) = last.filter(|_| duration > 1.5 * scan.period && scan.period > 0.0)
        {
            // The mean over a gap is not the twist now: what changed by its middle may have gone on.
            let change = velocity.twist.vector() - last.twist.vector();
            velocity.covariance += change * change.transpose();
        }
        self.measured = Some((velocity, stamp));
        let from_rest = velocity.sigmas_from(Vec2::zeros());
        self.under_way = if from_rest > SURELY_MOVING {
            Some(velocity.twist.velocity())
        } else {
            self.under_way.filter(|cruise| velocity.sigmas_from(*cruise) < from_rest)
        };

        let doubt = false_rest.or(motion.doubt).or(health.doubt(&velocity));
        let mut advance = Advance {
            step: motion.step,
            step_covariance,
            velocity,
            status: if doubt.is_some() { Status::Degraded } else { Status::Ok },
            reason: doubt.unwrap_or_default(),
        };
        if self.stamp() != Some(motion.since) {
            self.rejoin(stamp, motion, health, &mut advance);
        }
        Ok(advance)
    }

    /// A motion that spans scans through which the pose coasted also corrects that coasting.
    /// The correction is made only if it is small enough to pass for ordinary motion.
    fn rejoin(&self, stamp: i64, motion: &Motion, health: &HealthSettings, advance: &mut Advance) {
        let interval = self.interval(stamp);
        let smooth = advance.velocity.twist.over(interval);
        let start = self.history.iter().find(|(stamp, _)| *stamp == motion.since);
        let corrected = start.map(|(_, start)| self.sensor_pose().between(&(*start * motion.step)));
        let gentle = |corrected: &Pose2| {
            let implied = Velocity { twist: corrected.twist(interval), covariance: Mat3::zeros() };
            let actual = Velocity { covariance: Mat3::zeros(), ..advance.velocity };
            health.objection(&implied, Some((actual, interval / 2.0))).is_none()
        };
        advance.step = corrected.filter(gentle).unwrap_or(smooth);
        if advance.status == Status::Ok {
            (advance.status, advance.reason) = (Status::Degraded, "tracking has just resumed");
        }
    }

    fn coast(
        &self,
        stamp: i64,
        status: Status,
        reason: &'static str,
        health: &HealthSettings,
    ) -> Advance {
        let interval = self.interval(stamp);
        // Noise that was measured at rest would carry the pose away.
        let kept = self.measured.map(|(mut velocity, at)| {
            if self.under_way.is_none() {
                (velocity.twist.vx, velocity.twist.vy) = (0.0, 0.0);
            }
            if velocity.twist.yaw_rate.abs() < SURELY_MOVING * velocity.covariance.m33.sqrt() {
                velocity.twist.yaw_rate = 0.0;
            }
            (velocity, at)
        });
        let (velocity, age) = match kept {
            Some((velocity, at)) => {
                (health.aged(&velocity, seconds(stamp - at)), seconds(stamp - at))
            }
            None => (health.unknown(), interval),
        };
        // The same wrong twist is used scan after scan, so its errors add up, not their squares.
        let growth = age.powi(2) - (age - interval).powi(2);
        let coasting = (health.coast_time - (age - interval)).clamp(0.0, interval);
        Advance {
            step: kept.map_or(Pose2::IDENTITY, |(last, _)| last.twist.over(coasting)),
            step_covariance: velocity.covariance * growth,
            velocity,
            status,
            reason,
        }
    }

    /// Seconds since the previous scan.
    fn interval(&self, stamp: i64) -> f64 {
        self.stamp().map_or(0.0, |previous| seconds(stamp - previous))
    }
}
