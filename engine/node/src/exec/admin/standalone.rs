//! What clients ask to learn that there is no cluster and there are no modules.

use super::prelude::*;

const NO_CLUSTER: CommandError =
    CommandError::new("ERR This instance has cluster support disabled");

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "server", categories: &[], commands: &[
    Command::container("cluster", "Answers that cluster mode is off.", &[
        off("help"), off("addslots"), off("addslotsrange"), off("bumpepoch"), off("count-failure-reports"),
        off("countkeysinslot"), off("delslots"), off("delslotsrange"), off("failover"), off("flushslots"),
        off("forget"), off("getkeysinslot"), off("info"), off("keyslot"), off("links"),
        off("meet"), off("myid"), off("myshardid"), off("nodes"), off("replicas"),
        off("replicate"), off("reset").flags(&[Admin, NoScript, Stale]), off("saveconfig"), off("set-config-epoch"), off("setslot"),
        off("shards"), off("slaves"), off("slots"),
    ]).flags(&[Local]),
    command("asking", 1, |_, _| Err(NO_CLUSTER), "Answers that cluster mode is off.").flags(&[Fast]).categories(&[Category::Connection]),
    command("readonly", 1, |_, _| Err(NO_CLUSTER), "Answers that cluster mode is off.").flags(&[Loading, Stale, Fast]).categories(&[Category::Connection]),
    command("readwrite", 1, |_, _| Err(NO_CLUSTER), "Answers that cluster mode is off.").flags(&[Loading, Stale, Fast]).categories(&[Category::Connection]),
    Command::container("module", "Tells that there are no modules.", &[
        command("list", 2, no_modules, "Lists nothing.").flags(&[Admin, NoScript]).read_port(ReadPort::Allowed).differs("Modules cannot be loaded."),
    ]),
]};

/// A subcommand of `CLUSTER`.
const fn off(name: &'static str) -> Command {
    command(name, -2, |_, _| Err(NO_CLUSTER), "Answers that cluster mode is off.").flags(&[Stale])
}

fn no_modules(cx: &mut Context, _: Args) -> CommandResult {
    cx.reply.array(0);
    Ok(())
}
