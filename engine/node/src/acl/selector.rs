//! One set of permissions: commands, databases, key patterns and channel patterns that must allow a
//! command together.

use super::databases::AllowedDatabases;
use super::is_word;
use durablestore_base::command::parse::shown;
use durablestore_base::command::{Category, Channels, CommandEntry, CommandTable, KeyUse};
use durablestore_base::glob;
use durablestore_base::resp::Args;
use durablestore_config::ChannelDefault;

const SYNTAX: &str = "Syntax error";
const UNKNOWN: &str = "Unknown command or category name in ACL";

#[derive(Clone)]
pub struct Selector {
    table: &'static CommandTable,
    /// By the command's index in the table.
    commands: Vec<bool>,
    /// Commands that are allowed only with this first argument.
    first_arguments: Vec<(usize, Vec<u8>)>,
    /// `+@all` or `-@all`, and the rules since, as they are shown.
    command_rules: Vec<Vec<u8>>,
    /// For `databases`, `keys` and `channels`, `None` allows all.
    databases: Option<AllowedDatabases>,
    keys: Option<Vec<KeyPattern>>,
    channels: Option<Vec<Vec<u8>>>,
}

#[derive(Clone)]
struct KeyPattern {
    pattern: Vec<u8>,
    read: bool,
    write: bool,
}

/// What was not allowed, with the index of the argument.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Denial {
    Command,
    /// The index is 0 if no argument names the database.
    Database(usize),
    Key(usize),
    Channel(usize),
}

impl Selector {
    pub fn new(table: &'static CommandTable, channels: ChannelDefault) -> Self {
        Self {
            table,
            commands: vec![false; table.all().len()],
            first_arguments: Vec::new(),
            command_rules: vec![b"-@all".into()],
            databases: None,
            keys: Some(Vec::new()),
            channels: (channels == ChannelDefault::None).then(Vec::new),
        }
    }

    #[inline]
    pub fn allows_everything(&self) -> bool {
        self.keys.is_none()
            && self.channels.is_none()
            && self.databases.is_none()
            && matches!(&self.command_rules[..], [only] if only[0] == b'+')
    }

    /// `db` is the selected database.
    pub fn check(&self, command: &CommandEntry, args: &Args, db: usize) -> Result<(), Denial> {
        let is_excepted = |(index, first): &(usize, Vec<u8>)| {
            *index == command.index
                && args.get(1).is_some_and(|given| given.eq_ignore_ascii_case(first))
        };
        if !self.commands[command.index] && !self.first_arguments.iter().any(is_excepted) {
            return Err(Denial::Command);
        }
        self.databases.as_ref().map_or(Ok(()), |allowed| allowed.check(command, args, db))?;
        let mut denied_key = None;
        command.visit_keys(args, |index, usage| {
            if !usage.contains(KeyUse::NOT_KEY) && !self.allows_key(args.at(index), usage) {
                denied_key.get_or_insert(Denial::Key(index));
            }
        });
        let channels = match command.channels {
            Channels::None => 0..0,
            Channels::First => 1..2,
            Channels::All | Channels::Patterns => 1..args.len(),
        };
        let are_patterns = command.channels == Channels::Patterns;
        let denied_channel =
            || channels.clone().find(|&index| !self.allows_channel(args.at(index), are_patterns));
        denied_key.or_else(|| denied_channel().map(Denial::Channel)).map_or(Ok(()), Err)
    }

    /// A pattern to subscribe to must equal one of the user's own patterns exactly.
    pub fn allows_channel(&self, name: &[u8], is_pattern: bool) -> bool {
        let covers = |pattern: &Vec<u8>| {
            if is_pattern { pattern == name } else { glob::matches(pattern, name) }
        };
        self.channels.as_ref().is_none_or(|patterns| patterns.iter().any(covers))
    }

    pub fn may_read_any_key(&self) -> bool {
        self.keys
            .as_ref()
            .is_none_or(|patterns| patterns.iter().any(|key| key.read && key.pattern == b"*"))
    }

    pub fn command_rules(&self) -> &[Vec<u8>] {
        &self.command_rules
    }

    pub fn key_rules(&self) -> Vec<Vec<u8>> {
        let rule = |key: &KeyPattern| {
            let access = match (key.read, key.write) {
                (true, true) => "~",
                (true, false) => "%R~",
                (false, _) => "%W~",
            };
            [access.as_bytes(), &key.pattern].concat()
        };
        self.keys
            .as_ref()
            .map_or_else(|| vec![b"~*".into()], |patterns| patterns.iter().map(rule).collect())
    }

    pub fn channel_rules(&self) -> Vec<Vec<u8>> {
        let rule = |pattern: &Vec<u8>| [b"&", &pattern[..]].concat();
        self.channels
            .as_ref()
            .map_or_else(|| vec![b"&*".into()], |patterns| patterns.iter().map(rule).collect())
    }

    /// `None` if all databases are allowed. That needs no rule, so Redis can read the other rules.
    pub fn database_rule(&self) -> Option<String> {
        self.databases.as_ref().map(AllowedDatabases::rule)
    }

    /// The rules that would recreate this selector, whatever `acl-pubsub-default` is.
    pub fn rules(&self) -> Vec<Vec<u8>> {
        let reset = self.channels.iter().map(|_| b"resetchannels".into()).collect();
        let databases = self.database_rule().map(Vec::from).into_iter().collect();
        [self.key_rules(), reset, self.channel_rules(), databases, self.command_rules.clone()]
            .concat()
    }

    pub(super) fn table(&self) -> &'static CommandTable {
        self.table
    }

    pub(super) fn apply(&mut self, rule: &[u8]) -> Result<(), &'static str> {
        if !is_word(rule) {
            return Err(SYNTAX);
        }
        let lower = rule.to_ascii_lowercase();
        match &lower[..] {
            b"allkeys" | b"~*" => self.keys = None,
            b"resetkeys" => self.keys = Some(Vec::new()),
            b"allchannels" | b"&*" => self.channels = None,
            b"resetchannels" => self.channels = Some(Vec::new()),
            b"alldbs" => self.databases = None,
            b"resetdbs" => self.databases = Some(AllowedDatabases::default()),
            [b'd', b'b', b'=', list @ ..] => self.databases = Some(AllowedDatabases::parse(list)?),
            b"allcommands" | b"+@all" => self.reset_commands(true),
            b"nocommands" | b"-@all" => self.reset_commands(false),
            [b'~' | b'%', ..] => self.add_keys(rule)?,
            [b'&', ..] => {
                let patterns = self.channels.as_mut().ok_or(
                    "Adding a pattern after the * pattern (or the 'allchannels' flag) is not valid and does not have any effect. \
                     Try 'resetchannels' to start with an empty list of channels",
                )?;
                if !patterns.iter().any(|known| known[..] == rule[1..]) {
                    patterns.push(rule[1..].into());
                }
            }
            [sign @ (b'+' | b'-'), name @ ..] => {
                self.set_commands(name, *sign == b'+')?;
                let is_superseded = |old: &[u8]| {
                    old.strip_prefix(name)
                        .is_some_and(|rest| rest.first().is_none_or(|&next| next == b'|'))
                };
                self.command_rules.retain(|old| !is_superseded(&old[1..]));
                self.command_rules.push(lower.clone());
            }
            _ => return Err(SYNTAX),
        }
        Ok(())
    }

    pub(super) fn allows_key(&self, key: &[u8], usage: KeyUse) -> bool {
        let (reads, writes) = (
            usage.contains(KeyUse::ACCESS),
            usage.intersects(KeyUse::INSERT | KeyUse::UPDATE | KeyUse::DELETE),
        );
        let covers = |known: &KeyPattern| {
            (known.read || !reads) && (known.write || !writes) && glob::matches(&known.pattern, key)
        };
        self.keys.as_ref().is_none_or(|patterns| patterns.iter().any(covers))
    }

    fn add_keys(&mut self, rule: &[u8]) -> Result<(), &'static str> {
        let patterns = self.keys.as_mut().ok_or(
            "Adding a pattern after the * pattern (or the 'allkeys' flag) is not valid and does not have any effect. \
             Try 'resetkeys' to start with an empty list of patterns",
        )?;
        let tilde = memchr::memchr(b'~', rule).ok_or(SYNTAX)?;
        let (read, write) = match &rule[..tilde].to_ascii_uppercase()[..] {
            b"" | b"%RW" | b"%WR" => (true, true),
            b"%R" => (true, false),
            b"%W" => (false, true),
            _ => return Err(SYNTAX),
        };
        let pattern = &rule[tilde + 1..];
        match patterns.iter_mut().find(|known| known.pattern == pattern) {
            Some(known) => (known.read, known.write) = (known.read || read, known.write || write),
            None => patterns.push(KeyPattern { pattern: pattern.into(), read, write }),
        }
        // Such a pattern is shown as `~*`, after which no other pattern could be read back, so
        // treat it as `allkeys`.
        self.keys.take_if(|patterns| {
            patterns.iter().any(|key| key.read && key.write && key.pattern == b"*")
        });
        Ok(())
    }

    fn reset_commands(&mut self, allowed: bool) {
        self.commands.fill(allowed);
        self.first_arguments.clear();
        self.command_rules = vec![if allowed { b"+@all" } else { b"-@all" }.into()];
    }

    /// `name` is `@category`, `command`, `command|subcommand` or `command|first argument`.
    fn set_commands(&mut self, name: &[u8], allowed: bool) -> Result<(), &'static str> {
        let table = self.table;
        let chosen: Vec<&CommandEntry> = if let Some(category) = name.strip_prefix(b"@") {
            let category = Category::named(category).ok_or(UNKNOWN)?;
            table.all().iter().filter(|command| command.is_in(category)).collect()
        } else if let Some(command) = table.named(name) {
            vec![command]
        } else {
            let bar = memchr::memrchr(b'|', name).filter(|_| allowed).ok_or(UNKNOWN)?;
            return self
                .allow_first_argument(table.named(&name[..bar]).ok_or(UNKNOWN)?, &name[bar + 1..]);
        };
        for command in
            chosen.into_iter().flat_map(|command| table.children(command).chain([command]))
        {
            self.commands[command.index] = allowed;
            self.first_arguments.retain(|(index, _)| *index != command.index);
        }
        Ok(())
    }

    fn allow_first_argument(
        &mut self,
        command: &CommandEntry,
        argument: &[u8],
    ) -> Result<(), &'static str> {
        match command.parent {
            Some(_) => return Err("Allowing first-arg of a subcommand is not supported"),
            None if argument.is_empty() => return Err(SYNTAX),
            None if self.table.children(command).next().is_some() => return Err(UNKNOWN),
            None => self.first_arguments.push((command.index, argument.into())),
        }
        Ok(())
    }
}

impl Denial {
    /// The long form, which names what was refused.
    pub fn explain(self, user: &[u8], command: &CommandEntry, args: &Args) -> String {
        if let Self::Database(index) = self {
            let [user, object] = [user, args.at(index)].map(shown);
            return format!("User {user} has no permissions to access database {object}");
        }
        let (kind, object) = self.subject(command, args);
        let verb = if self == Self::Command { "run" } else { "access" };
        let [user, object] = [user, object].map(shown);
        format!("User {user} has no permissions to {verb} the '{object}' {kind}")
    }

    pub fn subject<'a>(
        self,
        command: &'a CommandEntry,
        args: &Args<'a>,
    ) -> (&'static str, &'a [u8]) {
        match self {
            Self::Command => ("command", command.full_name.as_bytes()),
            Self::Database(0) => ("database", command.full_name.as_bytes()),
            Self::Database(index) => ("database", args.at(index)),
            Self::Key(index) => ("key", args.at(index)),
            Self::Channel(index) => ("channel", args.at(index)),
        }
    }
}
