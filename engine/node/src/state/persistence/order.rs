//! A job as the store hands it to the snapshot worker.

use super::jobs::Control;
use super::settings::Settings;
use super::view::{Format, View};
use durablestore_base::Offset;
use std::sync::Arc;

pub struct Order {
    pub plan: Plan,
    pub control: Arc<Control>,
    pub settings: Settings,
    /// Whether the job must leave space on the volume for a live log.
    pub gives_way: bool,
}

pub enum Plan {
    /// With the log on, the dump is renamed into place only once the log is synced up to
    /// `logged_to`.
    Save {
        view: View,
        retire_log: bool,
        logged_to: Option<Offset>,
    },
    Rewrite(Rewrite),
    Export {
        view: View,
        format: Format,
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
