//! Folders of PNGs with a header on each row.

use std::f64::consts::TAU;
use std::path::Path;

use super::{Event, Input};
use crate::config::{Overrides, Settings};
use crate::error::{Context, Result};
use crate::odometry::Workers;
use crate::radar::Spoke;

pub fn open(path: &Path, user: &Overrides, workers: &Workers) -> Result<Input> {
    let mut implied = Overrides::default();
    implied.set("preset", "oxford", "the input");
    let settings = Settings::resolve(&implied, user)?;
    let sensor = settings.sensor();
    let resolution = sensor.range_resolution.or(sensor.fallback_range_resolution).unwrap_or(0.0438);
    let folder = if path.join("radar").is_dir() { path.join("radar") } else { path.into() };
    let mut files: Vec<_> =
        folder.read_dir().in_file(&folder)?.flatten().map(|entry| entry.path()).collect();
    files.sort();
    let expected_scans = Some(files.len() as u64);
    let tasks = files.into_iter().map(move |file| move || read(&file, resolution));
    let events = workers
        .read_ahead(tasks)
        .flatten()
        .map(|turn| turn.map_or_else(Event::Skipped, Event::Turn));
    let truth = Some(path.join("gt/radar_odometry.csv")).filter(|file| file.exists());
    Ok(Input { expected_scans, truth, ..Input::new(settings, events) })
}

fn read(file: &Path, resolution: f64) -> Result<Vec<Spoke>> {
    let image = image::open(file).in_file(file)?.into_luma8();
    let spoke = |row: &[u8]| {
        let time = i64::from_le_bytes(row[..8].try_into().unwrap());
        let time = if time < 1 << 56 { time * 1000 } else { time };
        let encoder = f64::from(u16::from_le_bytes([row[8], row[9]]));
        Spoke::new(time, -TAU * encoder / 5600.0, resolution, row[11..].to_vec())
    };
    Ok(image.chunks(image.width() as usize).map(spoke).collect())
}
