//! What kind of command one is: its flags, and its ACL categories.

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
    /// It may use more memory, so it is refused past `maxmemory`.
    DenyOom = "denyoom",
    Admin = "admin",
    PubSub = "pubsub",
    NoScript = "noscript",
    Blocking = "blocking",
    /// It needs no data, so it runs while data is loading.
    Loading = "loading",
    Stale = "stale",
    SkipMonitor = "skip_monitor",
    SkipSlowlog = "skip_slowlog",
    Fast = "fast",
    NoAuth = "no_auth",
    /// It is no write command, yet it may have effects, so a pause of writes holds it.
    MayWrite = "may_replicate",
    NoMandatoryKeys = "no_mandatory_keys",
    NoMulti = "no_multi",
    AllowBusy = "allow_busy",

    // Redis does not have the flags from here on, and `COMMAND` leaves them out.
    /// It runs at once between `MULTI` and `EXEC`.
    Unqueued = "unqueued",
    /// It opens or closes a transaction. A replay skips it, because it is given whole transactions.
    Delimiter = "delimiter",
    /// It runs the queued commands, and so is admitted by their flags.
    RunsQueue = "runs_queue",
    /// Its first argument is the source of a script to run.
    RunsSource = "runs_source",
    /// Its first argument is the SHA-1 of a script to run.
    RunsSha = "runs_sha",
    /// Its first argument is the name of a function to run.
    RunsFunction = "runs_function",
    /// It is answered however long a script runs, so that the server is not taken for dead.
    BesideScript = "beside_script",
    /// Kubernetes probes with it, so an instance of a store treats it as `BesideScript`. A plain
    /// server does not, because `BUSY` in reply to it is how Sentinel notices a stuck script.
    Probe = "probe",
    /// A RESP2 client may send it while subscribed.
    WhileSubscribed = "while_subscribed",
    /// It is refused unless `enable-debug-command` allows it.
    Debugging = "debugging",
    /// It concerns the connection or the instance and not the data, so a replica does not relay it.
    /// The same holds for every `Admin` command.
    Local = "local",
    /// A replica relays it to the primary even if it is `Local` or `Admin`.
    AtPrimary = "at_primary",
    /// The operator or another instance controls the store with it. Neither `CLIENT PAUSE` nor a
    /// lost lease holds it, because it may be what renews the lease.
    Control = "control",
    /// It does not use up a `CLIENT CACHING`, which holds for the next other command.
    KeepsCaching = "keeps_caching",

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
    /// Whether `COMMAND` lists it.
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
