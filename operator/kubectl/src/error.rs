//! The plugin's error type.

/// Every failure ends the program, and is only shown.
pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;
