//! What a backup is made of: plain RDB data, and a [`Record`](durablestore_roles::backup::Record) of it.
//!
//! The record is written last, so data without one is never taken for a backup.

pub mod record;
pub mod sealed;

pub use record::check_name;
