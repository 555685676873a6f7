//! A backup consists of plain RDB data and a [`Record`](durablestore_roles::backup::Record) that
//! describes the data.
//!
//! The record is written last, so data without one is never taken for a backup.

pub mod record;
pub mod sealed;

pub use record::check_name;
