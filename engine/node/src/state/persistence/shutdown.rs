//! Persistence's part in a shutdown.

use super::jobs::Job;
use super::{Aof, Persistence};
use crate::state::Pause;

pub(super) struct ShutdownAttempt {
    earlier_pause: Option<Pause>,
    aborted: bool,
}

impl Persistence {
    /// Aborts a shutdown in progress. Returns false if there is none.
    pub fn abort_shutdown(&mut self) -> bool {
        let Some(attempt) = &mut self.shutdown else { return false };
        attempt.aborted = true;
        self.cancel(Job::Save);
        true
    }

    pub fn is_shutting_down(&self) -> bool {
        self.shutdown.is_some()
    }

    pub fn is_shutdown_aborted(&self) -> bool {
        self.shutdown.as_ref().is_some_and(|attempt| attempt.aborted)
    }

    /// Whether a save would add nothing to the files: the data in memory is only partly loaded, or
    /// is an unsaved copy of a primary's.
    pub fn has_nothing_to_save(&self) -> bool {
        !self.loading.has_finished || self.is_unsaved_copy
    }

    /// [`Self::give_up_shutdown`] returns `earlier_pause`, so that it can be restored.
    pub fn begin_shutdown(&mut self, earlier_pause: Option<Pause>) {
        self.shutdown.get_or_insert(ShutdownAttempt { earlier_pause, aborted: false });
    }

    pub fn give_up_shutdown(&mut self) -> Option<Pause> {
        self.shutdown.take()?.earlier_pause
    }

    /// Cancels every job except the rewrite that a starting log needs. With `force`, cancels that
    /// rewrite too.
    pub fn cancel_for_shutdown(&mut self, force: bool) {
        (self.wanted_save, self.wanted_rewrite) = (None, None);
        self.cancel(Job::Save);
        self.cancel(Job::Export);
        if self.aof != Aof::Starting || force {
            self.cancel(Job::Rewrite);
        }
    }
}
