//! Undoing a mistake: `find`, `copy`, `restore` and `download`.
//!
//! The work is done by the engine's programs in a pod, so the bucket's keys stay in the cluster.

pub mod copy;
pub mod download;
pub mod find;
pub mod restore;
mod state;
mod worker;
