//! The files that a run writes as it goes.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::path::PathBuf;

use super::output::{cannot_write, save};
use crate::config::Settings;
use crate::error::{Context, Result};
use crate::io::bag::OdometryWriter;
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
    /// Also write the odometry and TF as a ROS 2 bag, in odometry.mcap
    #[arg(long)]
    bag: bool,
}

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
    bag: Option<OdometryWriter>,
}

/// Unbuffered, so that an interrupted run leaves whole lines, and `tail -f` follows a long one.
struct Rows {
    file: File,
    path: PathBuf,
}

impl Files {
    /// Replaces an earlier run's files, so it is called only once there is a pose to write.
    /// `frame` is the one that the radar's messages name, if any.
    pub fn create(destination: &Destination, settings: &Settings, frame: &str) -> Result<Self> {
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
        let bag = || OdometryWriter::create(&folder.join("odometry.mcap"), settings, frame);
        let bag = extras.bag.then(bag).transpose()?;
        Ok(Self { tum: rows("trajectory.tum")?, table, kitti, bag })
    }

    pub fn add(&mut self, estimate: &Estimate) -> Result<()> {
        self.tum.add(&tum_row(estimate.stamp, estimate.pose))?;
        self.table.add(&scans_row(estimate))?;
        self.kitti.iter_mut().try_for_each(|kitti| kitti.add(&kitti_row(estimate.pose)))?;
        self.bag.iter_mut().try_for_each(|bag| bag.write(estimate))
    }

    pub fn finish(self) -> Result<()> {
        self.bag.map_or(Ok(()), OdometryWriter::finish)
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
