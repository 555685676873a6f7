//! The imports that every command family needs.

pub use crate::context::DataContext;
pub use durablestore_base::command::Flag::*;
pub use durablestore_base::command::parse::{self, keyword};
pub use durablestore_base::command::{Category, CommandError, CommandResult, KeyUse, Keys, err};
pub use durablestore_base::resp::{Args, Reply};
pub use durablestore_config::EventClasses;

pub type Handler = fn(&mut DataContext, Args) -> CommandResult;
pub type Command = durablestore_base::command::Command<Handler>;
pub type Family = durablestore_base::command::Family<Handler>;

pub const fn command(
    name: &'static str,
    arity: i32,
    handler: Handler,
    summary: &'static str,
) -> Command {
    Command::new(name, arity, handler, summary)
}
