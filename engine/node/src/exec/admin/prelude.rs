//! The imports that every family of administrative commands needs.

pub use crate::exec::Context;
pub use durablestore_base::command::Flag::*;
pub use durablestore_base::command::parse::{self, keyword};
pub use durablestore_base::command::{
    Category, CommandError, CommandResult, Flag, KeyUse, Keys, ReadPort, err,
};
pub use durablestore_base::resp::{Args, Reply};

pub type Handler = fn(&mut Context, Args) -> CommandResult;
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
