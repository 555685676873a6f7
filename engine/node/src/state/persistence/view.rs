//! The point in time of a snapshot, and the form in which it is to be written.

use crate::state::Server;
use durablestore_base::time::UnixMillis;
use durablestore_config::MaxmemoryPolicy;
use durablestore_data::keyspace::{DatabaseSize, Digest, Keyspace, Usage};
use durablestore_storage::aof::{BaseFormat, FileId};
use durablestore_storage::commit::StreamPosition;
use durablestore_storage::rdb::{self, Version};
use std::sync::Arc;

/// What a snapshot holds besides its keys, taken at the same instant.
pub struct SnapshotView {
    pub now: UnixMillis,
    pub version: Version,
    pub sizes: Vec<(usize, DatabaseSize)>,
    pub libraries: Vec<Arc<[u8]>>,
    /// Set under an LRU or LFU policy, so that the keys' usage survives a restart.
    pub usage: Option<Usage>,
    pub place: Option<StreamPosition>,
    /// The live INCR file, for a dump that is taken while the log is on.
    pub incr: Option<FileId>,
    /// The digest of the keys written so far, if the RDB data is to end with a digest.
    pub digest: Option<Digest>,
    /// A shard's state.
    pub shard: Option<Vec<u8>>,
}

impl SnapshotView {
    /// Begins the keyspace's snapshot.
    pub fn begin(keyspace: &mut Keyspace, server: &Server) -> Self {
        keyspace.begin_snapshot();
        let by_recency = matches!(
            server.config.maxmemory_policy,
            MaxmemoryPolicy::AllKeysLru | MaxmemoryPolicy::VolatileLru
        );
        Self {
            now: UnixMillis::now(),
            version: keyspace.oldest_redis().into(),
            sizes: keyspace.sizes().collect(),
            libraries: server
                .scripts
                .libraries()
                .iter()
                .map(|library| library.source.clone())
                .collect(),
            usage: (by_recency || keyspace.usage.by_frequency).then_some(keyspace.usage),
            place: server.stream_position(),
            incr: None,
            shard: server.shard.as_ref().and_then(|shard| shard.saved_state()),
            digest: (server.persistence.sealing > 0).then(Digest::default),
        }
    }

    pub fn with_libraries(&self, digest: Digest) -> Digest {
        self.libraries.iter().fold(digest, |digest, code| digest.with_library(code))
    }

    pub fn key_count(&self) -> u64 {
        self.sizes.iter().map(|(_, size)| size.keys as u64).sum()
    }
}

#[derive(Clone, Copy)]
pub enum SnapshotFormat {
    Snapshot(rdb::Options),
    Base {
        format: BaseFormat,
        compress: bool,
        timestamp: bool,
    },
    /// The commands that rebuild the keys of database 0, with nothing around them.
    BareCommands,
    Digest,
}
