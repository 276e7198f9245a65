//! The ROS 2 node.

use std::process::ExitCode;

use clap::Parser;
use radar_odom::commands::{self, node};

fn main() -> ExitCode {
    let arguments = node::Arguments::parse();
    commands::execute(|| node::main(arguments))
}
