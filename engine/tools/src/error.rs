//! Context for the errors that the tools report.

use std::io;

/// Prefixes an error's message with `subject`, and keeps the error's kind.
pub fn context(subject: impl std::fmt::Display) -> impl FnOnce(io::Error) -> io::Error {
    move |error| io::Error::new(error.kind(), format!("{subject}: {error}"))
}
