//! Context for the errors that the tools report.

use std::io;

/// Makes an error say what it is about.
pub fn about(subject: impl std::fmt::Display) -> impl FnOnce(io::Error) -> io::Error {
    move |error| io::Error::new(error.kind(), format!("{subject}: {error}"))
}
