//! `cc-svd` and `cc-means`: Aldera, Gadd, De Martini and Newman, "What goes around: leveraging a
//! constant-curvature motion constraint in radar odometry" (2022), section IV.
//!
//! A car's rear axle moves along arcs, so each match alone gives a whole step. Those whose turn is
//! near the median are kept.

use super::Fit;
use crate::geometry::{Pose2, Vec3};
use crate::matching::Pair;
use crate::schema::settings;
use crate::solve::{constant_curvature, svd};

settings! {
    /// The constant-curvature filter.
    pub struct CurvatureSettings {
        /// Matches whose turn is under this quantile are dropped.
        lower_quantile: f64 = 0.35, 0.0..=0.49;
        /// Matches whose turn is over this quantile are dropped.
        upper_quantile: f64 = 0.65, 0.51..=1.0;
    }
}

/// Metres by which a conforming match's chord may differ from the median.
const MOST_SLIDE: f64 = 0.75;

/// `cc-svd`: the rigid fit to the conforming matches. `axle` is in the radar's frame.
pub fn by_svd(
    pairs: &[Pair],
    axle: Pose2,
    settings: &CurvatureSettings,
    refine: bool,
) -> Option<Fit> {
    let (_, inliers) = filter(pairs, axle, settings, refine);
    let kept: Vec<Pair> = inliers.iter().map(|&index| pairs[index]).collect();
    Some(Fit { step: svd::fit(&kept)?, inliers })
}

/// `cc-means`: the mean of the conforming matches' own steps.
pub fn by_means(
    pairs: &[Pair],
    axle: Pose2,
    settings: &CurvatureSettings,
    refine: bool,
) -> Option<Fit> {
    let (arcs, inliers) = filter(pairs, axle, settings, refine);
    let sum = inliers.iter().map(|&index| arcs[index].vector()).reduce(|a, b| a + b)?;
    let mean: Vec3 = sum / inliers.len() as f64;
    Some(Fit { step: axle * Pose2::new(mean.x, mean.y, mean.z) * axle.inverse(), inliers })
}

/// The axle's step according to each match, and which matches conform.
fn filter(
    pairs: &[Pair],
    axle: Pose2,
    settings: &CurvatureSettings,
    refine: bool,
) -> (Vec<Pose2>, Vec<usize>) {
    let radar = axle.inverse();
    let arc = |pair: &Pair| {
        let (previous, current) = (radar.apply(pair.previous), radar.apply(pair.current));
        constant_curvature::arc(&Pair { previous, current })
    };
    let arcs: Vec<Pose2> = pairs.iter().map(arc).collect();
    let mut inliers =
        constant_curvature::conforming(&arcs, settings.lower_quantile, settings.upper_quantile);
    if refine && !inliers.is_empty() {
        // A match that has slid along the road turns by the right angle, and would spoil the fit.
        let mut chords: Vec<f64> = inliers.iter().map(|&index| arcs[index].x).collect();
        chords.sort_by(f64::total_cmp);
        let median = chords[chords.len() / 2];
        inliers.retain(|&index| (arcs[index].x - median).abs() < MOST_SLIDE);
    }
    (arcs, inliers)
}
