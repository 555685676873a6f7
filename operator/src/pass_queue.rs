//! Limits how many passes over stores run at once. A pass holds copies of its store's objects and
//! may hold a connection to the API server, and every store is due when the operator starts.
//!
//! The limit must not let one store hold up another, so:
//!
//! - A store that can fail over never waits.
//! - Stores that are being created or deleted make many requests, and have a queue of their own.
//! - A pass that is slow gives its permit to the next in the queue, and goes on without one.

use std::cell::Cell;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use durablestore_api::DurableStore;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;

/// How long a pass keeps its permit while it waits for engines that answered the last pass.
const ENGINE_HOLD: Duration = Duration::from_millis(100);

tokio::task_local! {
    static PERMIT: Cell<Option<OwnedSemaphorePermit>>;
}

pub struct PassQueues {
    in_service: Queue,
    created_or_deleted: Queue,
}

pub struct Queue {
    permits: Arc<Semaphore>,
    /// How long a pass keeps its permit. Passes pile up if they need longer than this.
    hold: Duration,
}

impl Default for PassQueues {
    fn default() -> Self {
        Self {
            in_service: Queue::new(32, Duration::from_millis(250)),
            created_or_deleted: Queue::new(16, Duration::from_secs(2)),
        }
    }
}

impl PassQueues {
    /// Returns `None` if the store's passes must start at once.
    pub fn of(&self, store: &DurableStore) -> Option<&Queue> {
        if !store.has_had_a_primary() || store.metadata.deletion_timestamp.is_some() {
            return Some(&self.created_or_deleted);
        }
        let has_replicas = store.status.as_ref().is_some_and(|status| status.roster.len() > 1);
        (!has_replicas).then_some(&self.in_service)
    }
}

impl Queue {
    fn new(permits: usize, hold: Duration) -> Self {
        Self { permits: Semaphore::new(permits).into(), hold }
    }

    /// Waits for a permit, and only then makes the pass, whose future is large.
    pub async fn run<F: Future>(&self, pass: impl FnOnce() -> F) -> F::Output {
        let permit = self.permits.clone().acquire_owned().await.ok();
        PERMIT.scope(Cell::new(permit), release_after(self.hold, Box::pin(pass()))).await
    }
}

/// Waits for engines on behalf of the present pass. With `were_silent`, the pass gives up its permit
/// at once.
pub async fn wait_for_engines<F: Future>(answers: F, were_silent: bool) -> F::Output {
    release_after(if were_silent { Duration::ZERO } else { ENGINE_HOLD }, pin!(answers)).await
}

async fn release_after<F: Future + Unpin>(hold: Duration, mut work: F) -> F::Output {
    if let Ok(output) = timeout(hold, &mut work).await {
        return output;
    }
    drop(PERMIT.try_with(Cell::take));
    work.await
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;
    use futures::future::{pending, ready};
    use serde_json::{Value, from_value, json};

    use super::*;

    const FOREVER: Duration = Duration::from_secs(3600);

    /// Checks that a second pass waits for the only permit, and gets it while `first` still runs.
    async fn gives_way(queue: Queue, first: impl Future<Output = ()>) {
        let (mut first, mut second) = (pin!(queue.run(|| first)), pin!(queue.run(|| ready(()))));
        assert_eq!([(&mut first).now_or_never(), (&mut second).now_or_never()], [None; 2]);
        tokio::select! {
            () = first => unreachable!("it never ends"),
            outcome = timeout(Duration::from_secs(30), second) => outcome.unwrap(),
        }
    }

    #[tokio::test]
    async fn a_pass_that_waits_for_an_engine_lets_the_next_one_start() {
        gives_way(Queue::new(1, FOREVER), wait_for_engines(pending(), false)).await;
    }

    #[tokio::test]
    async fn a_pass_that_waits_for_anything_else_does_too() {
        gives_way(Queue::new(1, ENGINE_HOLD), pending()).await;
    }

    #[test]
    fn a_failover_waits_in_no_queue_and_a_repair_behind_no_new_store() {
        let queues = PassQueues::default();
        let queue_of = |status: Value| {
            let store = from_value(json!({"metadata": {}, "spec": {}, "status": status}));
            queues.of(&store.unwrap()).map(std::ptr::from_ref)
        };
        let (one, two) = (json!([{"name": "a"}]), json!([{"name": "a"}, {"name": "b"}]));
        assert_eq!(queue_of(json!({"primary": "a", "roster": two})), None);
        let alone = queue_of(json!({"primary": "a", "roster": one}));
        assert_eq!(alone, Some(&raw const queues.in_service));
        assert_eq!(queue_of(json!({"roster": two})), Some(&raw const queues.created_or_deleted));
    }
}
