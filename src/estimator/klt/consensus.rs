//! The newest state alone, fitted robustly to the tracks, with the landmarks held still. It
//! tells land from what moves, measures the noise, and gives the smoother its starting point.

use crate::features::polar::quantile;
use crate::geometry::Vec2;
use crate::solve::smoother::{Seam, Sighting, State, StateMatrix, StateVector};

const MOST_ITERATIONS: usize = 12;
/// The median length of a two-dimensional standard normal error.
const MEDIAN_ERROR: f64 = 1.177;
/// Standard deviations at which a track's weight is halved.
const CAUCHY: f64 = 2.0;
/// However well tracks agree, their noise is taken as at least this share of the tracker's figure.
const LEAST_NOISE: f64 = 0.3;

/// A track's new sighting, and where its landmark is believed to be.
#[derive(Clone, Copy)]
pub struct Vote {
    pub sighting: Sighting,
    pub point: Vec2,
    /// How many sightings `point` rests on.
    pub support: usize,
}

impl Vote {
    /// The share of an error's variance that is the new sighting's and not the landmark's.
    fn share(&self) -> f64 {
        self.support as f64 / (self.support + 1) as f64
    }

    /// In standard deviations, at a noise of 1.
    pub fn error(&self, state: &State) -> f64 {
        self.sighting.linearise(state, self.point).error.norm() * self.share().sqrt()
    }
}

pub struct Consensus {
    pub state: State,
    /// The tracks' real noise, as a multiple of what their whitening assumes.
    pub noise: f64,
}

/// Reweighted least squares with a Cauchy loss, whose scale follows the median error down.
pub fn fit(votes: &[Vote], guess: State, earlier: &State, seam: &Seam) -> Option<Consensus> {
    let (mut state, mut noise) = (guess, f64::INFINITY);
    // The fit itself absorbs some of the error, which matters when votes are few.
    let freedom = (1.0 - 3.0 / votes.len() as f64).max(0.1).sqrt();
    for _ in 0..MOST_ITERATIONS {
        let linear: Vec<_> = votes.iter().map(|v| v.sighting.linearise(&state, v.point)).collect();
        let errors = votes.iter().zip(&linear).map(|(v, at)| at.error.norm() * v.share().sqrt());
        noise =
            (quantile(errors.clone().collect(), 0.5)? / MEDIAN_ERROR / freedom).max(LEAST_NOISE);

        let joint = seam.linearise(earlier, &state);
        let mut hessian: StateMatrix = joint.by_states[1].tr_mul(&joint.by_states[1]);
        let mut gradient: StateVector = joint.by_states[1].tr_mul(&joint.error);
        for ((vote, linear), error) in votes.iter().zip(&linear).zip(errors) {
            let weight = vote.share() / (noise.powi(2) + (error / CAUCHY).powi(2));
            let weighted = linear.by_state.transpose() * weight;
            hessian += weighted * linear.by_state;
            gradient += weighted * linear.error;
        }
        let step = hessian.cholesky()?.solve(&gradient);
        state.0 -= step;
        if step.dot(&gradient) < 0.5 {
            break;
        }
    }
    state.0.iter().all(|value| value.is_finite()).then_some(Consensus { state, noise })
}
