//! Whether the server takes commands: its phase, and any pause.

use super::Server;
use durablestore_base::time::UnixMillis;
use tokio::sync::watch;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// Data is being read from disk. Only commands that need no data run.
    Loading,
    Serving,
    /// The log has been closed. Connections send what has been committed, and end.
    Stopping,
}

/// Until the pause ends, commands wait unanswered.
#[derive(Clone, Copy, Debug)]
pub struct Pause {
    pub until: UnixMillis,
    pub writes_only: bool,
}

/// Invariant: the watch channel always has the same phase as command admission does, and every
/// connection is woken when the phase changes or a pause is lifted.
pub struct Lifecycle {
    phase: Phase,
    phase_watchers: watch::Sender<Phase>,
    pause: Option<Pause>,
}

impl Lifecycle {
    pub(super) fn loading() -> Self {
        Self {
            phase: Phase::Loading,
            phase_watchers: watch::Sender::new(Phase::Loading),
            pause: None,
        }
    }

    pub(super) fn watch_phase(&self) -> watch::Receiver<Phase> {
        self.phase_watchers.subscribe()
    }
}

impl Server {
    pub fn phase(&self) -> Phase {
        self.lifecycle.phase
    }

    pub fn set_phase(&mut self, phase: Phase) {
        self.lifecycle.phase = phase;
        self.lifecycle.phase_watchers.send_replace(phase);
        self.sessions.wake_all();
    }

    pub fn unpause(&mut self) {
        self.lifecycle.pause = None;
        self.sessions.wake_all();
    }

    pub fn pause(&self) -> Option<Pause> {
        self.lifecycle.pause
    }

    /// Returns the pause that this one replaces.
    pub fn set_pause(&mut self, pause: Pause) -> Option<Pause> {
        self.lifecycle.pause.replace(pause)
    }
}
