//! The store, for work that must end when this server stops being its shard's primary.

use crate::state::{Engine, Phase, Store};
use durablestore_base::command::{CommandError, CommandResult};
use durablestore_base::time::UnixMillis;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::{sleep, timeout};

pub(super) const NOT_PRIMARY: CommandError =
    CommandError::new("TRYAGAIN this instance does not take writes");
/// How often a wait for the commit point checks that the role is still the same.
const ROLE_CHECK_INTERVAL: Duration = Duration::from_millis(100);
const SYNC_POLL_INTERVAL: Duration = Duration::from_millis(1);

#[derive(Clone)]
pub struct ShardPrimary {
    pub engine: Arc<Engine>,
    /// The serial of the replication role in which the work began.
    pub serial: u64,
}

impl ShardPrimary {
    pub fn now(engine: &Arc<Engine>) -> Self {
        let serial = engine.lock_allowing_busy().server.replication.serial();
        Self { engine: engine.clone(), serial }
    }

    /// Runs a step that may write, unless the role has changed or is being handed over.
    pub fn with<T>(
        &self,
        step: impl FnOnce(&mut Store) -> Result<T, CommandError>,
    ) -> Result<T, CommandError> {
        let mut store = self.engine.lock();
        let replication = &store.server.replication;
        if replication.serial() != self.serial
            || !replication.may_write()
            || store.server.phase() != Phase::Serving
            || store.server.persistence.is_shutting_down()
        {
            return Err(NOT_PRIMARY);
        }
        store.set_time(UnixMillis::now());
        store.flush_effects();
        let outcome = step(&mut store);
        store.flush_effects();
        outcome
    }

    /// Waits until everything written so far is [irrevocable](crate::state::Server::is_irrevocable).
    pub async fn settle(&self) -> CommandResult {
        let mut offset = self.with(|store| Ok(store.server.begin_settling()))?;
        let mut asked = tokio::time::Instant::now();
        while !self.with(|store| Ok(store.server.is_irrevocable(offset)))? {
            if self.engine.commit.reached() >= offset {
                sleep(SYNC_POLL_INTERVAL).await;
            } else if let Ok(progress) =
                timeout(ROLE_CHECK_INTERVAL, self.engine.commit.wait(offset)).await
                && let Some(fault) = progress.fault()
            {
                return Err(fault.to_owned().into());
            }
            // A replica that has connected meanwhile has not been asked to sync.
            if asked.elapsed() > ROLE_CHECK_INTERVAL {
                offset = offset.min(self.with(|store| Ok(store.server.begin_settling()))?);
                asked = tokio::time::Instant::now();
            }
        }
        Ok(())
    }
}
