//! Recordings and driver messages in, trajectories out.

pub mod oxford;
pub mod text;
pub mod trajectory;

use std::path::{Path, PathBuf};

use crate::config::{Overrides, Settings};
use crate::error::{Error, Result};
use crate::odometry::{Mount, Workers};
use crate::radar::Spoke;

/// An opened recording.
pub struct Input {
    /// The user's settings over what the recording says of itself.
    pub settings: Settings,
    /// For a progress bar, where it is known.
    pub expected_scans: Option<u64>,
    /// The dataset's own ground truth.
    pub truth: Option<PathBuf>,
    /// The radar's mount on `frames.base`, if the recording holds it.
    pub mount: Option<Mount>,
    pub events: Box<dyn Iterator<Item = Event>>,
}

pub enum Event {
    /// Part of a stream, for the assembler.
    Spokes(Vec<Spoke>),
    /// One whole scan, in sweep order.
    Turn(Vec<Spoke>),
    /// An unreadable scan or packet. The run counts it and goes on.
    Skipped(Error),
}

/// Opens any recording that can be read. Decoding runs ahead on `workers`.
pub fn open(path: &Path, user: &Overrides, workers: &Workers) -> Result<Input> {
    oxford::open(path, user, workers)
}
