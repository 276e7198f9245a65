//! How far a step can be trusted, whichever solver found it.

use super::view::View;
use crate::geometry::{Mat3, Pose2, independent};
use crate::solve::knob;

pub struct Trust {
    pub covariance: Mat3,
    pub doubt: Option<&'static str>,
}

pub const NO_AGREEMENT: &str = "the matches do not agree on a motion";

/// Metres within which two landmarks coincide.
const COINCIDENT: f64 = 0.5;

pub fn judge(view: &View, step: Pose2) -> Result<Trust, &'static str> {
    let (settled, equations) = view.settle(step, 6).ok_or(NO_AGREEMENT)?;
    let overlap = |step| view.nearest(step, COINCIDENT).count() as f64;
    let turned = |yaw| overlap(settled * Pose2::new(0.0, 0.0, yaw));
    let chance = (turned(0.3) + turned(-0.3)) / 2.0;
    let fewest = view.current.len().min(view.previous.len()) as f64;
    let agreement = (overlap(settled) - chance) / (fewest - chance).max(1.0);
    if knob("DEBUG", 0.0) > 0.0 {
        eprintln!(
            "n {} agreement {agreement:.2} chance {chance} {settled:.3?} {step:.3?}",
            view.current.len()
        );
    }
    if agreement < 0.1 {
        return Err(NO_AGREEMENT);
    }
    let offset = settled.between(&step).vector();
    let covariance = equations.covariance().ok_or(NO_AGREEMENT)? * 9.0
        + offset * offset.transpose()
        + independent(0.01, 0.01, 2e-4);
    Ok(Trust { covariance, doubt: (agreement < 0.2).then_some("few landmarks coincide") })
}
