//! All of a running engine's state, behind one lock.
//!
//! Commands run one at a time against the [`Store`], which makes transactions and scripts atomic.
//! Nothing that can wait on a disk or a socket is done while it is locked.

mod clients;
mod contention;
mod describe;
mod report;
mod slow;
mod stats;
mod window;

pub use report::{Fields, human_bytes};
pub use slow::Spikes;
pub use stats::{CommandStats, Stats};
pub use window::Opening;

use crate::acl::{self, Users};
use crate::backup::Backups;
use crate::command::table::Renames;
use crate::disk::Space;
use crate::feed::{Broker, Monitors, Tracking};
use crate::keyspace::{Keyspace, Overdue};
use crate::log::{CommitPoint, Effects, Gate, Rewrites};
use crate::persistence::Persistence;
use crate::replication::{Bells, Replication, random_id};
use crate::script::Scripts;
use crate::server::{Listeners, Tls, UsersFile};
use crate::session::{SessionId, Sessions, Waiters};
use crate::time::UnixMillis;
use contention::try_lock_for;
use durablestore_config::Config;
use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};
use std::sync::Arc;
use std::time::Instant;
use tokio::sync::watch;
use window::{PATIENCE, Window, off_the_runtime};

/// The handle that every thread and task shares.
pub struct Engine {
    store: Mutex<Store>,
    window: Arc<Window>,
    pub commit: CommitPoint,
    pub logged: CommitPoint,
    pub bells: Arc<Bells>,
    /// Readable without the lock, so that probes are answered whatever the store is doing.
    pub phase: watch::Receiver<Phase>,
}

impl Engine {
    pub fn new(store: Store) -> Arc<Self> {
        let (commit, phase) =
            (store.server.commit.clone(), store.server.phase_watchers.subscribe());
        Arc::new(Self {
            window: store.server.window.clone(),
            logged: store.server.replication.gate.logged().clone(),
            bells: store.server.replication.bells.clone(),
            store: Mutex::new(store),
            commit,
            phase,
        })
    }

    pub fn lock(&self) -> MutexGuard<'_, Store> {
        loop {
            match try_lock_for(&self.store, PATIENCE) {
                Some(store) => return store,
                None if self.window.is_in_use() => return off_the_runtime(|| self.store.lock()),
                None => {}
            }
        }
    }

    /// Like [`Self::lock`], but also succeeds while a script is busy. Use it for sessions, links and
    /// the stream, and never to read or change keys or to give up the primary's role.
    pub fn visit(&self) -> MappedMutexGuard<'_, Store> {
        let mut locked = self.store.try_lock();
        loop {
            match locked
                .map(|store| MutexGuard::map(store, |store| store))
                .or_else(|| self.window.visit())
            {
                Some(store) => return store,
                None => locked = try_lock_for(&self.store, PATIENCE),
            }
        }
    }

    /// Like [`Self::visit`], for replying to a session that waits. If a busy script has sent that
    /// session a message, the reply must follow it, so this waits for the script.
    pub fn visit_for(&self, id: SessionId) -> MappedMutexGuard<'_, Store> {
        let mut store = self.visit();
        if store.server.sessions.mailbox(id).is_none_or(|mailbox| !mailbox.has_undelivered()) {
            return store;
        }
        drop(store);
        MutexGuard::map(self.lock(), |store| store)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// Data is being read from disk. Only commands that need none are run.
    Loading,
    Serving,
    /// The log has been closed. Connections send what has been committed, and end.
    Stopping,
}

pub struct Store {
    pub keyspace: Keyspace,
    pub server: Server,
    pub(crate) rewrites: Rewrites,
}

/// Everything but the data.
pub struct Server {
    pub config: Config,
    pub sessions: Sessions,
    pub waiters: Waiters,
    pub users: Users,
    pub users_file: UsersFile,
    pub acl_log: acl::Log,
    pub renames: Renames,
    pub tls: Option<Tls>,
    /// `None` for a store that is on no network.
    pub listeners: Option<Listeners>,
    pub broker: Broker,
    pub tracking: Tracking,
    pub monitors: Monitors,
    pub scripts: Scripts,
    pub slow_log: slow::SlowLog,
    pub latencies: slow::Latencies,
    pub log: Effects,
    pub commit: CommitPoint,
    pub persistence: Persistence,
    /// The room in the data folder, as of a moment ago.
    pub volume: Option<Space>,
    pub replication: Replication,
    pub backups: Backups,
    pub stats: Stats,
    pub pause: Option<Pause>,
    pub room: Room,
    /// The percentage of the time that defragmenting takes now.
    pub defrag_share: u32,
    /// Whether overdue keys are sought out, besides being deleted when they are looked up.
    pub active_expiry: bool,
    /// `DEBUG PAUSE-CRON` holds back the periodic work, apart from that of persistence.
    pub upkeep_paused: bool,
    pub run_id: String,
    pub started: Instant,
    pub startup_memory: usize,
    /// The path of the configuration file, if there is one.
    pub config_file: Option<std::path::PathBuf>,
    window: Arc<Window>,
    phase: Phase,
    phase_watchers: watch::Sender<Phase>,
}

/// Whether memory has room for a write, as of the start of the running command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Room {
    Enough,
    /// It will have, once more keys have been evicted.
    Evicting,
    /// It will have, once memory that is not data has come free.
    Draining,
    /// The data is past `maxmemory`, and nothing can be evicted.
    PastMaxmemory,
    AtContainerLimit,
}

/// Commands are held back, unanswered, until this ends.
#[derive(Clone, Copy, Debug)]
pub struct Pause {
    pub until: UnixMillis,
    pub writes_only: bool,
}

impl Store {
    /// An empty store, in the loading phase.
    pub fn new(config: Config) -> Self {
        let gate = Arc::<Gate>::default();
        Self {
            keyspace: Keyspace::new(&config),
            server: Server {
                sessions: match config.instance_name.is_empty() {
                    true => Sessions::default(),
                    false => Sessions::numbered_apart(),
                },
                waiters: Waiters::default(),
                users: Users::new(&config),
                users_file: UsersFile::default(),
                acl_log: Default::default(),
                renames: Renames::default(),
                tls: None,
                listeners: None,
                broker: Broker::default(),
                tracking: Tracking::default(),
                monitors: Monitors::default(),
                scripts: Scripts::default(),
                slow_log: Default::default(),
                latencies: Default::default(),
                log: Effects::default(),
                commit: gate.committed().clone(),
                persistence: Persistence::new(&config, gate.clone()),
                volume: None,
                replication: Replication::new(gate),
                backups: Backups::default(),
                stats: Stats::default(),
                pause: None,
                room: Room::Enough,
                defrag_share: 0,
                active_expiry: true,
                upkeep_paused: false,
                run_id: random_id(),
                started: Instant::now(),
                startup_memory: crate::memory::used(),
                config_file: None,
                window: Arc::default(),
                phase: Phase::Loading,
                phase_watchers: watch::Sender::new(Phase::Loading),
                config,
            },
            rewrites: Rewrites::default(),
        }
    }

    /// Whether a busy script is only lending the store. Its instant and its keys must then be left alone.
    #[inline]
    pub fn is_lent(&self) -> bool {
        self.server.scripts.busy.is_some()
    }

    /// Sets the instant at which the next command takes place.
    #[inline]
    pub fn set_time(&mut self, now: UnixMillis) {
        if self.is_lent() {
            return;
        }
        if self.server.pause.is_some_and(|pause| pause.until <= now) {
            self.server.unpause();
        }
        self.keyspace.now = now;
        self.server.log.second = if self.server.config.repl_timestamps { now.seconds() } else { 0 };
        self.keyspace.overdue =
            if self.server.may_write_unasked() { Overdue::Delete } else { Overdue::Hide };
    }

    /// Hands the effects so far to the log writer. Whoever ran commands does this before unlocking.
    pub fn flush_effects(&mut self) {
        self.server.flush_log();
        self.keyspace.forget_committed(self.server.commit.reached());
    }
}

impl Server {
    /// What `CONFIG REWRITE` writes.
    pub fn settings_to_save(&self) -> Config {
        let mut config = self.config.clone();
        if config.aclfile.is_empty() {
            // A line for the default user would override `requirepass`, so it has one only if it needs one.
            let implied = Users::new(&config).default_user().declaration();
            config.users = self
                .users
                .iter()
                .map(|user| user.declaration())
                .filter(|words| *words != implied)
                .collect();
        }
        config
    }

    /// Whether it may add to the stream what no client has asked for, such as an expiry.
    #[inline]
    pub fn may_write_unasked(&self) -> bool {
        self.pause.is_none() && self.replication.may_write() && !self.replication.lacks_replicas
    }

    /// The most memory that is in use, is not data, and will come free by itself.
    pub fn transient_memory(&self, keyspace: &Keyspace) -> usize {
        keyspace.held_for_snapshot()
            + crate::memory::bytes_pending()
            + self.persistence.queued_memory()
    }

    pub fn phase(&self) -> Phase {
        self.phase
    }

    pub fn set_phase(&mut self, phase: Phase) {
        self.phase = phase;
        self.phase_watchers.send_replace(phase);
        self.sessions.wake_all();
    }

    pub fn unpause(&mut self) {
        self.pause = None;
        self.sessions.wake_all();
    }
}
