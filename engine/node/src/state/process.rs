//! The facts about this run of the engine.

use durablestore_storage::commit::random_id;
use std::path::{Path, PathBuf};
use std::time::Instant;

/// Invariant: no field changes after startup.
pub struct Process {
    run_id: String,
    started: Instant,
    startup_memory: usize,
    config_file: Option<PathBuf>,
}

impl Process {
    pub fn starting(config_file: Option<PathBuf>) -> Self {
        let startup_memory = durablestore_data::memory::used();
        Self { run_id: random_id(), started: Instant::now(), startup_memory, config_file }
    }

    pub fn config_file(&self) -> Option<&Path> {
        self.config_file.as_deref()
    }

    pub fn run_id(&self) -> &str {
        &self.run_id
    }

    pub fn started(&self) -> Instant {
        self.started
    }

    pub fn startup_memory(&self) -> usize {
        self.startup_memory
    }
}
