//! `radar_odom run`: a recording through the pipeline, into files.

use std::io::Write;
use std::path::PathBuf;

use super::SettingOptions;
use crate::error::{Context, Result};
use crate::io::{self, Event};
use crate::odometry::{Overload, Pipeline};

#[derive(clap::Args, Debug)]
pub struct Arguments {
    input: PathBuf,
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    settings: SettingOptions,
}

pub fn main(arguments: Arguments) -> Result<()> {
    let (user, workers) = arguments.settings.prepare()?;
    let input = io::open(&arguments.input, &user, &workers)?;
    let out = &arguments.out;
    std::fs::create_dir_all(out).in_file(out)?;
    std::fs::write(out.join("config.yaml"), input.settings.to_yaml()).in_file(out)?;
    let mut table = std::fs::File::create(out.join("scans.csv")).in_file(out)?;
    let mut tum = std::fs::File::create(out.join("trajectory.tum")).in_file(out)?;
    let _ = writeln!(
        table,
        "stamp,x,y,yaw,vx,vy,yaw_rate,var_vx,var_vy,var_yaw_rate,matches,inliers,status,ms"
    );
    let mut pipeline = Pipeline::new(
        &input.settings.odometry,
        &workers,
        Overload::Wait,
        move |step| {
            let e = step.estimate;
            let (p, t, c) = (e.pose, e.twist, e.twist_covariance);
            let stamp = format!("{}.{:09}", e.stamp / 1_000_000_000, e.stamp % 1_000_000_000);
            let (qz, qw) = (p.yaw / 2.0).sin_cos();
            let _ = tum.write_all(format!("{stamp} {} {} 0 0 0 {qz} {qw}\n", p.x, p.y).as_bytes());
            let ms = e.compute_time.as_secs_f64() * 1e3;
            let _ = table.write_all(format!("{stamp},{:.6},{:.6},{:.8},{:.5},{:.5},{:.6},{:.3e},{:.3e},{:.3e},{},{},{},{ms:.3}\n",
            p.x, p.y, p.yaw, t.vx, t.vy, t.yaw_rate, c[0][0], c[1][1], c[2][2], e.matches, e.inliers, e.status).as_bytes());
        },
    );
    for event in input.events {
        let pushed = match event {
            Event::Spokes(spokes) => {
                spokes.into_iter().try_for_each(|spoke| pipeline.push_spoke(spoke))
            }
            Event::Turn(spokes) => pipeline.push_turn(spokes),
            Event::Skipped(error) => Err(error),
        };
        if let Err(error) = pushed {
            tracing::warn!("skipped: {error}");
        }
    }
    pipeline.finish();
    Ok(())
}
