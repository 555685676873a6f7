//! Redis's `FAILOVER`: writes pause, a replica catches up, and the two trade places.

use crate::exec::FailoverOptions;
use crate::state::replication::Replica;
use crate::state::{Engine, Server, until};
use std::sync::Arc;
use std::time::Instant;

/// Begins a failover, which continues in the background.
pub fn fail_over(engine: Arc<Engine>, server: &mut Server, options: FailoverOptions) {
    let serial = server.begin_failover();
    let deadline = options.timeout.and_then(|timeout| Instant::now().checked_add(timeout));
    tokio::spawn(async move {
        until(&engine, &engine.notifiers.acks, |store| {
            let server = &mut store.server;
            if server.replication.serial() != serial || server.replication.failover().is_none() {
                return Some(());
            }
            let is_ready = |replica: &&Replica| {
                options.allows(replica) && replica.acked() >= Some(server.stream.offset())
            };
            let ready = server.replication.replicas().online().find(is_ready);
            let target = match ready.map(|replica| (replica.host().to_owned(), replica.port())) {
                None if deadline.is_none_or(|deadline| Instant::now() < deadline) => return None,
                None => options.target.clone().filter(|_| options.force),
                ready => ready,
            };
            match target {
                Some((host, port)) => server.switch_to(host, port),
                None => server.abort_failover("no replica caught up in time"),
            }
            Some(())
        })
        .await;
    });
}
