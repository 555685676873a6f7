//! What an administrative command asks of the server's tasks, once its arguments have been checked.

use crate::state::replication::Replica;
use durablestore_roles::AddressedOrder;
use durablestore_roles::shards::{Attempt, MapOrder, SlotMap};
use serde::{Deserialize, Serialize};
use std::time::Duration;

/// The `tasks` layer carries the operation out while the client waits, and then replies.
pub enum Operation {
    Shutdown {
        options: Shutdown,
        is_script_busy: bool,
    },
    ReloadSnapshot(Reload),
    ReloadLog,
    Failover(FailoverOptions),
    ApplyOrder(Box<AddressedOrder>),
    /// `lifetime` is in seconds.
    Seal {
        name: String,
        lifetime: i64,
        keeps_stream: bool,
        /// The cluster's backup at whose marker the seal is taken.
        marked_backup: Option<String>,
    },
    Mark,
    Unseal {
        name: String,
    },
    Shard(Box<ShardOperation>),
}

pub enum ShardOperation {
    Report { known_epoch: u64 },
    AcceptMap(MapOrder),
    Import { attempt: Attempt, step: ImportStep, commands: Vec<u8> },
}

/// What the source of a move asks of its target, in the order of a move.
#[derive(Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum ImportStep {
    /// Give up any earlier copy. The map is the source's.
    Begin(SlotMap),
    /// Get ready for commands. It is repeated until it is done.
    Open,
    /// Run the commands that come with this step, which may begin and end anywhere.
    Apply,
    BeginDigest,
    ReadDigest,
    /// With no log, write a dump that has the copy. It is repeated until it is done.
    Save,
    Scripts(Scripts),
    /// Answer once no failover can take back the copy so far.
    Settle,
    /// Keep the copy, which must have this many keys, and settle that.
    Complete {
        keys: u64,
    },
    /// Serve the slots, which the source has released. The subscriptions to their shard channels come
    /// with this step.
    Acquire,
    /// To a shard with no part in the move: send clients to the target from now on.
    Witness,
}

#[derive(PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum ImportAnswer {
    Done,
    NotYet,
    Digest(String),
}

#[derive(Deserialize, Serialize)]
pub struct Scripts {
    /// Each script's source, and whether `SCRIPT LOAD` asked for it to stay cached.
    pub cached: Vec<(Vec<u8>, bool)>,
    /// The name and the source of every library, if they have changed.
    pub libraries: Option<Vec<(String, Vec<u8>)>>,
}

#[derive(Default)]
pub struct FailoverOptions {
    pub target: Option<(String, u16)>,
    pub timeout: Option<Duration>,
    /// At the timeout, switch to the target whatever it lacks.
    pub force: bool,
}

impl FailoverOptions {
    pub fn allows(&self, replica: &Replica) -> bool {
        let is_it = |(host, port): &(String, u16)| {
            replica.host().eq_ignore_ascii_case(host) && replica.port() == *port
        };
        self.target.as_ref().is_none_or(is_it)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Shutdown {
    pub save: SaveOnExit,
    /// Stop even if the data could not be made safe.
    pub force: bool,
    /// Do not wait for replicas.
    pub now: bool,
}

impl Shutdown {
    /// From the value of `shutdown-on-sigterm` or `shutdown-on-sigint`.
    pub fn from_setting(options: &[String]) -> Self {
        let has = |name| options.iter().any(|option| option == name);
        let save = match (has("save"), has("nosave")) {
            (true, _) => SaveOnExit::Yes,
            (_, true) => SaveOnExit::No,
            _ => SaveOnExit::IfConfigured,
        };
        Self { save, force: has("force"), now: has("now") }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SaveOnExit {
    #[default]
    IfConfigured,
    Yes,
    No,
}

#[derive(Clone, Copy, Debug)]
pub struct Reload {
    pub save: bool,
    pub flush: bool,
    pub merge: bool,
}
