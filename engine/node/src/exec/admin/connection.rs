//! Commands about the connection itself.

use super::prelude::*;
use crate::session::Redirects;
use durablestore_base::command::Databases;
use durablestore_base::resp::Protocol;

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "connection", categories: &[Category::Connection], commands: &[
    command("ping", -1, ping, "Answers PONG, or the given message.").flags(&[Fast, Local, Probe, WhileSubscribed]),
    command("echo", 2, echo, "Answers the given message.").flags(&[Loading, Stale, Fast, Local]),
    command("select", 2, select, "Changes the connection's database.").flags(&[Loading, Stale, Fast, Local]).databases(Databases::Selects),
    command("reset", 1, reset, "Resets the connection to its initial state.").flags(&[NoScript, Loading, Stale, Fast, NoAuth, AllowBusy, Unqueued, Local, WhileSubscribed]),
    command("quit", -1, quit, "Closes the connection.").flags(&[NoScript, Loading, Stale, Fast, NoAuth, AllowBusy, Unqueued, Local, WhileSubscribed]),
]};

fn ping(cx: &mut Context, args: Args) -> CommandResult {
    match args.len() {
        1 | 2 if !cx.session.subscriptions.is_empty() && !cx.reply.is_resp3() => {
            cx.reply.bulks([b"pong", args.get(1).unwrap_or_default()].iter());
        }
        1 => cx.reply.status("PONG"),
        2 => cx.reply.bulk(args.at(1)),
        _ => return Err(CommandError::wrong_arity("ping")),
    }
    Ok(())
}

fn echo(cx: &mut Context, args: Args) -> CommandResult {
    cx.reply.bulk(args.at(1));
    Ok(())
}

fn select(cx: &mut Context, args: Args) -> CommandResult {
    let index = parse::int32(args.at(1))?;
    if index != 0 && cx.server.shard.is_some() {
        return Err(err!("SELECT is not allowed in cluster mode"));
    }
    let db = cx.database_index(index)?;
    cx.select(db);
    cx.ok()
}

fn reset(cx: &mut Context, _: Args) -> CommandResult {
    cx.end_transaction();
    cx.server.stop_listening(cx.session);
    cx.select(0);
    cx.set_protocol(Protocol::Resp2);
    let session = &mut *cx.session;
    (session.name, session.replies, session.no_touch, session.no_evict) = Default::default();
    if session.redirects == Redirects::Writes {
        session.redirects = Redirects::ReadsAndWrites;
    }
    session.become_default(&cx.server.users);
    cx.reply.status("RESET");
    Ok(())
}

fn quit(cx: &mut Context, _: Args) -> CommandResult {
    cx.session.closing = true;
    cx.ok()
}
