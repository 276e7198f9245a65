//! The files that a run writes as it goes.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::path::PathBuf;

use super::output::{cannot_write, save};
use crate::config::Settings;
use crate::error::{Context, Result};
use crate::io::trajectory::{SCANS_HEADER, kitti_row, scans_row, tum_row};
use crate::odometry::Estimate;

pub const REPORT: &str = "report.html";
pub const SUMMARY: &str = "summary.json";

#[derive(clap::Args, Clone, Copy, Debug)]
pub struct Extras {
    /// Also write the poses as KITTI rows, in trajectory.kitti
    #[arg(long)]
    kitti: bool,
    /// Also write the Boreas leaderboard's file, in boreas/SEQUENCE.txt
    #[arg(long)]
    pub boreas: bool,
}

#[derive(Clone)]
pub struct Destination {
    pub folder: PathBuf,
    /// The files of several inputs share a folder, as the leaderboard wants them.
    pub leaderboard: PathBuf,
    pub extras: Extras,
}

pub struct Files {
    tum: Rows,
    table: Rows,
    kitti: Option<Rows>,
}

/// Unbuffered, so that an interrupted run leaves whole lines, and `tail -f` follows a long one.
struct Rows {
    file: File,
    path: PathBuf,
}

impl Files {
    /// Replaces an earlier run's files, so it is called only once there is a pose to write.
    pub fn create(destination: &Destination, settings: &Settings) -> Result<Self> {
        let Destination { folder, extras, .. } = destination;
        save(&folder.join("config.yaml"), &settings.to_yaml())?;
        // If this run is interrupted, these would pass for its own.
        for path in [REPORT, SUMMARY].map(|name| folder.join(name)) {
            match fs::remove_file(&path) {
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                removed => removed.in_file(&path)?,
            }
        }
        let rows = |name| Rows::create(folder.join(name));
        let mut table = rows("scans.csv")?;
        table.add(SCANS_HEADER)?;
        let kitti = extras.kitti.then(|| rows("trajectory.kitti")).transpose()?;
        Ok(Self { tum: rows("trajectory.tum")?, table, kitti })
    }

    pub fn add(&mut self, estimate: &Estimate) -> Result<()> {
        self.tum.add(&tum_row(estimate.stamp, estimate.pose))?;
        self.table.add(&scans_row(estimate))?;
        self.kitti.iter_mut().try_for_each(|kitti| kitti.add(&kitti_row(estimate.pose)))
    }
}

impl Rows {
    fn create(path: PathBuf) -> Result<Self> {
        Ok(Self { file: File::create(&path).about(cannot_write(&path))?, path })
    }

    fn add(&mut self, row: &str) -> Result<()> {
        self.file.write_all(row.as_bytes()).about(cannot_write(&self.path))
    }
}
