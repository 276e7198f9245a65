//! What a reader of a score should know, and which setting a bad one points to.

use super::Comparison;
use super::comparison::Pair;
use crate::geometry::{Mat2, Pose2, Vec2, median, wrap_angle};

/// Metres. Over a shorter path, scale and direction are noise.
const SHORTEST_PATH: f64 = 5.0;
const SCALE_TOLERANCE: f64 = 0.03;
const DIRECTION_TOLERANCE: f64 = 5_f64.to_radians();

pub fn notes(comparison: &Comparison, drift_segments: usize) -> Vec<String> {
    let (paired, estimated) = (comparison.pairs.len(), comparison.estimated);
    let length = comparison.pairs[paired - 1].travelled;
    [
        (drift_segments == 0).then(|| {
            format!("the path of {length:.1} m is too short for drift, which needs over 100 m")
        }),
        (paired < estimated)
            .then(|| format!("the truth covers {paired} of the estimate's {estimated} poses")),
        (!comparison.has_heading)
            .then(|| "the truth has no heading, so one is fitted, and yaw is not scored".into()),
        comparison.note.map(String::from),
    ]
    .into_iter()
    .flatten()
    .collect()
}

pub fn warnings(comparison: &Comparison) -> Vec<String> {
    let legs = legs(&comparison.pairs);
    let mirrored = is_mirrored(comparison, &legs);
    let mut warnings = Vec::new();
    if mirrored {
        warnings.push(
            "the estimate looks mirrored: it turns left where the truth turns right. The azimuths \
             may run the other way (`input.clockwise`), or the radar hang upside down \
             (`mount.upside_down`, with `frames.base`)"
                .into(),
        );
    }
    let scale = median(legs.iter().map(|leg| leg.estimate.norm() / leg.truth.norm()));
    match scale.filter(|scale| (scale - 1.0).abs() > SCALE_TOLERANCE) {
        Some(..0.02) => warnings.push(
            "the estimate hardly moves while the truth does; see whether its scans are `lost`, and \
             check the scale in `sensor.range_resolution`"
                .into(),
        ),
        Some(scale) => warnings.push(format!(
            "the estimate's scale is {scale:.3} times the truth's; if that is no tracking failure, \
             divide `sensor.range_resolution` by it"
        )),
        None => {}
    }
    // The turn that lays the estimated legs on the true ones, if most legs agree on it.
    let turn: Vec2 = legs.iter().filter_map(Leg::turn).sum();
    let angle = turn.y.atan2(turn.x);
    if !mirrored && turn.norm() > 0.9 * legs.len() as f64 && angle.abs() > DIRECTION_TOLERANCE {
        warnings.push(format!(
            "the estimate's forward axis looks turned by {:.0}° from the truth's; add that to \
             `mount.yaw`, with `frames.base` set",
            angle.to_degrees()
        ));
    }
    warnings
}

/// A stretch of the path, as each side has it, in its own frame at the start.
struct Leg {
    from: Pair,
    to: Pair,
    estimate: Vec2,
    truth: Vec2,
}

impl Leg {
    /// Cosine and sine of the angle from the estimated direction to the true one.
    fn turn(&self) -> Option<Vec2> {
        Vec2::new(self.estimate.dot(&self.truth), self.estimate.perp(&self.truth))
            .try_normalize(1e-9)
    }
}

/// Legs long enough that the truth's noise neither lengthens nor bends them.
fn legs(pairs: &[Pair]) -> Vec<Leg> {
    let length = (pairs[pairs.len() - 1].travelled / 20.0).clamp(SHORTEST_PATH, 30.0);
    let mut from = pairs[0];
    let leg = |&to: &Pair| {
        let truth = from.truth.between(&to.truth).translation();
        let estimate = from.estimate.between(&to.estimate).translation();
        (truth.norm() >= length).then(|| Leg {
            from: std::mem::replace(&mut from, to),
            to,
            estimate,
            truth,
        })
    };
    pairs.iter().filter_map(leg).collect()
}

/// Whether the two sides' turns are opposed more regularly than chance would have it.
fn is_mirrored(comparison: &Comparison, legs: &[Leg]) -> bool {
    let turns: Vec<Vec2> = if comparison.has_heading {
        let turn = |from: Pose2, to: Pose2| wrap_angle(to.yaw - from.yaw);
        let spans = comparison.spans((comparison.pairs.len() / 20).clamp(1, 8));
        spans
            .map(|(a, b)| Vec2::new(turn(a.estimate, b.estimate), turn(a.truth, b.truth)))
            .collect()
    } else {
        let bend = |legs: &[Leg], side: fn(&Pair) -> Pose2| {
            let chord = |leg: &Leg| side(&leg.to).translation() - side(&leg.from).translation();
            let (first, second) = (chord(&legs[0]), chord(&legs[1]));
            first.perp(&second).atan2(first.dot(&second))
        };
        let both = |two| Vec2::new(bend(two, |pair| pair.estimate), bend(two, |pair| pair.truth));
        legs.windows(2).map(both).collect()
    };
    let moments = turns.iter().map(|turn| turn * turn.transpose()).sum::<Mat2>();
    let correlation = moments.m12 / (moments.m11 * moments.m22).sqrt();
    let chance = (2.5 / (turns.len() as f64).sqrt()).clamp(0.6, 0.9);
    turns.len() >= 3 && moments.m22.sqrt() > 0.5_f64.to_radians() && correlation < -chance
}
