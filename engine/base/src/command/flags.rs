//! A command's flags and its ACL categories.

macro_rules! named_variants {
    ($(#[$meta:meta])* $name:ident { $($(#[$doc:meta])* $variant:ident = $text:literal,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum $name { $($(#[$doc])* $variant,)* }

        impl $name {
            /// In the order in which Redis lists them.
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            pub fn named(name: &[u8]) -> Option<Self> {
                Self::ALL.iter().copied().find(|known| known.name().as_bytes().eq_ignore_ascii_case(name))
            }

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $text,)* }
            }
        }
    };
}

named_variants!(Flag {
    Write = "write",
    ReadOnly = "readonly",
    /// May use more memory, so it is refused past `maxmemory`.
    DenyOom = "denyoom",
    Admin = "admin",
    PubSub = "pubsub",
    NoScript = "noscript",
    Blocking = "blocking",
    /// Needs no data, so it runs while the dataset is loading.
    Loading = "loading",
    Stale = "stale",
    SkipMonitor = "skip_monitor",
    SkipSlowlog = "skip_slowlog",
    Fast = "fast",
    NoAuth = "no_auth",
    /// Not a write command, but may have effects, so `CLIENT PAUSE WRITE` holds it back.
    MayWrite = "may_replicate",
    NoMandatoryKeys = "no_mandatory_keys",
    NoMulti = "no_multi",
    AllowBusy = "allow_busy",

    // Redis does not have the flags from here on, and `COMMAND` leaves them out.
    /// Runs immediately between `MULTI` and `EXEC`, instead of being queued.
    Unqueued = "unqueued",
    /// Opens or closes a transaction. Replay skips the command, because replay is given whole
    /// transactions.
    Delimiter = "delimiter",
    /// Runs the queued commands (`EXEC`), so their flags decide whether it is admitted.
    RunsQueue = "runs_queue",
    /// The first argument is the source of a script to run.
    RunsSource = "runs_source",
    /// The first argument is the SHA-1 of a script to run.
    RunsSha = "runs_sha",
    /// The first argument is the name of a function to run.
    RunsFunction = "runs_function",
    /// Is answered even while a script is busy, so that the server is not mistaken for dead.
    RunsDuringScript = "beside_script",
    /// Kubernetes probes use this command, so an instance of a store treats it as `RunsDuringScript`. A
    /// standalone server does not, because a `BUSY` reply is how Sentinel notices a stuck script.
    Probe = "probe",
    /// A RESP2 client may send it while subscribed.
    WhileSubscribed = "while_subscribed",
    /// Is refused unless `enable-debug-command` allows it.
    Debugging = "debugging",
    /// Concerns the connection or the instance rather than the data, so it does not make a replica start
    /// to relay the connection. The same holds for every `Admin` command.
    Local = "local",
    /// A replica relays it to the primary even if it is `Local` or `Admin`.
    AtPrimary = "at_primary",
    /// The operator or another instance uses this command to control the store. Neither
    /// `CLIENT PAUSE` nor a lost lease holds it back, because it may be the command that renews the
    /// lease.
    Control = "control",
    /// Does not consume a preceding `CLIENT CACHING`, which then applies to the next command
    /// without this flag.
    KeepsCaching = "keeps_caching",
    /// Deletes every key, and so would delete a shard's hidden copy too.
    Flushes = "flushes",

});

named_variants!(Category {
    Keyspace = "keyspace",
    Read = "read",
    Write = "write",
    Set = "set",
    SortedSet = "sortedset",
    List = "list",
    Hash = "hash",
    String = "string",
    Array = "array",
    Bitmap = "bitmap",
    HyperLogLog = "hyperloglog",
    Geo = "geo",
    Stream = "stream",
    PubSub = "pubsub",
    Admin = "admin",
    Fast = "fast",
    Slow = "slow",
    Blocking = "blocking",
    Dangerous = "dangerous",
    Connection = "connection",
    Transaction = "transaction",
    Scripting = "scripting",
});

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flags(u64);

impl Flag {
    /// Whether `COMMAND` lists this flag.
    pub fn is_listed(self) -> bool {
        (self as u32) < Self::Unqueued as u32 && self != Self::MayWrite
    }
}

impl Flags {
    pub const fn of(flags: &[Flag]) -> Self {
        match flags {
            [] => Self(0),
            [first, rest @ ..] => Self(1 << *first as u32 | Self::of(rest).0),
        }
    }

    #[inline]
    pub fn contains(self, flag: Flag) -> bool {
        self.0 & 1 << flag as u32 != 0
    }

    pub const fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// The flags that a container passes on to its subcommands.
    pub(super) fn inherited(self) -> Self {
        Self(
            self.0 & Self::of(&[Flag::Local, Flag::AtPrimary, Flag::Control, Flag::KeepsCaching]).0,
        )
    }

    pub fn without(self, flag: Flag) -> Self {
        Self(self.0 & !Self::of(&[flag]).0)
    }

    /// Whether these flags put a command in the category.
    pub fn imply(self, category: Category) -> bool {
        match category {
            Category::Read => self.contains(Flag::ReadOnly),
            Category::Write => self.contains(Flag::Write),
            Category::Admin | Category::Dangerous => self.contains(Flag::Admin),
            Category::PubSub => self.contains(Flag::PubSub),
            Category::Fast => self.contains(Flag::Fast),
            Category::Slow => !self.contains(Flag::Fast),
            Category::Blocking => self.contains(Flag::Blocking),
            _ => false,
        }
    }
}
