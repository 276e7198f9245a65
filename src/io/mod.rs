//! Recordings and driver messages in, trajectories out.

mod calibration;
pub mod driver;
pub mod frames;
pub mod messages;
mod notes;
pub mod oxford;
mod polar;
pub mod text;
pub mod trajectory;
pub mod wire;

pub use notes::Notes;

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
    /// The frame that the radar's messages name, if any.
    pub frame: String,
    /// The times in the names of all of a folder's scans, readable or not.
    pub file_stamps: Vec<i64>,
    pub events: Box<dyn Iterator<Item = Event>>,
}

impl Input {
    pub fn new(settings: Settings, events: impl Iterator<Item = Event> + 'static) -> Self {
        let events = Box::new(events);
        Self {
            settings,
            expected_scans: None,
            truth: None,
            mount: None,
            frame: String::new(),
            file_stamps: Vec::new(),
            events,
        }
    }
}

#[derive(Debug, PartialEq)]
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
