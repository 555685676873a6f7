//! A job as the store hands it to the snapshot worker.

use super::jobs::JobControl;
use super::settings::PersistenceSettings;
use super::view::{SnapshotFormat, SnapshotView};
use durablestore_base::Offset;
use std::sync::Arc;

pub struct JobOrder {
    pub plan: JobPlan,
    pub control: Arc<JobControl>,
    pub settings: PersistenceSettings,
    /// Whether the job must leave space on the volume for a live log.
    pub leaves_space_for_log: bool,
}

pub enum JobPlan {
    /// With the log on, the dump is renamed into place only once the log is synced up to
    /// `logged_to`.
    Save {
        view: SnapshotView,
        retire_log: bool,
        logged_to: Option<Offset>,
    },
    Rewrite(Rewrite),
    Export {
        view: SnapshotView,
        format: SnapshotFormat,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rewrite {
    /// The log is live, and the new INCR continues it.
    Continuing,
    /// The log is starting or broken, and the new INCR counts only once its BASE is written.
    NewLog,
    /// The log is off, so only a BASE is written.
    BaseOnly,
}
