//! Seeded points and pairs for the tests of matchers and solvers.

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::Pair;
use crate::geometry::{Pose2, Vec2};

/// Points spread evenly over a square that reaches `reach` from the origin.
pub fn points(count: usize, reach: f64, seed: u64) -> Vec<Vec2> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    (0..count).map(|_| Vec2::from_fn(|_, _| random.random_range(-reach..reach))).collect()
}

/// Pairs that follow `step` to within `noise`, shuffled among others that are unrelated.
pub fn pairs(step: Pose2, inliers: usize, outliers: usize, noise: f64, seed: u64) -> Vec<Pair> {
    let current = points(inliers + outliers, 80.0, 3 * seed);
    let errors = points(inliers, 1.0, 3 * seed + 1);
    let followed =
        current.iter().zip(errors).map(|(point, error)| step.apply(*point) + error * noise);
    let previous = followed.chain(points(outliers, 80.0, 3 * seed + 2));
    let mut pairs: Vec<_> =
        previous.zip(&current).map(|(previous, &current)| Pair { previous, current }).collect();
    pairs.shuffle(&mut Xoshiro256PlusPlus::seed_from_u64(seed));
    pairs
}

#[track_caller]
pub fn assert_near(found: Pose2, wanted: Pose2, metres: f64, degrees: f64) {
    let error = wanted.between(&found);
    let near = error.translation().norm() <= metres && error.yaw.abs() <= degrees.to_radians();
    assert!(near, "found {found:?} for {wanted:?}");
}
