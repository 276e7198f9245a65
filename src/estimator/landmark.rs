//! landmark

use super::{Estimator, EstimatorSettings, Outcome, Prior, Tracked};
use crate::radar::Scan;
use crate::schema::settings;

settings! {
    pub struct LandmarkSettings {
        /// Placeholder.
        unwritten: bool = true;
    }
}

pub struct Landmark;

impl Landmark {
    pub fn new(_: &EstimatorSettings) -> Self {
        Self
    }
}

impl Estimator for Landmark {
    type Frame = ();
    type State = ();

    fn describe(&self, _: &Scan) {}

    fn track(&self, _: &mut (), _: (), _: &Prior) -> Tracked {
        Outcome::Lost("this estimator is not written yet").into()
    }
}

pub fn build(settings: &EstimatorSettings) -> std::sync::Arc<dyn super::AnyEstimator> {
    std::sync::Arc::new(Landmark::new(settings))
}
