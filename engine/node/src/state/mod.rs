//! All of a running engine's state, behind one lock.
//!
//! Commands run one at a time against the [`Store`], which makes transactions and scripts atomic.
//! Nothing in this module waits for a disk or a socket, with the exceptions that `reconfigure.rs` names.

mod access;
pub mod backups;
mod blocking;
mod busy_script;
mod client_info;
mod clients;
mod command_log;
mod configured_role;
mod contention;
mod endpoints;
mod engine;
mod eviction;
mod expiry;
mod hot_keys;
mod latencies;
mod lifecycle;
mod markers;
pub mod persistence;
mod process;
mod reconfigure;
pub mod replication;
mod report;
pub mod scripts;
mod seals;
pub mod shard;
mod stats;
mod units;
mod upkeep;

pub use access::UsersFile;
pub use command_log::{CommandLog, Cost, without_secrets};
pub use endpoints::{Endpoints, Listen};
pub use engine::{Engine, until};
pub use eviction::{MEMORY_POLL_INTERVAL, Room};
pub use hot_keys::{HotKeys, Ranking};
pub use latencies::Spikes;
pub use lifecycle::{Pause, Phase};
pub use markers::MarkedSnapshot;
pub use process::Process;
pub use reconfigure::apply_settings;
pub use report::InfoFields;
pub use seals::{SealStatus, Seals};
pub use stats::{CommandStats, Counter, Stats};
pub use upkeep::Upkeep;

use crate::acl::{AclLog, Users};
use crate::notify::{Broker, Monitors, Tracking};
use crate::session::{Sessions, Waiters};
use backups::Backups;
use busy_script::BusyScriptGate;
use durablestore_base::command::{CommandTable, Renames};
use durablestore_base::time::UnixMillis;
use durablestore_config::Config;
use durablestore_data::keyspace::{ExpiredKeys, Keyspace};
use durablestore_storage::commit::{CommitPoint, Effects, Gate, Propagation};
use lifecycle::Lifecycle;
use persistence::Persistence;
use replication::Replication;
use scripts::Scripts;
use std::sync::Arc;

/// Everything behind the lock: the keys, and the rest of the server.
pub struct Store {
    pub keyspace: Keyspace,
    pub server: Server,
    pub(crate) propagation: Propagation,
}

/// All state but the keys. `Server` only gathers the parts, and each part keeps its own invariant.
/// The methods of `Server` are the steps that involve several parts.
pub struct Server {
    pub config: Config,
    pub commands: &'static CommandTable,
    pub renames: Renames,
    pub process: Process,
    pub endpoints: Endpoints,
    pub upkeep: Upkeep,
    lifecycle: Lifecycle,

    pub sessions: Sessions,
    pub waiters: Waiters,
    pub broker: Broker,
    pub tracking: Tracking,
    pub monitors: Monitors,

    pub users: Users,
    pub users_file: UsersFile,
    pub acl_log: AclLog,

    pub scripts: Scripts,
    busy_gate: Arc<BusyScriptGate>,

    /// The end of the stream of effects, before it is handed to the log writer and the replicas.
    pub stream: Effects,
    pub commit: CommitPoint,
    pub persistence: Persistence,
    pub replication: Replication,
    pub backups: Backups,
    pub markers: markers::Markers,
    /// Set for an instance of a shard.
    pub shard: Option<Box<shard::Sharding>>,

    pub stats: Stats,
    pub command_logs: command_log::CommandLogs,
    pub latencies: latencies::Latencies,
    /// The latest run of `HOTKEYS`, until it is reset.
    pub hot_keys: Option<Box<HotKeys>>,
}

impl Store {
    /// An empty store, in the loading phase.
    pub fn new(config: Config, commands: &'static CommandTable) -> Self {
        let gate = Arc::<Gate>::default();
        Self {
            keyspace: Keyspace::new(&config),
            server: Server {
                commands,
                renames: Renames::default(),
                endpoints: Endpoints::default(),
                upkeep: Upkeep::default(),
                lifecycle: Lifecycle::loading(),
                sessions: match config.instance_name.is_empty() {
                    true => Sessions::default(),
                    false => Sessions::with_random_ids(),
                },
                waiters: Waiters::default(),
                broker: Broker::default(),
                tracking: Tracking::default(),
                monitors: Monitors::default(),
                users: Users::new(commands, &config),
                users_file: UsersFile::default(),
                acl_log: Default::default(),
                scripts: Scripts::default(),
                busy_gate: Arc::default(),
                stream: Effects::default(),
                commit: gate.committed().clone(),
                persistence: Persistence::new(&config, gate.clone()),
                replication: Replication::new(gate),
                backups: Backups::default(),
                markers: Default::default(),
                shard: (!config.shard_id.is_empty())
                    .then(|| Box::new(shard::Sharding::new(&config.shard_id))),
                stats: Stats::default(),
                command_logs: Default::default(),
                latencies: Default::default(),
                hot_keys: None,
                process: Process::starting(None),
                config,
            },
            propagation: Propagation::default(),
        }
    }

    /// Whether the caller shares the store with a busy script. If so, it must not change the
    /// store's time or its keys.
    #[inline]
    pub fn is_script_busy(&self) -> bool {
        self.server.scripts.busy().is_some()
    }

    /// Sets the instant at which the next command takes place.
    #[inline]
    pub fn set_time(&mut self, now: UnixMillis) {
        if self.is_script_busy() {
            return;
        }
        if self.server.pause().is_some_and(|pause| pause.until <= now) {
            self.server.unpause();
        }
        self.keyspace.now = now;
        let marks_time =
            self.server.config.repl_timestamps || self.server.backups.has_served_a_standby;
        self.server.stream.second = if marks_time { now.seconds() } else { 0 };
        self.keyspace.on_expired =
            if self.server.may_expire_or_evict() { ExpiredKeys::Delete } else { ExpiredKeys::Hide };
    }

    /// Hands the effects so far to the log writer. Call this after running commands and before
    /// unlocking.
    pub fn flush_effects(&mut self) {
        self.server.flush_stream();
        self.keyspace.forget_committed(self.server.commit.reached());
    }
}

impl Server {
    /// What `CONFIG REWRITE` writes.
    pub fn settings_to_save(&self) -> Config {
        let mut config = self.config.clone();
        if config.aclfile.is_empty() {
            // A `user` line for the default user would override `requirepass`, so write one only if
            // that user differs from what `requirepass` implies.
            let implied = Users::new(self.commands, &config).default_user().declaration();
            config.users = self
                .users
                .iter()
                .map(|user| user.declaration())
                .filter(|words| *words != implied)
                .collect();
        }
        config
    }

    /// Whether the server may add a write to the stream that no client asked for, such as an
    /// expiry.
    #[inline]
    pub fn may_expire_or_evict(&self) -> bool {
        self.pause().is_none() && self.replication.may_write() && !self.replication.lacks_replicas()
    }

    /// An upper bound on the memory that is in use, is not data, and will be freed without any
    /// eviction.
    pub fn transient_memory(&self, keyspace: &Keyspace) -> usize {
        keyspace.held_for_snapshot()
            + durablestore_data::memory::bytes_pending()
            + self.persistence.queued_memory()
            + self.slot_export().map_or(0, shard::SlotExport::queued_memory)
            + self.shard.as_ref().map_or(0, |shard| shard.outbox.memory())
    }
}
