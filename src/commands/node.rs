//! `radar_odom_node`: driver packets in, odometry out.
#![cfg(feature = "ros")]

use std::path::PathBuf;

use super::play::RosArguments;
use crate::config::Overrides;
use crate::error::Result;
use crate::io::text;

/// Odometry for spinning radars, as a ROS 2 node. Every setting is a ROS parameter.
#[derive(clap::Parser, Debug)]
#[command(name = "radar_odom_node", version)]
pub struct Arguments {
    /// A YAML file of settings, plain or in ROS's form. Parameters override it
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    ros: RosArguments,
}

pub fn main(arguments: Arguments) -> Result<()> {
    let mut user = Overrides::default();
    if let Some(file) = &arguments.config {
        user.add_yaml(&text::read(file)?, &file.display().to_string())?;
    }
    crate::ros::run_node(user)
}
