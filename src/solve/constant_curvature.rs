//! The circular arc that one match implies (Aldera, Gadd, De Martini and Newman, 2022).
//!
//! A car that turns by θ moves along a chord ρ that points θ/2 to the left. So a landmark seen at
//! `q` and then at `p` obeys `R(-θ/2)·q - R(θ/2)·p = (ρ, 0)`. The second row gives θ, which is the
//! paper's equation 1. The first gives ρ directly, with its sign, where the paper goes through the
//! radius of the turn: that is infinite on a straight road, and 0/0 for a landmark dead ahead.

use crate::geometry::Pose2;
use crate::matching::Pair;

/// The step along an arc that explains `pair`, whose points are in the frame of the rear axle.
pub fn arc(pair: &Pair) -> Pose2 {
    let (q, p) = (pair.previous, pair.current);
    // Exactly abeam, a landmark says nothing of the turn.
    let half_turn = if q.x + p.x == 0.0 { 0.0 } else { ((q.y - p.y) / (q.x + p.x)).atan() };
    let (sin, cos) = half_turn.sin_cos();
    let chord = cos * (q.x - p.x) + sin * (q.y + p.y);
    Pose2::new(chord * cos, chord * sin, 2.0 * half_turn)
}

/// The indices of the arcs whose turn lies between two quantiles.
pub fn conforming(arcs: &[Pose2], lower: f64, upper: f64) -> Vec<usize> {
    let mut order: Vec<usize> = (0..arcs.len()).collect();
    order.sort_by(|&a, &b| arcs[a].yaw.total_cmp(&arcs[b].yaw));
    // Rounding outwards at both ends keeps even quantiles even, and so the turn unbiased.
    let beyond = |share: f64| (share * arcs.len() as f64 + 1e-9) as usize;
    order.truncate(arcs.len() - beyond(1.0 - upper));
    order.split_off(beyond(lower).min(order.len()))
}
