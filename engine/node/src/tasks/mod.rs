//! The threads and tasks that do a server's I/O. Each locks the store only for a short step at a time.

pub mod certificates;
pub mod defrag;
pub mod markers;
mod operation;
pub mod persistence;
pub mod replication;
pub mod seal;
pub mod shard;
pub mod tick;
pub mod users_file;
pub mod volume;

pub use operation::perform;
