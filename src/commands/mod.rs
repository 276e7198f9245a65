//! The commands of the two executables, each with its arguments.

pub mod eval;
pub mod inspect;
pub mod node;
pub mod play;
pub mod run;
pub mod simulate;

mod options;

use std::io::IsTerminal;
use std::process::ExitCode;

pub use options::SettingOptions;

use crate::error::Result;

/// Runs a command with its log on standard error, and turns its error into a message and a status.
pub fn execute(command: impl FnOnce() -> Result<()>) -> ExitCode {
    tracing_subscriber::fmt().with_writer(std::io::stderr).without_time().with_target(false).init();
    match command() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}
