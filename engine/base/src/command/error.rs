//! The errors that clients get, in Redis's words, since client libraries match on them.

use super::parse::shown;
use crate::resp::Args;
use std::borrow::Cow;

pub type CommandResult = Result<(), CommandError>;

/// The text of an error reply, its code first.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{text}")]
pub struct CommandError {
    text: Cow<'static, str>,
    /// Whether the error statistics already include this error, as when a script passes on the
    /// error of one of its commands.
    is_counted: bool,
}

/// An error with the code `ERR`, formatted like `format!`.
#[macro_export]
macro_rules! err {
    ($($format:tt)*) => {
        $crate::command::CommandError::from(format!("ERR {}", format_args!($($format)*)))
    };
}

impl CommandError {
    pub const SYNTAX: Self = Self::new("ERR syntax error");
    pub const NOT_INTEGER: Self = Self::new("ERR value is not an integer or out of range");
    pub const NOT_FLOAT: Self = Self::new("ERR value is not a valid float");
    pub const NOT_POSITIVE: Self = Self::new("ERR value is out of range, must be positive");
    pub const OVERFLOW: Self = Self::new("ERR increment or decrement would overflow");
    pub const NOT_FINITE: Self = Self::new("ERR increment would produce NaN or Infinity");
    pub const NO_SUCH_KEY: Self = Self::new("ERR no such key");
    pub const WRONG_TYPE: Self =
        Self::new("WRONGTYPE Operation against a key holding the wrong kind of value");
    pub const NO_AUTH: Self = Self::new("NOAUTH Authentication required.");
    pub const LOADING: Self = Self::new("LOADING Redis is loading the dataset in memory");
    pub const OUT_OF_MEMORY: Self =
        Self::new("OOM command not allowed when used memory > 'maxmemory'.");
    pub const AT_CONTAINER_LIMIT: Self =
        Self::new("OOM command not allowed when it would pass the container's memory limit.");

    pub const fn new(text: &'static str) -> Self {
        Self { text: Cow::Borrowed(text), is_counted: false }
    }

    pub fn wrong_arity(command: &str) -> Self {
        err!("wrong number of arguments for '{command}' command")
    }

    /// For a subcommand that was given more arguments than it has a use for.
    pub fn bad_subcommand(args: &Args) -> Self {
        let (command, subcommand) = (shown(args.at(0)).to_uppercase(), shown(args.at(1)));
        err!(
            "unknown subcommand or wrong number of arguments for '{subcommand}'. Try {command} HELP."
        )
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn is_counted(&self) -> bool {
        self.is_counted
    }

    pub fn counted_if(self, is_counted: bool) -> Self {
        Self { is_counted, ..self }
    }

    pub fn followed_by(self, more: impl std::fmt::Display) -> Self {
        Self { text: format!("{self}{more}").into(), ..self }
    }
}

impl From<String> for CommandError {
    fn from(text: String) -> Self {
        Self { text: text.into(), is_counted: false }
    }
}
