//! The one error type: a message for a person, which names the cause and the fix.

use std::fmt::Display;
use std::path::Path;

/// What went wrong, as a message that names the file or setting, the cause and the fix.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    pub(crate) fn new(message: impl Display) -> Self {
        Self(message.to_string())
    }
}

/// Puts the name of what was being handled in front of an error.
pub trait Context<T>: Sized {
    fn about(self, subject: impl Display) -> Result<T>;

    fn in_file(self, path: &Path) -> Result<T> {
        self.about(path.display())
    }
}

impl<T, E: Display> Context<T> for Result<T, E> {
    fn about(self, subject: impl Display) -> Result<T> {
        self.map_err(|cause| Error(format!("{subject}: {cause}")))
    }
}

/// Returns early with a formatted [`Error`].
macro_rules! bail {
    ($($message:tt)+) => {
        return Err($crate::error::Error::new(format_args!($($message)+)))
    };
}
pub(crate) use bail;
