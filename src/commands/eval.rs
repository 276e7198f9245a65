//! `radar_odom eval`.

use crate::error::{Result, bail};

#[derive(clap::Args, Debug)]
pub struct Arguments {}

pub fn main(_: Arguments) -> Result<()> {
    bail!("not written yet")
}
