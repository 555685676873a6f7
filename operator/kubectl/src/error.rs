//! The plugin's error type.

/// Every error ends the program and is only printed, so one boxed type serves for all.
pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;
