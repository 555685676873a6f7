//! The description of one command. `H` is the type of its handler.

use super::{Category, Flag, Flags, KeyFinder, KeyUse, Keys};
use crate::resp::Args;

/// The commands of one file.
pub struct Family<H: 'static> {
    /// The group in `COMMAND DOCS`.
    pub group: &'static str,
    /// The ACL categories that all of the commands are in.
    pub categories: &'static [Category],
    pub commands: &'static [Command<H>],
}

#[derive(Clone, Copy)]
pub struct Command<H: 'static> {
    pub spec: Spec,
    /// `None` for a [container](Self::container).
    pub handler: Option<H>,
    pub subcommands: &'static [Self],
}

/// Everything that is known about a command without running it.
#[derive(Clone, Copy)]
pub struct Spec {
    pub name: &'static str,
    /// The number of arguments, its name included. A negative number is a minimum.
    pub arity: i32,
    pub summary: &'static str,
    pub flags: Flags,
    /// ACL categories besides its family's and those that follow from its flags.
    pub categories: &'static [Category],
    pub keys: &'static [Keys],
    /// Finds the keys where `keys` cannot describe them exactly.
    pub key_finder: Option<KeyFinder>,
    pub channels: Channels,
    pub databases: Databases,
    /// Tells whether the argument at an index must be hidden from `MONITOR` and the slow log.
    pub is_secret: fn(&Args, usize) -> bool,
    pub read_port: ReadPort,
    /// How the command differs from Redis 8.8, for `docs/commands.md`.
    pub difference: &'static str,
}

/// The arguments that name pub/sub channels, to which the user must have access.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Channels {
    None,
    First,
    All,
    /// Every argument is a pattern of channels.
    Patterns,
}

/// The databases that a command uses, to which the user must have access.
#[derive(Clone, Copy)]
pub enum Databases {
    /// The selected database, if the command concerns keys at all.
    Selected,
    /// The selected database, and the one named by each argument for whose index this holds.
    SelectedAnd(fn(&Args, usize) -> bool),
    /// Each argument names a database.
    Named,
    /// The first argument names the database that becomes the selected one.
    Selects,
    All,
}

/// Whether a command that writes no data may run on the read port. The read port refuses any
/// command whose effect another client could notice.
#[derive(Clone, Copy)]
pub enum ReadPort {
    UnlessAdmin,
    Allowed,
    Refused,
    /// Allowed only on a replica, for the commands that kill a script. All of a replica's scripts
    /// arrive through the read port, and no other port can reach them.
    OnReplica,
    RefusedIf(fn(&Args) -> bool),
}

impl<H: Copy> Command<H> {
    pub const fn new(name: &'static str, arity: i32, handler: H, summary: &'static str) -> Self {
        let mut command = Self::container(name, summary, &[]);
        (command.spec.arity, command.handler) = (arity, Some(handler));
        command
    }

    /// A command such as `OBJECT`, which is only a name for its subcommands. Several families may
    /// add subcommands to the same container.
    pub const fn container(
        name: &'static str,
        summary: &'static str,
        subcommands: &'static [Self],
    ) -> Self {
        let spec = Spec {
            name,
            arity: -2,
            summary,
            flags: Flags::of(&[]),
            categories: &[],
            keys: &[],
            key_finder: None,
            channels: Channels::None,
            databases: Databases::Selected,
            is_secret: |_, _| false,
            read_port: ReadPort::UnlessAdmin,
            difference: "",
        };
        Self { spec, handler: None, subcommands }
    }

    /// Adds to the flags that the command has already.
    pub const fn flags(mut self, flags: &[Flag]) -> Self {
        self.spec.flags = self.spec.flags.union(Flags::of(flags));
        self
    }

    pub const fn categories(mut self, categories: &'static [Category]) -> Self {
        self.spec.categories = categories;
        self
    }

    pub const fn keys(mut self, keys: &'static [Keys]) -> Self {
        self.spec.keys = keys;
        self
    }

    pub const fn key_finder(mut self, finder: KeyFinder) -> Self {
        self.spec.key_finder = Some(finder);
        self
    }

    pub const fn channels(mut self, channels: Channels) -> Self {
        self.spec.channels = channels;
        self
    }

    pub const fn databases(mut self, databases: Databases) -> Self {
        self.spec.databases = databases;
        self
    }

    pub const fn secrets(mut self, is_secret: fn(&Args, usize) -> bool) -> Self {
        self.spec.is_secret = is_secret;
        self
    }

    pub const fn read_port(mut self, rule: ReadPort) -> Self {
        self.spec.read_port = rule;
        self
    }

    pub const fn differs(mut self, difference: &'static str) -> Self {
        self.spec.difference = difference;
        self
    }
}

impl Spec {
    #[inline]
    pub fn is(&self, flag: Flag) -> bool {
        self.flags.contains(flag)
    }

    #[inline]
    pub fn accepts(&self, arguments: usize) -> bool {
        let arity = self.arity.unsigned_abs() as usize;
        arguments == arity || (self.arity < 0 && arguments > arity)
    }

    /// Visits the index and the use of each key among `args`. Returns false if they are malformed.
    pub fn visit_keys(&self, args: &Args, mut visit: impl FnMut(usize, KeyUse)) -> bool {
        match self.key_finder {
            Some(finder) => finder(args, &mut visit),
            None => self.keys.iter().all(|keys| keys.visit(args, &mut visit)),
        }
    }

    /// Whether the command itself can be logged as a change to the keys that it names.
    #[inline]
    pub fn changes_keys(&self) -> bool {
        self.is(Flag::Write)
            || (self.is(Flag::MayWrite) && !self.is(Flag::PubSub) && !self.runs_script())
    }

    #[inline]
    pub fn runs_script(&self) -> bool {
        self.is(Flag::RunsSource) || self.is(Flag::RunsSha) || self.is(Flag::RunsFunction)
    }
}
