//! What reaches the disk and what comes back from it, with real processes and real files.

pub mod contents;
pub mod files;
pub mod jobs;
pub mod volume;

mod config_files;
mod corpus;
mod log_or_dump;
mod logged_scripts;
mod logging;
mod moving;
mod process_death;
mod real_disk;
mod repairs;
mod snapshots;
mod starting;

/// With these flags, only `SAVE` writes a file.
pub const NO_LOG: &[&str] = &["--appendonly", "no", "--save", ""];
pub const SNAPSHOTS: &[&str] = &["--appendonly", "no", "--save", "3600 1"];
/// The engine's default. A stock server needs these flags.
pub const AOF: &[&str] = &["--appendonly", "yes"];
pub const ALWAYS: &[&str] = &["--appendonly", "yes", "--appendfsync", "always"];
