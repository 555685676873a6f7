//! The one table of all commands, and the handler of each.

use super::{Context, admin};
use durablestore_base::command::{
    CommandEntry, CommandError, CommandResult, CommandTable, TableBuilder,
};
use durablestore_base::resp::Args;
use std::sync::LazyLock;

#[derive(Clone, Copy)]
enum Handler {
    Data(durablestore_commands::Handler),
    Admin(admin::Handler),
}

static TABLE: LazyLock<(CommandTable, Vec<Option<Handler>>)> = LazyLock::new(|| {
    let mut builder = TableBuilder::default();
    durablestore_commands::FAMILIES.iter().for_each(|it| builder.add_family(it, Handler::Data));
    admin::FAMILIES.iter().for_each(|it| builder.add_family(it, Handler::Admin));
    builder.finish(&admin::HELP, Handler::Admin)
});

pub fn command_table() -> &'static CommandTable {
    &TABLE.0
}

impl Context<'_> {
    #[inline]
    pub(super) fn dispatch(&mut self, command: &CommandEntry, args: Args) -> CommandResult {
        match TABLE.1[command.index] {
            Some(Handler::Data(handler)) => self.with_data_context(|cx| handler(cx, args)),
            Some(Handler::Admin(handler)) => handler(self, args),
            None => Err(CommandError::SYNTAX),
        }
    }
}
