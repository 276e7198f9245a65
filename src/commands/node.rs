//! `radar_odom_node`: driver packets in, odometry out.
#![cfg(feature = "ros")]

use std::path::PathBuf;

use super::play::RosArguments;
use crate::error::Result;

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
    crate::ros::run_node(super::options::from_file(arguments.config.as_deref())?)
}
