//! The replica's side of replication: it connects, requests the stream, and reconnects whenever the
//! stream ends.

mod full_sync;
mod lag;
mod source;
mod stream;

pub use source::accept_feed;

use super::member;
use crate::state::replication::{ALL_COMMITTED, Failover, LinkState, PrimaryAddress, Upstream};
use crate::state::{Engine, Phase, Store, until};
use crate::transport::{PeerClient, Resync};
use durablestore_storage::commit::{Era, History};
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// The first retries are quick, since in a handover synchronous writes wait for them.
const MIN_RETRY_DELAY: Duration = Duration::from_millis(10);
const MAX_RETRY_DELAY: Duration = Duration::from_secs(1);
/// The delay after a failed full sync. It is long because each attempt makes the primary begin a
/// snapshot.
const FULL_SYNC_RETRY_DELAY: Duration = Duration::from_secs(3);

/// Keeps a link to whichever primary there is to follow.
pub async fn supervise(engine: Arc<Engine>) {
    let notifier = &engine.notifiers.role;
    loop {
        let link = until(&engine, notifier, |store| {
            let this = &store.server.replication;
            let source = this.role().upstream()?.source.clone();
            Some(PrimaryLink { engine: engine.clone(), serial: this.serial(), source })
        })
        .await;
        let is_importing = {
            let this = &engine.lock().server.replication;
            link.source.epoch.is_none() && this.membership().is_some() && !this.leads()
        };
        let superseded =
            |store: &mut Store| (store.server.replication.serial() != link.serial).then_some(());
        tokio::select! {
            () = link.follow_with_retries() => {}
            () = member::send_heartbeats(&link), if link.source.epoch.is_some() => {}
            () = link.keep_measuring_lag(), if is_importing => {}
            () = until(&engine, notifier, superseded) => {}
        }
    }
}

/// The link to one primary. It lasts, through any reconnections, until the role changes.
pub(super) struct PrimaryLink {
    pub engine: Arc<Engine>,
    serial: u64,
    pub source: PrimaryAddress,
}

impl PrimaryLink {
    /// Runs `step` under the store's lock, or fails if the role has changed, so that nothing is applied
    /// or acknowledged after such a change. The lock is
    /// [granted while a script is busy](Engine::lock_allowing_busy) too.
    pub fn with<T>(&self, step: impl FnOnce(&mut Store) -> T) -> io::Result<T> {
        self.if_following(&mut self.engine.lock_allowing_busy(), step)
    }

    fn if_following<T>(
        &self,
        store: &mut Store,
        step: impl FnOnce(&mut Store) -> T,
    ) -> io::Result<T> {
        if store.server.replication.serial() != self.serial
            || store.server.phase() == Phase::Stopping
        {
            return Err(io::Error::other("this server no longer follows it"));
        }
        Ok(step(store))
    }

    pub fn update<T>(&self, change: impl FnOnce(&mut Upstream) -> T) -> io::Result<T> {
        self.with(|store| {
            change(store.server.replication.upstream_mut().expect("the server is a replica"))
        })
    }

    async fn follow_with_retries(&self) {
        let mut delay = MIN_RETRY_DELAY;
        loop {
            drop(self.engine.phase.clone().wait_for(|&phase| phase == Phase::Serving).await);
            let Err(error) = self.follow().await;
            delay = match self.note_failure(&error) {
                Ok(LinkState::Up) => MIN_RETRY_DELAY,
                Ok(LinkState::Syncing) => FULL_SYNC_RETRY_DELAY,
                _ => (delay * 2).min(MAX_RETRY_DELAY),
            };
            tokio::time::sleep(delay).await;
        }
    }

    /// Marks the link as down, and returns the state that it had reached.
    fn note_failure(&self, error: &io::Error) -> io::Result<LinkState> {
        let reason = error.to_string();
        let state = self.update(|upstream| {
            if upstream.error.replace(reason.clone()).as_ref() != Some(&reason) {
                tracing::warn!(
                    host = self.source.host,
                    port = self.source.port,
                    "The link to the primary is down: {reason}"
                );
            }
            if upstream.state == LinkState::Up {
                upstream.down_since = Some(Instant::now());
            }
            upstream.lag_bytes = None;
            std::mem::replace(&mut upstream.state, LinkState::Down)
        })?;
        // In a `FAILOVER`, a target that does not answer may have become the primary. So only its
        // explicit refusal aborts the failover.
        self.with(|store| {
            if store.server.replication.failover().is_some()
                && error.kind() == ErrorKind::InvalidInput
            {
                store.server.abort_failover(&reason);
            }
            state
        })
    }

    async fn follow(&self) -> io::Result<std::convert::Infallible> {
        self.update(|upstream| upstream.state = LinkState::Connecting)?;
        let mut peer = self.dial().await?;
        let is_standby = self.with(|store| store.server.standby().is_some())?;
        let source = if is_standby { Some(self.examine_source(&mut peer).await?) } else { None };
        if self.source.epoch.is_some() {
            member::send_heartbeat(self, &mut peer).await?;
        }
        let reply = self.ask_for_stream(&mut peer, is_standby).await?;
        self.with(|store| store.server.finish_failover())?;
        let committed = Resync::commit_point(&reply);
        match Resync::parse(&reply)? {
            Resync::Partial { history: Some(history), .. } => {
                let history = self.local_history(history)?;
                self.with(|store| store.server.set_history(history))?;
            }
            Resync::Partial { id, .. } => self.with(|store| {
                let server = &mut store.server;
                if let Some(id) = id.filter(|id| id != server.replication_id()) {
                    let mut history = server.replication.history().clone();
                    history.begin(Era { id, epoch: 0, start: server.stream.offset() });
                    server.set_history(if is_standby {
                        server.localize_history(history)
                    } else {
                        history
                    });
                }
            })?,
            Resync::Full(history, offset) => {
                if let Some(source) = source {
                    self.with(|store| source.check_again(store, history.clone()))??;
                }
                self.full_sync(&mut peer, self.local_history(history)?, offset, committed).await?
            }
        }
        self.with(|store| store.server.set_primary_commit(committed.unwrap_or(ALL_COMMITTED)))?;
        tracing::info!(
            host = self.source.host,
            port = self.source.port,
            resync = reply.split(' ').next(),
            "The link to the primary is up"
        );
        // The second connection notices within seconds that the source's primary has gone.
        tokio::select! {
            biased;
            ended = self.stream(peer, committed.is_some()) => ended,
            ended = self.measure_lag(), if is_standby => ended,
        }
    }

    async fn ask_for_stream(&self, peer: &mut PeerClient, is_standby: bool) -> io::Result<String> {
        let config = self.with(|store| store.server.config.clone())?;
        let own_port = if config.tls_replication && config.tls_port != 0 {
            config.tls_port
        } else {
            config.port
        };
        let port = Some(config.replica_announce_port)
            .filter(|&port| port != 0)
            .unwrap_or(own_port)
            .to_string();
        let mut options = vec![
            vec!["REPLCONF", "listening-port", &port],
            vec!["REPLCONF", "capa", "eof", "capa", "psync2", "capa", "durablestore"],
            // Valkey 9 sends a snapshot with expiring hash fields only to a replica of its version.
            vec!["REPLCONF", "version", "9.0.0"],
        ];
        options.extend(is_standby.then(|| vec!["REPLCONF", "capa", "standby"]));
        // The commit point of an instance that follows an outside server is not that server's.
        if config.instance_name.is_empty() || self.source.epoch.is_some() {
            options.push(vec!["REPLCONF", "capa", "durablestore-frames"]);
        }
        if !config.replica_announce_ip.is_empty() {
            options.push(vec!["REPLCONF", "ip-address", &config.replica_announce_ip]);
        }
        for option in options {
            match peer.call(&option).await {
                // A refused option is ignored. If the refusal matters, `PSYNC` is refused too.
                Err(error) if error.kind() == ErrorKind::InvalidInput => {}
                answered => _ = answered?,
            }
        }
        let (id, offset, is_failover) = self.with(|store| {
            let (this, offset) = (&store.server.replication, store.server.stream.offset());
            let is_failover = this.failover() == Some(Failover::Switching);
            let id = if is_failover {
                Some(store.server.replication_id())
            } else {
                this.history().id_at(offset)
            };
            (
                id.unwrap_or("?").to_owned(),
                id.map_or(-1, |_| offset.0 as i64 + 1).to_string(),
                is_failover,
            )
        })?;
        peer.timeout = Duration::from_secs(config.repl_timeout);
        let command = ["PSYNC", &id, &offset, "FAILOVER"];
        peer.call(&command[..3 + usize::from(is_failover)]).await
    }

    fn local_history(&self, history: History) -> io::Result<History> {
        match self.source.epoch {
            Some(_) => Ok(history),
            None => self.with(|store| store.server.localize_history(history)),
        }
    }
}
