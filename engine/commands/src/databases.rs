//! Commands on whole databases.

use crate::prelude::*;
use durablestore_base::command::Databases;

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "server", categories: &[Category::Keyspace], commands: &[
    command("dbsize", 1, dbsize, "Counts the database's keys.").flags(&[ReadOnly, Fast]),
    command("flushdb", -1, flushdb, "Deletes the database's keys.").flags(&[Write, Flushes]).categories(&[Category::Dangerous])
        .differs("Memory is freed in the background, with `SYNC` too."),
    command("flushall", -1, flushall, "Deletes the keys of every database.").flags(&[Write, Flushes]).categories(&[Category::Dangerous]).databases(Databases::All)
        .differs("Memory is freed in the background, with `SYNC` too."),
    command("swapdb", 3, swapdb, "Exchanges the contents of two databases.").flags(&[Write, Fast]).categories(&[Category::Dangerous]).databases(Databases::Named),
]};

fn dbsize(cx: &mut DataContext, _: Args) -> CommandResult {
    cx.reply.count(cx.db.key_count());
    Ok(())
}

fn flushdb(cx: &mut DataContext, args: Args) -> CommandResult {
    parse::flushes_lazily(args.from(1)).ok_or(CommandError::SYNTAX)?;
    cx.db.keyspace.flush(cx.db.index);
    cx.effects.record(&[b"FLUSHDB"]);
    cx.ok()
}

fn flushall(cx: &mut DataContext, args: Args) -> CommandResult {
    parse::flushes_lazily(args.from(1)).ok_or(CommandError::SYNTAX)?;
    cx.db.keyspace.flush_all();
    cx.effects.record(&[b"FLUSHALL"]);
    cx.ok()
}

fn swapdb(cx: &mut DataContext, args: Args) -> CommandResult {
    if cx.db.keyspace.is_sharded() {
        return Err(err!("SWAPDB is not allowed in cluster mode"));
    }
    let first = parse::int32(args.at(1)).map_err(|_| err!("invalid first DB index"))?;
    let second = parse::int32(args.at(2)).map_err(|_| err!("invalid second DB index"))?;
    let (first, second) = (cx.database_index(first)?, cx.database_index(second)?);
    cx.db.keyspace.swap(first, second);
    cx.ok()
}
