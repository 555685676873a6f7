//! What reaches the disk and what comes back from it, with real processes and real files.

pub mod contents;
pub mod files;
pub mod jobs;
mod volume;

mod config_files;
mod corpus;
mod logged_scripts;
mod logging;
mod moving;
mod process_death;
mod real_disk;
mod repairs;
mod snapshots;
mod starting;

pub const AOF: &[&str] = &["--appendonly", "yes"];
pub const ALWAYS: &[&str] = &["--appendonly", "yes", "--appendfsync", "always"];
