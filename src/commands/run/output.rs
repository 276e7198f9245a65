//! Writing results, with errors that say where.

use std::fs;
use std::io::{ErrorKind, Write};
use std::path::Path;

use crate::error::{Context, Result};

/// Writes to standard output, whose reader may have seen enough, as `head` has.
pub fn print(text: impl std::fmt::Display) -> Result<()> {
    match write!(std::io::stdout(), "{text}") {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        written => written.about("standard output"),
    }
}

pub fn json(value: &impl serde::Serialize) -> Result<String> {
    Ok(serde_json::to_string_pretty(value).about("JSON")? + "\n")
}

/// Writes a whole file, and the folders above it.
pub fn save(path: &Path, text: &str) -> Result<()> {
    let folder = path.parent().map_or(Ok(()), fs::create_dir_all);
    folder.and_then(|()| fs::write(path, text)).about(cannot_write(path))
}

pub fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}
