//! `radar_odom eval`: trajectories against ground truth.

use std::path::PathBuf;

use clap::builder::RangedU64ValueParser;

use crate::error::{Context, Result};
use crate::eval::{Comparison, Intervals, Score};
use crate::io::trajectory;

#[derive(clap::Args, Debug)]
pub struct Arguments {
    /// Trajectory files, or folders that `run` wrote
    #[arg(value_name = "ESTIMATE", required = true)]
    estimates: Vec<PathBuf>,
    /// TUM, KITTI, Oxford, MulRan or Boreas poses, a latitude/longitude log, or a dataset's folder
    truth: PathBuf,
    /// Print JSON: an object, or for several estimates an array
    #[arg(long)]
    json: bool,
    /// Frames that each relative pose error spans
    #[arg(long, value_name = "N", default_value_t = Intervals::DEFAULT.rpe, value_parser = frames())]
    rpe_frames: usize,
    /// Frames between the starts of drift segments (the Boreas leaderboard uses 4)
    #[arg(long, value_name = "N", default_value_t = Intervals::DEFAULT.drift_step, value_parser = frames())]
    drift_step: usize,
}

fn frames() -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=1_000_000)
}

pub fn main(arguments: Arguments) -> Result<()> {
    let truth = trajectory::read(&arguments.truth)?;
    let intervals = Intervals { drift_step: arguments.drift_step, rpe: arguments.rpe_frames };
    for path in &arguments.estimates {
        let comparison = Comparison::new(&trajectory::read(path)?, &truth).in_file(path)?;
        let score = Score::new(&comparison, intervals);
        score.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        match arguments.json {
            true => println!("{}", serde_json::to_string_pretty(&score).about("JSON")?),
            false => print!("{score}"),
        }
    }
    Ok(())
}
