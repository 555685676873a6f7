//! Serves one replica's connection: sends a snapshot if the replica needs one, then sends the stream
//! and reads the acknowledgements.
//!
//! A replica is sent only what this server has written to its log, so it is never ahead of a primary
//! whose process was killed. Only an engine that writes wait for is sent what has yet to be synced.

use super::catch_up::CatchUp;
use super::outbox::{Outbox, dropped, reached_past};
use super::overflow::CHUNK_SIZE;
use super::snapshot_queue::SnapshotQueue;
use crate::session::{Handshake, SessionId};
use crate::state::persistence::ExportReader;
use crate::state::replication::{Replica, SyncPlan};
use crate::state::{Engine, MarkedSnapshot, until};
use crate::tasks::markers::snapshot_at_marker;
use crate::tasks::replication::spool::Spool;
use crate::transport::{DetachedConnection, Resync, Transport, within};
use durablestore_base::Offset;
use durablestore_base::number::parse_u64;
use durablestore_base::resp::{Args, Limits, Requests};
use durablestore_storage::commit::{History, StreamPosition, random_id};
use std::io;
use std::pin::pin;
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt, ReadHalf, WriteHalf};
use tokio::time::timeout;

const KEEP_ALIVE_INTERVAL: Duration = Duration::from_secs(1);
/// A replica sends only short commands.
const ACK_LIMITS: Limits = Limits { max_bulk_len: 1024, authenticated: false };

pub async fn send_to_replica(
    engine: &Engine,
    id: SessionId,
    socket: DetachedConnection,
    plan: SyncPlan,
) -> io::Result<()> {
    let (input, output) = tokio::io::split(socket.stream);
    let write_timeout = Duration::from_secs(engine.lock_allowing_busy().server.config.repl_timeout);
    let mut sender = Sender { engine, id, output, write_timeout };
    let sending = async {
        sender.write(&socket.unsent).await?;
        sender.run(plan).await
    };
    tokio::select! {
        ended = sending => ended,
        ended = listen(engine, id, input, socket.unread) => ended,
    }
}

struct Sender<'a> {
    engine: &'a Engine,
    id: SessionId,
    output: WriteHalf<Box<dyn Transport>>,
    write_timeout: Duration,
}

impl Sender<'_> {
    async fn run(&mut self, plan: SyncPlan) -> io::Result<()> {
        let SyncPlan { handshake, is_psync, takes_commits, resumes } = plan;
        let (engine, id) = (self.engine, self.id);
        let limit = if takes_commits { &engine.commit } else { &engine.logged };
        let announce = |word: &str, history: &History, offset: Option<Offset>| {
            let mut words = vec![word.to_owned()];
            words.extend(history.current().map(|era| era.id.clone()));
            words.extend(offset.map(|offset| offset.to_string()));
            words.extend(handshake.takes_history.then(|| history.to_string()));
            if handshake.takes_frames {
                let committed = engine.lock_allowing_busy().server.commit_for_replicas();
                words.push(format!("{}{committed}", Resync::FRAMES));
            }
            format!("+{}\r\n", words.join(" "))
        };
        if let Some((history, offset)) = resumes {
            let mut missed = CatchUp::new(self.engine, self.id, limit.clone(), offset);
            let mut first = missed.next();
            while first.as_ref().is_ok_and(|piece| piece.as_ref().is_some_and(Vec::is_empty)) {
                self.write(b"\n").await?;
                first = missed.next();
            }
            match first {
                Ok(mut piece) => {
                    self.write(announce("CONTINUE", &history, None).as_bytes()).await?;
                    while let Some(bytes) = piece {
                        self.write(&bytes).await?;
                        piece = missed.next()?;
                    }
                    let outbox = Outbox::new(self.engine, self.id, limit.clone(), missed.offset());
                    return self.send_stream(outbox).await;
                }
                Err(error) => {
                    tracing::warn!("A full sync is needed, since {error}");
                    with_replica(self.engine, self.id, Replica::fall_back_to_snapshot)?;
                }
            }
        }
        let begun = async {
            let offer = until(engine, &engine.notifiers.role, |store| store.snapshot_for(id)).await;
            reached_past(limit, offer.0.offset).await;
            offer
        };
        let (place, snapshot) = match &handshake.marked_backup {
            Some(backup) => self.announce_marker(backup).await?,
            None => self.keeping_alive(begun).await?,
        };
        if is_psync {
            self.write(announce("FULLRESYNC", &place.history, Some(place.offset)).as_bytes())
                .await?;
        }
        if handshake.wants_only_snapshot {
            self.send_snapshot(snapshot, &handshake).await?;
            self.output.shutdown().await?;
            if handshake.keeps_alive {
                with_replica(engine, id, Replica::mark_online)?;
                std::future::pending::<()>().await;
            }
            return Ok(());
        }
        let mut outbox = Outbox::new(engine, id, limit.clone(), place.offset);
        outbox.during(self.send_snapshot(snapshot, &handshake)).await?;
        with_replica(engine, id, |replica| {
            replica.mark_online();
            replica.note_heard();
        })?;
        if handshake.takes_end_mark {
            // A replica looks for the end mark only at the end of what it has read, so nothing may
            // follow the mark until the replica has acknowledged.
            let loaded = until(engine, &engine.notifiers.acks, |store| {
                store.server.replication.replicas().get(id)?.acked().map(Ok)
            });
            outbox.during(loaded).await?;
        }
        self.send_stream(outbox).await
    }

    /// Waits for the marker of a cluster's backup, and sends it ahead of the reply to `PSYNC`.
    async fn announce_marker(
        &mut self,
        backup: &str,
    ) -> io::Result<(StreamPosition, ExportReader)> {
        let engine = self.engine;
        match self.keeping_alive(snapshot_at_marker(engine, backup)).await? {
            Ok(MarkedSnapshot { marker, position, data }) => {
                self.keeping_alive(reached_past(&engine.logged, position.offset)).await?;
                self.write(format!("+{}\r\n", serde_json::to_string(&marker)?).as_bytes()).await?;
                Ok((position, data))
            }
            Err(error) => self.write(format!("-ERR {error}\r\n").as_bytes()).await.and(Err(error)),
        }
    }

    async fn send_snapshot(&mut self, snapshot: ExportReader, to: &Handshake) -> io::Result<()> {
        match to.takes_end_mark {
            true => self.send_marked(snapshot).await,
            false => self.send_measured(snapshot).await,
        }
    }

    async fn send_marked(&mut self, snapshot: ExportReader) -> io::Result<()> {
        let mark = random_id();
        let engine = self.engine;
        let mut snapshot = SnapshotQueue::new(snapshot, &engine.lock_allowing_busy().server.config);
        // No empty line may follow the heading, so the wait for the first chunk comes before it.
        let mut chunk = self.keeping_alive(snapshot.next()).await??;
        self.write(format!("$EOF:{mark}\r\n").as_bytes()).await?;
        while let Some(bytes) = chunk {
            snapshot.during(engine, self.write(&bytes)).await?;
            chunk = snapshot.next().await?;
        }
        self.write(mark.as_bytes()).await
    }

    async fn send_measured(&mut self, mut snapshot: ExportReader) -> io::Result<()> {
        let dir = self.engine.lock_allowing_busy().server.config.dir.clone();
        let mut spool = Spool::create(&self.engine.disk, &dir)?;
        let spooled = async {
            while let Some(chunk) = snapshot.next().await? {
                spool.append(&chunk)?;
            }
            io::Result::Ok(())
        };
        self.keeping_alive(spooled).await??;
        self.write(format!("${}\r\n", spool.size).as_bytes()).await?;
        let (mut buffer, mut position) = (vec![0; CHUNK_SIZE], 0);
        while let count @ 1.. = spool.read_at(&mut buffer, position)? {
            self.write(&buffer[..count]).await?;
            position += count as u64;
        }
        Ok(())
    }

    async fn send_stream(&mut self, mut outbox: Outbox<'_>) -> io::Result<()> {
        let mut bytes = Vec::new();
        loop {
            outbox.next(&mut bytes).await?;
            // No timeout is needed: a replica that does not read is dropped by `repl-timeout` or by its
            // output buffer limit.
            outbox.during(self.output.write_all(&bytes)).await?;
            outbox.during(self.output.flush()).await?;
        }
    }

    async fn keeping_alive<T>(&mut self, work: impl Future<Output = T>) -> io::Result<T> {
        let mut work = pin!(work);
        loop {
            match timeout(KEEP_ALIVE_INTERVAL, &mut work).await {
                Ok(done) => return Ok(done),
                Err(_) => self.write(b"\n").await?,
            }
        }
    }

    async fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        let (engine, id, write_timeout) = (self.engine, self.id, self.write_timeout);
        let mut writing = pin!(async {
            self.output.write_all(bytes).await?;
            self.output.flush().await
        });
        // A backup reads only as fast as its bucket accepts data, and sends keep-alives meanwhile.
        let is_waiting_for_bucket = || {
            let store = engine.lock_allowing_busy();
            store
                .server
                .replication
                .replicas()
                .get(id)
                .is_some_and(|it| it.is_backup() && it.lag() < write_timeout.as_secs())
        };
        loop {
            match within(write_timeout, &mut writing).await {
                Err(error)
                    if error.kind() == io::ErrorKind::TimedOut && is_waiting_for_bucket() => {}
                written => return written,
            }
        }
    }
}

async fn listen(
    engine: &Engine,
    id: SessionId,
    mut input: ReadHalf<Box<dyn Transport>>,
    unread: Vec<u8>,
) -> io::Result<()> {
    let mut requests = Requests::default();
    requests.receive().extend(unread);
    loop {
        let mut latest = None;
        loop {
            requests.parse(ACK_LIMITS).map_err(io::Error::other)?;
            let Some(command) = requests.front() else { break };
            latest = read_ack(command).or(latest);
            requests.pop_front();
        }
        {
            let server = &mut engine.lock_allowing_busy().server;
            let replica = server.replication.replicas_mut().get_mut(id).ok_or_else(dropped)?;
            replica.note_heard();
            if let Some((acked, synced)) = latest {
                server.record_ack(id, acked, synced);
            }
        }
        if input.read_buf(requests.receive()).await? == 0 {
            return Ok(());
        }
    }
}

/// `REPLCONF ACK offset [FACK offset]`.
fn read_ack(command: Args) -> Option<(Offset, Option<Offset>)> {
    let offset = |word: &[u8]| {
        let (_, value) =
            command.from(1).pairs().find(|(name, _)| name.eq_ignore_ascii_case(word))?;
        parse_u64(value).map(Offset)
    };
    Some((
        offset(b"ack").filter(|_| command.at(0).eq_ignore_ascii_case(b"replconf"))?,
        offset(b"fack"),
    ))
}

fn with_replica(
    engine: &Engine,
    id: SessionId,
    change: impl FnOnce(&mut Replica),
) -> io::Result<()> {
    engine
        .lock_allowing_busy()
        .server
        .replication
        .replicas_mut()
        .get_mut(id)
        .map(change)
        .ok_or_else(dropped)
}
