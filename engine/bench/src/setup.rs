//! The engine to measure, and the sizes of the data.

use std::path::PathBuf;

pub struct Setup {
    pub engine: PathBuf,
    /// The number of keys in the speed scenarios.
    pub keys: u64,
    /// The number of keys in the memory, rewrite and restart scenarios.
    pub many_keys: u64,
}

impl Setup {
    /// The number of keys of the large server in the `scaling` scenario.
    pub fn max_keys(&self) -> u64 {
        2 * self.many_keys
    }
}
