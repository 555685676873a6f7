//! A full sync: the snapshot goes to a file and is verified whole before the old data is touched.
//! Old data that the primary may lack is set aside first.

use super::PrimaryLink;
use crate::state::Store;
use crate::state::replication::LinkState;
use crate::tasks::persistence::inventory::verify_snapshot;
use crate::tasks::persistence::{self, AsideReason};
use crate::tasks::replication::spool::Spool;
use crate::tasks::replication::uncommitted_file::note_uncommitted_writes;
use crate::transport::{PeerClient, RdbTransfer};
use durablestore_base::Offset;
use durablestore_storage::commit::{History, StreamPosition};
use std::io;
use std::time::Duration;
use tokio::task::{JoinHandle, spawn_blocking};

const KEEP_ALIVE_INTERVAL: Duration = Duration::from_secs(1);
const WRITE_SIZE: usize = 1 << 20;

/// What to set aside.
enum Aside {
    Everything(AsideReason),
    /// This many bytes at the end of the stream, whose writes were never acknowledged to a client.
    Tail(u64),
}

impl PrimaryLink {
    pub(super) async fn full_sync(
        &self,
        peer: &mut PeerClient,
        history: History,
        offset: Offset,
        committed: Option<Offset>,
    ) -> io::Result<()> {
        self.update(|upstream| upstream.state = LinkState::Syncing)?;
        let loss = self.with(|store| self.check_divergence(store, &history, offset))??;
        let spool = self.download(peer).await?;
        let disk = self.engine.disk.clone();
        let verifying = spawn_blocking(move || (verify_snapshot(&*disk, &spool.path), spool));
        let (verdict, spool) = keeping_alive(peer, verifying).await?;
        let needed = verdict
            .map_err(|error| {
                io::Error::other(format!("its snapshot is of no use: {}", error.cause()))
            })?
            .databases;
        let databases = self.with(|store| store.keyspace.database_count())?;
        if needed > databases {
            return Err(io::Error::other(format!(
                "its data needs {needed} databases, and the setting 'databases' is {databases}"
            )));
        }
        if let Some(aside) = loss {
            self.set_aside(peer, aside).await?;
        }
        if committed.is_some_and(|committed| committed < offset) {
            note_uncommitted_writes(&self.engine)?;
        }
        let begin = |store: &mut Store| {
            persistence::begin_replacing(store).map_err(io::Error::other)?;
            store.server.drop_replicas();
            io::Result::Ok(store.server.drop_uncommitted_replies(committed.is_some()))
        };
        let old_commit = self.if_following(&mut self.engine.lock(), begin)??;
        let (engine, position) =
            (self.engine.clone(), StreamPosition { history, offset, db: 0, second: 0 });
        let replacing =
            spawn_blocking(move || persistence::replace_data(&engine, &spool.path, position));
        let replaced = keeping_alive(peer, replacing).await?;
        replaced
            .inspect_err(|_| drop(self.with(|store| store.server.set_primary_commit(old_commit))))
    }

    async fn set_aside(&self, peer: &mut PeerClient, aside: Aside) -> io::Result<()> {
        let engine = self.engine.clone();
        let saving = spawn_blocking(move || match aside {
            Aside::Everything(reason) => persistence::set_data_aside(&engine, reason),
            Aside::Tail(bytes) => persistence::set_tail_aside(&engine, bytes),
        });
        let path = keeping_alive(peer, saving).await?.map_err(|error| {
            io::Error::other(format!(
                "it may lack the data here, which cannot be set aside: {error}"
            ))
        })?;
        tracing::warn!(
            "The primary may lack data that this server holds. Before the full sync replaces that \
             data, it is set aside in {}",
            path.display()
        );
        Ok(())
    }

    /// What must be set aside, if the primary may lack some of this server's data. Fails if this server
    /// is an instance of a store and may not drop that data.
    fn check_divergence(
        &self,
        store: &mut Store,
        theirs: &History,
        their_offset: Offset,
    ) -> io::Result<Option<Aside>> {
        let has_data = store.has_data();
        let is_unsaved_copy = store.server.persistence.is_unsaved_copy();
        let (own, server) = (store.server.position(&store.keyspace), &mut store.server);
        let (this, offset) = (&server.replication, server.stream.offset());
        let is_prefix = offset <= their_offset
            && this.history().id_at(offset).is_some_and(|id| theirs.includes(id, offset));
        let shared = this.history().shared_with(theirs, offset.min(their_offset));
        let has_more = has_data
            && !is_unsaved_copy
            && shared.is_none_or(|end| end < server.stream.last_effect());
        let unrelated = has_more.then_some(Aside::Everything(AsideReason::Unrelated));
        // The source was promoted by force, and never got this store's last writes.
        if has_more && server.ends_in_own_marker() {
            return Ok(Some(Aside::Everything(AsideReason::Diverged)));
        }
        let Some(membership) = this.membership().filter(|_| self.source.epoch.is_some()) else {
            // A power cut has cost the primary only writes that it had sent ahead of its own sync.
            let committed = this.role().upstream().expect("the server is a replica").committed;
            let committed = committed.max(server.commit.reached());
            let is_ahead = |shared: &Offset| (Offset(1)..=*shared).contains(&committed);
            let tail = shared.filter(is_ahead).filter(|_| has_more && server.config.appendonly);
            return Ok(tail.map(|shared| Aside::Tail(offset.0 - shared.0)).or(unrelated));
        };
        let diverged = match shared.filter(|_| membership.is_superseded()) {
            Some(shared) => Aside::Tail(offset.0 - shared.0),
            None => Aside::Everything(AsideReason::Diverged),
        };
        let standby = this.role().upstream().and_then(|upstream| upstream.standby);
        let is_ahead = !is_prefix
            && !standby.is_some_and(|standby| standby.is_following)
            && own.is_some_and(|own| !membership.instance().may_diverge_from(own));
        let is_new = this.history().is_empty();
        server.replication.upstream_mut().expect("the server is a replica").is_ahead = is_ahead;
        if is_ahead {
            return Err(io::Error::other("it has lost writes that this instance holds"));
        }
        // A store with no log has chosen to lose such writes.
        Ok(match server.config.appendonly {
            _ if is_prefix => None,
            true if is_new => unrelated,
            has_log => (has_log && has_more && offset > Offset(0)).then_some(diverged),
        })
    }

    async fn download(&self, peer: &mut PeerClient) -> io::Result<Spool> {
        let mut transfer = RdbTransfer::begin(peer).await?;
        let mut spool =
            Spool::create(&self.engine.disk, &self.with(|store| store.server.config.dir.clone())?)?;
        let mut gathered = Vec::new();
        while let Some(chunk) = transfer.next(peer).await? {
            self.update(|upstream| upstream.received_bytes += chunk.len() as u64)?;
            gathered.extend(chunk);
            if gathered.len() >= WRITE_SIZE {
                spool.append(&gathered)?;
                gathered.clear();
            }
        }
        spool.append(&gathered).map(|()| spool)
    }
}

/// Awaits `work`, and meanwhile sends keep-alives to the primary. The work runs to its end even if the
/// link fails.
async fn keeping_alive<T>(peer: &mut PeerClient, mut work: JoinHandle<T>) -> io::Result<T> {
    loop {
        match tokio::time::timeout(KEEP_ALIVE_INTERVAL, &mut work).await {
            Ok(done) => return Ok(done?),
            Err(_) => drop(peer.send_bytes(b"\n").await),
        }
    }
}
