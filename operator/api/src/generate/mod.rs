//! The files that `make generate` writes from the API types. Each has a test that fails on drift.

mod config_names;
mod crd;
mod reasons;
mod reference;

pub use config_names::config_names;
pub use crd::{backup_crd_yaml, cluster_crd_yaml, crd_yaml};
pub use reasons::reasons_page;
pub use reference::reference;
