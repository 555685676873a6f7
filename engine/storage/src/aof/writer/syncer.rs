//! Runs the writer's background syncs on another thread, so that a slow sync holds up no write.

use super::shared::Shared;
use crate::disk::SyncSite;
use std::sync::Arc;
use std::time::Duration;

pub struct Syncer(Arc<Shared>);

impl Syncer {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        Self(shared)
    }

    /// Does what the writer has asked for. Returns whether that included a sync.
    pub fn step(&self, clock: &dyn Fn() -> Duration) -> bool {
        let early = self.0.inbox.lock().to_write_back.take();
        if let Some((file, range)) = early {
            file.start_write_back(range);
        }
        let Some(file) = self.0.inbox.lock().to_sync.take() else { return false };
        let start = clock();
        let result = file.sync(SyncSite::LogInBackground);
        self.0.meters.sync_seconds.observe((clock() - start).as_secs_f64());
        self.0.notify_writer(|inbox| inbox.sync_result = Some(result));
        true
    }

    /// Sleeps until there is work. Returns false when there will be no more.
    pub fn wait(&self) -> bool {
        let mut inbox = self.0.inbox.lock();
        self.0.syncer_wakeup.wait_while(&mut inbox, |inbox| {
            inbox.to_sync.is_none() && inbox.to_write_back.is_none() && !inbox.stopped
        });
        !inbox.stopped
    }
}
