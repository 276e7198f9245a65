//! Marine radars.
use super::{
    World,
    antenna::Antenna,
    spec::{Fault, Spec},
    track::Track,
};
use crate::error::{Result, bail};
pub fn antenna(_: &Spec) -> Result<Antenna> {
    bail!("`coast` is not written yet")
}
pub type Sea = super::land::Land;
