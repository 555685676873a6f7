//! What clients ask to learn that there are no modules.

use super::prelude::*;

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "server", categories: &[], commands: &[
    Command::container("module", "Tells that there are no modules.", &[
        command("list", 2, no_modules, "Lists nothing.").flags(&[Admin, NoScript]).read_port(ReadPort::Allowed).differs("Modules cannot be loaded."),
    ]),
]};

fn no_modules(cx: &mut Context, _: Args) -> CommandResult {
    cx.reply.array(0);
    Ok(())
}
