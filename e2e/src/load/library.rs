//! The client libraries that have a load program, and how each program is started.

use std::process::Command;

use super::tally::{COUNTERS, SHARD_STREAM, STREAMS};

const CLIENTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../engine/tests/clients");
const GO_PROGRAM: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/bin/load");

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Library {
    RedisPy,
    /// `redis.from_url` gives a client that never retries, unlike `redis.Redis`.
    RedisPyFromUrl,
    GoRedis,
    Ioredis,
    NodeRedis,
    Lettuce,
    /// A job queue, whose only tasks are `push` and `pop`.
    BullMq,
}

impl Library {
    /// This starts a JVM, so it is only for the tests of upgrades.
    pub const ALL: [Self; 7] = [
        Self::RedisPy,
        Self::RedisPyFromUrl,
        Self::GoRedis,
        Self::Ioredis,
        Self::NodeRedis,
        Self::Lettuce,
        Self::BullMq,
    ];
    /// Libraries that send a command again by themselves, and so fail none with the last release either.
    pub const RECONNECTING: [Self; 3] = [Self::RedisPy, Self::GoRedis, Self::Ioredis];
    /// The same, and one that never does.
    pub const MIXED: [Self; 4] =
        [Self::RedisPy, Self::RedisPyFromUrl, Self::GoRedis, Self::Ioredis];
    /// The libraries whose programs have a cluster mode. This starts a JVM.
    pub const CLUSTERED: [Self; 4] = [Self::RedisPy, Self::GoRedis, Self::Ioredis, Self::Lettuce];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::RedisPy => "redis-py",
            Self::RedisPyFromUrl => "redis-py-from-url",
            Self::GoRedis => "go-redis",
            Self::Ioredis => "ioredis",
            Self::NodeRedis => "node-redis",
            Self::Lettuce => "lettuce",
            Self::BullMq => "bullmq",
        }
    }

    /// The tasks that are served all the time.
    pub(super) fn tasks(self, in_cluster: bool) -> Vec<&'static str> {
        let usual = COUNTERS.map(|(task, _)| task).into_iter().chain(STREAMS);
        // Lettuce's cluster client has no transactions.
        let is_offered = |task: &&str| (self, *task) != (Self::Lettuce, "transaction");
        match self {
            Self::BullMq => vec!["push", "pop"],
            _ if in_cluster => usual.chain(SHARD_STREAM).filter(is_offered).collect(),
            _ => usual.collect(),
        }
    }

    pub(super) fn has_waiter(self) -> bool {
        self != Self::BullMq
    }

    pub(super) fn command(self) -> Command {
        let (python, jvm) = (format!("{CLIENTS}/.venv/bin/python"), format!("{CLIENTS}/jvm"));
        let (program, arguments) = match self {
            Self::RedisPy => (&*python, &["load/redis_py_load.py"][..]),
            Self::RedisPyFromUrl => (&*python, &["load/redis_py_load.py", "--from-url"][..]),
            Self::GoRedis => (GO_PROGRAM, &[][..]),
            Self::Ioredis => ("node", &["load/ioredis.mjs"][..]),
            Self::NodeRedis => ("node", &["load/node_redis.mjs"][..]),
            Self::Lettuce => (&*jvm, &["LettuceLoad"][..]),
            Self::BullMq => ("node", &["load/bullmq.mjs"][..]),
        };
        let mut command = Command::new(program);
        command.args(arguments).arg(self.name()).current_dir(CLIENTS);
        command
    }
}
