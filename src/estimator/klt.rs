//! klt

use super::{Estimator, EstimatorSettings, Outcome, Prior, Tracked};
use crate::radar::Scan;
use crate::schema::settings;

settings! {
    pub struct KltSettings {
        /// Placeholder.
        unwritten: bool = true;
    }
}

pub struct Klt;

impl Klt {
    pub fn new(_: &EstimatorSettings) -> Self {
        Self
    }
}

impl Estimator for Klt {
    type Frame = ();
    type State = ();

    fn describe(&self, _: &Scan) {}

    fn track(&self, _: &mut (), _: (), _: &Prior) -> Tracked {
        Outcome::Lost("this estimator is not written yet").into()
    }
}
