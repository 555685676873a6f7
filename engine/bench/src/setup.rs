//! The engine to measure, and the sizes of the data.

use std::path::PathBuf;

pub struct Setup {
    pub engine: PathBuf,
    /// For the scenarios of speed.
    pub keys: u64,
    /// For those of memory, rewrites and restarts.
    pub many_keys: u64,
}

impl Setup {
    /// For the larger store in the scenario of growth.
    pub fn max_keys(&self) -> u64 {
        2 * self.many_keys
    }
}
