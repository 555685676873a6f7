//! Runs a link that is up: reads the stream, applies it, and acknowledges offsets to the primary.

use super::PrimaryLink;
use crate::exec::{Applied, Applier, ApplyError, Replay};
use crate::session::{self, Peer, Session, SessionId, SessionKind};
use crate::state::persistence::request_rewrite;
use crate::state::replication::{LinkState, Upstream};
use crate::state::{Counter, Engine, Phase, Store};
use crate::tasks::replication::member;
use crate::tasks::replication::uncommitted_file::note_uncommitted_writes;
use crate::transport::{FrameReader, PeerClient};
use durablestore_base::Offset;
use durablestore_storage::commit::CommitPoint;
use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use tokio::time::{MissedTickBehavior, interval, sleep, timeout};

/// The interval of acknowledgements while the stream moves. An idle link uses `IDLE_ACK_INTERVAL`.
const ACK_INTERVAL: Duration = Duration::from_millis(100);
const IDLE_ACK_INTERVAL: Duration = Duration::from_secs(1);
/// How often a store that cannot take the stream is asked again.
const STALL_POLL_INTERVAL: Duration = Duration::from_millis(10);
const KEPT_CAPACITY: usize = 1 << 20;

/// The primary's entry among the clients, through which `CLIENT KILL` ends the link.
struct PrimarySession<'a> {
    engine: &'a Engine,
    id: SessionId,
    link: Arc<session::ConnectionHandle>,
}

impl Drop for PrimarySession<'_> {
    fn drop(&mut self) {
        self.engine.lock_allowing_busy().end_session(self.id);
    }
}

/// How far this replica has applied the stream, and how far it has synced the stream if it has a log.
/// An instance of a store reports as applied only what has met its own fsync policy.
#[derive(Clone, Copy, PartialEq)]
struct Ack(Offset, Option<Offset>);

struct Stream<'a> {
    link: &'a PrimaryLink,
    peer: PeerClient,
    /// Set if the primary sends frames.
    frames: Option<FrameReader>,
    /// The part of the stream that has arrived and is not applied yet.
    buffer: Vec<u8>,
    has_noted_uncommitted_writes: bool,
    applier: Applier,
    /// The buffer must be this long before it is parsed again.
    needed: usize,
    /// The bytes read since the store's counters were last updated.
    received: u64,
    last_ack: Option<(Ack, Instant)>,
    /// The offset up to which the primary waits for this replica to report a sync.
    pending_sync: Offset,
    /// The commit point and offset whose arrival triggers the next acknowledgement: a sync, or a write
    /// to the log.
    awaited: Option<(CommitPoint, Offset)>,
}

impl PrimaryLink {
    pub(super) async fn stream(&self, peer: PeerClient, is_framed: bool) -> io::Result<Infallible> {
        let address = format!("{}:{}", self.source.host, self.source.port);
        let session = || {
            Session::connected(
                Peer { address: address.clone(), ..Peer::default() },
                SessionKind::Primary,
            )
        };
        let (db, (id, link)) =
            self.with(|store| (store.server.stream.db(), store.server.sessions.add(session())))?;
        let primary_session = PrimarySession { engine: &self.engine, id, link };
        self.update(|upstream| {
            (upstream.state, upstream.error, upstream.is_ahead) = (LinkState::Up, None, false);
            upstream.last_heard = Instant::now();
            if self.source.epoch.is_none() {
                (upstream.is_sync_awaited, upstream.is_awaited) = (false, false);
            }
        })?;
        let applier = Applier::new(Replay::following(Session { db, ..session() }));
        let mut stream = Stream {
            link: self,
            peer,
            frames: is_framed.then(FrameReader::default),
            buffer: Vec::new(),
            has_noted_uncommitted_writes: false,
            applier,
            needed: 1,
            received: 0,
            last_ack: None,
            pending_sync: Offset(0),
            awaited: None,
        };
        stream.acknowledge(true).await?;
        let mut ticks = interval(ACK_INTERVAL);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            stream.take_input(0)?;
            stream.apply_buffer().await?;
            let awaited = stream.awaited.clone();
            let synced = async {
                match awaited {
                    Some((point, offset)) => drop(point.wait(offset).await),
                    None => std::future::pending().await,
                }
            };
            tokio::select! {
                count = stream.peer.receive() => stream.received += count? as u64,
                () = synced => stream.acknowledge(false).await?,
                () = primary_session.link.wake.notified() => {}
                _ = ticks.tick() => stream.check_link().await?,
            }
            if primary_session.link.killed.load(Relaxed) {
                return Err(io::Error::other("it was killed by a client"));
            }
        }
    }
}

impl Stream<'_> {
    /// Moves what has been received to the buffer, of which `done` bytes have been applied.
    fn take_input(&mut self, done: usize) -> io::Result<()> {
        let (input, link) = (&mut self.peer.buffer, self.link);
        let Some(frames) = &mut self.frames else {
            self.buffer.append(input);
            return Ok(());
        };
        if input.is_empty() {
            return Ok(());
        }
        let header = frames.read(input, &mut self.buffer)?;
        let is_ahead = link.with(|store| {
            let server = &mut store.server;
            header.inspect(|header| server.set_primary_commit(header.committed));
            let end = Offset(server.stream.offset().0 + (self.buffer.len() - done) as u64);
            let upstream = server.replication.upstream_mut().expect("the server is a replica");

            // An instance of a store learns this from its heartbeats.
            if let Some(header) = header.filter(|_| link.source.epoch.is_none()) {
                (upstream.is_sync_awaited, upstream.is_awaited) =
                    (header.wants_sync, header.wants_sync);
            }
            end > upstream.committed
        })?;
        if is_ahead && !std::mem::replace(&mut self.has_noted_uncommitted_writes, true) {
            note_uncommitted_writes(&link.engine)?;
        }
        Ok(())
    }

    async fn apply_buffer(&mut self) -> io::Result<()> {
        let mut done = 0;
        while self.buffer.len() - done >= self.needed {
            let link = self.link;
            let Some((applied, is_awaited)) = link.with(|store| self.apply(store, done))?? else {
                sleep(STALL_POLL_INTERVAL).await;
                self.acknowledge_if_due().await?;
                continue;
            };
            done += applied.bytes;
            self.needed = applied.needed.unwrap_or(1);
            if applied.wants_digest && link.source.epoch.is_some() {
                member::digest_here(link).await?;
            }
            if applied.wants_ack || (is_awaited && self.awaited.is_none()) {
                self.acknowledge(applied.wants_ack).await?;
            }
            if applied.bytes == 0 {
                self.read_ahead(done).await?;
            } else if applied.needed.is_none() {
                tokio::task::yield_now().await;
            }
        }
        let buffer = &mut self.buffer;
        buffer.drain(..done);
        if buffer.is_empty() {
            buffer.shrink_to(KEPT_CAPACITY);
        }
        Ok(())
    }

    /// Applies the buffer from `from` on. `None` if the store cannot take the stream now. The flag
    /// tells whether the primary's writes wait for this replica.
    fn apply(&mut self, store: &mut Store, from: usize) -> io::Result<Option<(Applied, bool)>> {
        let Upstream { is_sync_awaited, is_awaited, .. } = *self.note_traffic(store);
        let is_held = store.server.replication.membership().is_some_and(|it| it.holds_source());
        if store.is_script_busy() || store.awaits_memory() || is_held {
            // The link is not read until that wait is over. That time must not count
            // toward `repl-timeout`.
            let upstream =
                store.server.replication.upstream_mut().expect("the server is a replica");
            upstream.last_heard = Instant::now();
            return Ok(None);
        }
        if store.server.phase() != Phase::Serving || !store.server.persistence.takes_stream() {
            return Ok(None);
        }
        let applied = self.applier.apply(store, &self.buffer[from..]);
        store.flush_effects();
        if is_sync_awaited {
            store.server.persistence.request_sync(store.server.stream.offset());
        }
        match applied {
            Ok(applied) => Ok(Some((applied, is_awaited))),
            Err(ApplyError::Malformed(reason)) => {
                Err(io::Error::other(format!("its stream is malformed: {reason}")))
            }
            Err(ApplyError::Command(reason)) => {
                store.server.discard_history();
                if store.server.config.appendonly {
                    request_rewrite(&mut store.server, None, true);
                }
                Err(io::Error::other(reason))
            }
        }
    }

    fn note_traffic<'s>(&mut self, store: &'s mut Store) -> &'s Upstream {
        let upstream = store.server.replication.upstream_mut().expect("the server is a replica");
        if self.received > 0 {
            upstream.received_bytes += self.received;
            store
                .server
                .stats
                .add(Counter::StreamBytesReceived, std::mem::take(&mut self.received));
            upstream.last_heard = Instant::now();
        }
        upstream
    }

    /// Lets the buffer double before the next parse, because a long transaction is parsed from its
    /// start each time.
    async fn read_ahead(&mut self, done: usize) -> io::Result<()> {
        let enough = 2 * self.buffer.len();
        while enough > KEPT_CAPACITY && self.buffer.len() < enough {
            let Ok(count) = timeout(STALL_POLL_INTERVAL, self.peer.receive()).await else { break };
            self.received += count? as u64;
            self.take_input(done)?;
        }
        Ok(())
    }

    async fn check_link(&mut self) -> io::Result<()> {
        let link = self.link;
        link.with(|store| {
            self.note_traffic(store);
            let this = &store.server.replication;
            let silence =
                this.role().upstream().expect("the server is a replica").last_heard.elapsed();
            match silence.as_secs() > store.server.config.repl_timeout {
                _ if this.history().is_empty() => {
                    Err(io::Error::other("the data here has been changed"))
                }
                true => Err(io::Error::other("it has been silent for repl-timeout")),
                false => Ok(()),
            }
        })??;
        self.acknowledge(false).await
    }

    async fn acknowledge_if_due(&mut self) -> io::Result<()> {
        match self.last_ack {
            Some((_, then)) if then.elapsed() < ACK_INTERVAL => Ok(()),
            _ => self.acknowledge(false).await,
        }
    }

    /// Sends an acknowledgement if the offsets have changed. If the replica `was_asked` for one, it is
    /// always sent, and the log is synced at once.
    async fn acknowledge(&mut self, was_asked: bool) -> io::Result<()> {
        let ack = self.link.with(|store| {
            let (server, offset) = (&store.server, store.server.stream.offset());
            let upstream = server.replication.role().upstream().expect("the server is a replica");
            let synced = server.persistence.synced().map(CommitPoint::progress);
            let reached = synced.as_ref().map(|synced| synced.reached().min(offset));
            if was_asked || upstream.is_sync_awaited {
                self.pending_sync = offset;
            }
            let is_due = synced.is_some_and(|synced| {
                synced.fault().is_none() && synced.reached() < self.pending_sync
            });
            let point =
                is_due.then(|| server.persistence.request_sync(self.pending_sync)).flatten();
            self.awaited = point.zip(reached.map(|reached| Offset(reached.0 + 1)));
            if upstream.source.epoch.is_none() {
                return Ack(offset, reached);
            }
            // The data is in memory only, so no election would count it.
            if server.persistence.is_unsaved_copy() {
                return Ack(Offset(0), reached);
            }
            let logged = server.replication.logged();
            let held = logged.reached().min(offset).max(reached.unwrap_or_default());
            let is_wanted = upstream.is_awaited || held < self.pending_sync;
            let comes_first = !upstream.is_sync_awaited || self.awaited.is_none();
            if held < offset && is_wanted && comes_first && logged.progress().fault().is_none() {
                self.awaited = Some((logged.clone(), Offset(held.0 + 1)));
            }
            Ack(held, reached)
        })?;
        // What is only applied can wait for the acknowledgement that the next sync brings.
        let is_syncing = self.awaited.is_some() && self.link.source.epoch.is_none();
        let is_known = |(last, then): (Ack, Instant)| match is_syncing {
            true => last.1 == ack.1 && then.elapsed() < ACK_INTERVAL,
            false => last == ack && then.elapsed() < IDLE_ACK_INTERVAL,
        };
        if !was_asked && self.last_ack.is_some_and(is_known) {
            return Ok(());
        }
        self.last_ack = Some((ack, Instant::now()));
        let (applied, synced) = (ack.0.to_string(), ack.1.unwrap_or_default().to_string());
        let command = ["REPLCONF", "ACK", &applied, "FACK", &synced];
        self.peer.send(&command[..if ack.1.is_some() { 5 } else { 3 }]).await
    }
}
