//! Text files as people save them.

use std::path::Path;

use crate::error::{Context, Result};

/// The file's text without a byte-order mark, with `\n` line ends.
pub fn read(path: &Path) -> Result<String> {
    let text = std::fs::read_to_string(path).in_file(path)?;
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n"))
}
