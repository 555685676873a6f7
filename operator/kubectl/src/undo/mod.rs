//! Undoing a mistake: `find`, `copy`, `restore` and `download`.
//!
//! The engine's backup tools do the work in a pod, so the bucket's credentials stay in the cluster.

pub mod copy;
pub mod download;
pub mod find;
pub mod restore;
mod state;
mod worker;
