//! The pose at the present moment, from the last estimate and its twist.

use std::time::Instant;

use crate::geometry::{Pose2, Twist, nanoseconds, seconds};
use crate::odometry::{Estimate, Status};

/// Seconds by which an estimate may be late, beyond a turn, for its clock to be the node's.
const CLOCK_TOLERANCE: f64 = 2.0;

/// Metres a second: the least speed at which a miss is made good.
const SLOWEST_CORRECTION: f64 = 1.0;

/// The present on two clocks.
#[derive(Clone, Copy)]
pub struct Now {
    pub ros: i64,
    pub steady: Instant,
}

#[derive(Default)]
pub struct Predictor {
    course: Option<Course>,
    last_stamp: Option<i64>,
}

struct Course {
    stamp: i64,
    pose: Pose2,
    twist: Twist,
    period: f64,
    /// Seconds after `stamp` at which predictions stop, so that a dead radar shows in TF.
    horizon: f64,
    arrived: Now,
    /// Where the previous course had led when this one arrived, as seen from this one.
    miss: Pose2,
    /// Metres a second at which it is made good, unless that would take less than a turn.
    correction: f64,
}

impl Course {
    fn shares_the_clock(&self) -> bool {
        let lateness = seconds(self.arrived.ros - self.stamp);
        (-self.period..self.period + CLOCK_TOLERANCE).contains(&lateness)
    }

    /// The present on the radar's clock.
    fn time(&self, now: Now) -> i64 {
        if self.shares_the_clock() {
            return now.ros;
        }
        let elapsed = now.steady.duration_since(self.arrived.steady).as_secs_f64();
        self.stamp + nanoseconds(self.period / 2.0 + elapsed)
    }

    /// The miss fades, so that a new estimate makes no jump.
    fn pose_at(&self, time: i64) -> Option<Pose2> {
        let fading = self.period.max(self.miss.translation().norm() / self.correction);
        let faded = seconds(time - self.time(self.arrived)) / fading;
        let miss = self.miss.twist(1.0).over(1.0 - faded.clamp(0.0, 1.0));
        let age = seconds(time - self.stamp);
        (-self.period..=self.horizon)
            .contains(&age)
            .then(|| self.pose * self.twist.over(age) * miss)
    }
}

impl Predictor {
    /// `period` is the turn's and `coast_time` the setting, both in seconds.
    pub fn update(&mut self, estimate: &Estimate, period: f64, coast_time: f64, now: Now) {
        if self.course.as_ref().is_some_and(|old| estimate.stamp <= old.stamp) {
            *self = Self::default();
        }
        let period = period.max(0.01);
        let mut course = Course {
            stamp: estimate.stamp,
            pose: estimate.pose,
            twist: estimate.twist,
            period,
            horizon: 2.0 * period + coast_time,
            arrived: now,
            miss: Pose2::IDENTITY,
            correction: estimate.twist.velocity().norm().max(SLOWEST_CORRECTION),
        };
        let time = course.time(now);
        let old = self.course.as_ref().filter(|_| estimate.status != Status::Initializing);
        if let Some(old) = old
            && let Some((led_to, new)) = old.pose_at(time).zip(course.pose_at(time))
        {
            course.miss = new.between(&led_to);
            // A miss from coasting is undone as fast as it was made, though the vehicle has stopped.
            if course.miss.translation().norm() > course.correction * period {
                course.correction = course.correction.max(old.correction);
            }
        }
        self.course = Some(course);
    }

    /// A stamp later than the last one given, and the pose then.
    pub fn predict(&mut self, now: Now) -> Option<(i64, Pose2)> {
        let course = self.course.as_ref()?;
        let time = course.time(now);
        let pose = course.pose_at(time).filter(|_| self.last_stamp < Some(time))?;
        self.last_stamp = Some(time);
        Some((time, pose))
    }

    pub fn is_off_clock(&self) -> bool {
        self.course.as_ref().is_some_and(|course| !course.shares_the_clock())
    }
}
