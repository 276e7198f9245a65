//! Two scans' landmarks, corrected for the radar's motion while it swept them.

use crate::geometry::{Mat2, Pose2, Twist, Vec2, seconds};
use crate::matching::nearest::Neighbours;
use crate::matching::{Match, Pair};
use crate::radar::{Echo, SensorSettings};
use crate::solve::knob;
use crate::solve::weighted::NormalEquations;

/// Metres: the noise in a landmark's range.
const RANGE_SIGMA: f64 = 0.1;
/// The noise in a landmark's azimuth, in beam widths.
const AZIMUTH_SIGMA: f64 = 0.2;
/// Radians in one turn of the antenna. A view that turns by more is taken to have jumped.
const MOST_SKEW: f64 = 0.6;

/// One scan's landmarks.
pub struct Landmarks {
    pub stamp: i64,
    /// Seconds for one turn.
    pub period: f64,
    pub echoes: Vec<Echo>,
    /// Where else each might have been found: its noise, and the spread of the surface it lies on.
    pub shapes: Vec<Mat2>,
}

impl Landmarks {
    pub fn new(stamp: i64, period: f64, echoes: Vec<Echo>, sensor: &SensorSettings) -> Self {
        let points: Vec<Vec2> = echoes.iter().map(Echo::point).collect();
        let neighbours = Neighbours::new(&points);
        let beam = sensor.beam_width.to_radians();
        let (k, rr) = (knob("SHAPE", 1.0), knob("SHAPER", 1.5));
        let shape = |echo: &Echo| {
            let (mut count, mut sum, mut squares) = (0.0, Vec2::zeros(), Mat2::zeros());
            neighbours.within(echo.point(), rr).for_each(|(_, offset)| {
                count += 1.0;
                sum += offset;
                squares += offset * offset.transpose();
            });
            let spread = (squares - sum * sum.transpose() / count) / count;
            echo.covariance(RANGE_SIGMA, AZIMUTH_SIGMA * beam)
                + spread * k
                + Mat2::identity() * 0.0025
        };
        Self { stamp, period, shapes: echoes.iter().map(shape).collect(), echoes }
    }
}

pub struct View<'a> {
    pub scans: [&'a Landmarks; 2],
    pub sensor: &'a SensorSettings,
    /// The twist that the points are corrected for.
    twist: Twist,
    pub previous: Vec<Vec2>,
    pub current: Vec<Vec2>,
    /// Of `previous`.
    pub neighbours: Neighbours,
}

impl<'a> View<'a> {
    /// `scans` are the previous and the current. One twist serves both, so that its error cancels.
    pub fn new(scans: [&'a Landmarks; 2], sensor: &'a SensorSettings, twist: Twist) -> Self {
        let twist = steady(twist, scans[1].period);
        let [previous, current]: [Vec<Vec2>; 2] =
            scans.map(|scan| scan.echoes.iter().map(|echo| sensor.locate(echo, &twist)).collect());
        Self { scans, sensor, twist, neighbours: Neighbours::new(&previous), previous, current }
    }

    /// Seconds between the scans.
    pub fn interval(&self) -> f64 {
        seconds(self.scans[1].stamp - self.scans[0].stamp)
    }

    /// Corrects the points anew if `step` shows that the twist was wrong, and tells whether it did.
    pub fn correct_for(&mut self, step: Pose2) -> bool {
        let period = self.scans[1].period;
        let twist = steady(step.twist(self.interval()), period);
        let error = (twist.vector() - self.twist.vector()) * period;
        let stale = error.xy().norm() > 0.3 || error.z.abs() > 0.01;
        if stale {
            *self = Self::new(self.scans, self.sensor, twist);
        }
        stale
    }

    pub fn pair(&self, found: &Match) -> Pair {
        Pair { previous: self.previous[found.previous], current: self.current[found.current] }
    }

    pub fn pairs(&self, matches: &[Match]) -> Vec<Pair> {
        matches.iter().map(|found| self.pair(found)).collect()
    }

    pub fn echoes(&self, found: &Match) -> [&'a Echo; 2] {
        [&self.scans[0].echoes[found.previous], &self.scans[1].echoes[found.current]]
    }

    /// Each current landmark with the previous one that `step` brings it nearest, within `radius`.
    pub fn nearest(&self, step: Pose2, radius: f64) -> impl Iterator<Item = Match> {
        let (rotation, shift) = (step.rotation(), step.translation());
        self.current.iter().enumerate().filter_map(move |(current, point)| {
            let previous = self.neighbours.nearest(rotation * point + shift, radius)?;
            Some(Match { previous, current })
        })
    }

    /// The equations of a robust fit to `matches` about `step`, with a loss `width` sigmas wide.
    pub fn weigh(
        &self,
        matches: impl Iterator<Item = Match>,
        step: Pose2,
        width: f64,
    ) -> NormalEquations {
        let rotation = step.rotation();
        let mut equations = NormalEquations::new(step);
        for found in matches {
            let previous = rotation.transpose() * self.scans[0].shapes[found.previous] * rotation;
            equations.add(self.pair(&found), previous + self.scans[1].shapes[found.current], width);
        }
        equations
    }

    /// Moves `step` to where all the landmarks lie best on each other, in at most `rounds`.
    pub fn settle(&self, mut step: Pose2, rounds: usize) -> Option<(Pose2, NormalEquations)> {
        let mut left = rounds;
        loop {
            let equations =
                self.weigh(self.nearest(step, knob("GATE", 1.5)), step, knob("WIDTH", 1.0));
            let next = equations.solve()?;
            let change = std::mem::replace(&mut step, next).between(&next);
            left = left.saturating_sub(1);
            if left == 0 || change.translation().norm() + 30.0 * change.yaw.abs() < 0.004 {
                return Some((step, equations));
            }
        }
    }
}

fn steady(twist: Twist, period: f64) -> Twist {
    if (twist.yaw_rate * period).abs() <= MOST_SKEW { twist } else { Twist::ZERO }
}
