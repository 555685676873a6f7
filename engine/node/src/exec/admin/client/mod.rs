//! `CLIENT`: a connection's own settings, and control over other connections.

mod filter;
mod maintenance;
mod select;
mod tracking;

use super::handshake::client_name;
use super::prelude::*;
use crate::session::{Redirects, ReplyMode, SessionId};
use crate::state::Pause;
use durablestore_base::time::UnixMillis;

const OWN: &[Flag] = &[NoScript, Loading, Stale];
const ADMIN: &[Flag] = &[Admin, NoScript, Loading, Stale];

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "connection", categories: &[Category::Connection], commands: &[
    Command::container("client", "Inspects and controls connections.", &[
        command("id", 2, |cx, _| cx.answer(cx.session.id.0 as i64), "Tells the connection's number.").flags(OWN),
        command("getname", 2, getname, "Tells the connection's name.").flags(OWN),
        command("setname", 3, setname, "Names the connection.").flags(OWN).flags(&[RunsDuringScript]),
        command("setinfo", 4, setinfo, "Records the client library's name or version.").flags(OWN).flags(&[RunsDuringScript]),
        command("capa", -3, capa, "Declares what the client can handle.").flags(OWN).flags(&[AllowBusy, RunsDuringScript])
            .differs("From Valkey 8.0. An instance of a store relays instead of redirecting."),
        command("maint_notifications", -3, maintenance::maint_notifications, "Asks to be told when to move to a new connection.").flags(OWN).flags(&[RunsDuringScript])
            .differs("From Redis Software. `MOVING` names no address, and goes only to [libraries that move safely](failover.md#client-libraries-in-a-handover)."),
        command("info", 2, info, "Describes the connection.").flags(OWN),
        command("reply", 3, reply, "Turns replies on or off, or skips the next.").flags(OWN),
        command("no-touch", 3, no_touch, "Keeps the connection's reads from counting as uses.").flags(OWN),
        command("no-evict", 3, no_evict, "Spares the connection under `maxmemory-clients`.").flags(ADMIN).read_port(ReadPort::Allowed),
        command("list", -2, select::list, "Describes connections.").flags(ADMIN).read_port(ReadPort::Allowed)
            .differs("It also takes Valkey's filters. Fields about Redis's own buffers are zero, and `read-events` and `avg-pipeline-len-*`, which describe Redis's event loop, are absent. Another connection's `tot-net-out` may lack its latest replies. The totals start again at a handover."),
        command("kill", -3, select::kill, "Closes connections.").flags(ADMIN).differs("It also takes Valkey's filters."),
        command("unblock", -3, unblock, "Ends another connection's wait for keys.").flags(ADMIN).differs("It does not end `WAIT` or `WAITAOF`."),
        command("pause", -3, pause, "Holds back all commands, or writes, for a time.").flags(ADMIN),
        command("unpause", 2, unpause, "Ends a pause.").flags(ADMIN),
        // A cache's invalidations come from where the writes are made.
        command("tracking", -3, tracking::tracking, "Turns the invalidation of a client-side cache on or off.").flags(OWN).flags(&[AtPrimary]),
        command("caching", 3, tracking::caching, "Says whether the next command's keys are cached.").flags(OWN),
        command("getredir", 2, tracking::getredir, "Tells which connection gets the invalidations.").flags(OWN),
        command("trackinginfo", 2, tracking::trackinginfo, "Describes the connection's tracking.").flags(OWN),
    ]).flags(&[Local, KeepsCaching]),
]};

fn getname(cx: &mut Context, _: Args) -> CommandResult {
    cx.reply.bulk_or_null(cx.session.name.as_ref());
    Ok(())
}

fn setname(cx: &mut Context, args: Args) -> CommandResult {
    cx.session.name = client_name(args.at(2))?;
    cx.ok()
}

fn setinfo(cx: &mut Context, args: Args) -> CommandResult {
    let attribute = parse::shown(args.at(2));
    let field = match &*keyword(args.at(2)) {
        "lib-name" => &mut cx.session.library_name,
        "lib-ver" => &mut cx.session.library_version,
        _ => return Err(err!("Unrecognized option '{attribute}'")),
    };
    *field = client_name(args.at(3))
        .map_err(|_| err!("{attribute} cannot contain spaces, newlines or special characters."))?;
    cx.ok()
}

/// A capability that the server does not know is ignored.
fn capa(cx: &mut Context, args: Args) -> CommandResult {
    let takes_redirects = args.from(2).any(|name| &*keyword(name) == "redirect");
    if takes_redirects && cx.session.redirects == Redirects::Never {
        cx.session.redirects = Redirects::ReadsAndWrites;
    }
    cx.ok()
}

fn info(cx: &mut Context, _: Args) -> CommandResult {
    cx.reply.verbatim(b"txt", cx.server.describe_client(cx.session, cx.now()) + "\n");
    Ok(())
}

fn reply(cx: &mut Context, args: Args) -> CommandResult {
    cx.session.replies = match &*keyword(args.at(2)) {
        "on" => ReplyMode::On,
        "skip" if cx.session.replies != ReplyMode::Off => ReplyMode::Skip(2),
        "off" | "skip" => ReplyMode::Off,
        _ => return Err(CommandError::SYNTAX),
    };
    cx.ok()
}

fn no_touch(cx: &mut Context, args: Args) -> CommandResult {
    cx.session.no_touch = switch(args.at(2), ["on", "off"])?;
    cx.ok()
}

fn no_evict(cx: &mut Context, args: Args) -> CommandResult {
    cx.session.no_evict = switch(args.at(2), ["on", "off"])?;
    cx.ok()
}

fn unblock(cx: &mut Context, args: Args) -> CommandResult {
    let fails = parse::optional_last(&args, 3)?
        .map_or(Ok(false), |reason| switch(reason, ["error", "timeout"]));
    let fails = fails.map_err(|_| err!("CLIENT UNBLOCK reason should be TIMEOUT or ERROR"))?;
    let id = cx.server.sessions.resolve(SessionId(parse::integer(args.at(2))? as u64));
    cx.reply.flag(cx.server.unblock(
        id,
        fails.then_some(CommandError::new("UNBLOCKED client unblocked via CLIENT UNBLOCK")),
    ));
    Ok(())
}

fn pause(cx: &mut Context, args: Args) -> CommandResult {
    let writes_only =
        parse::optional_last(&args, 3)?.map_or(Ok(false), |mode| switch(mode, ["write", "all"]));
    let writes_only = writes_only.map_err(|_| err!("CLIENT PAUSE mode must be WRITE or ALL"))?;
    let until = UnixMillis(
        cx.now().0 + parse::timeout_millis(args.at(2))?.unwrap_or_default().as_millis() as i64,
    );
    let earlier = cx.server.pause().unwrap_or(Pause { until, writes_only });
    cx.server.set_pause(Pause {
        until: until.max(earlier.until),
        writes_only: writes_only && earlier.writes_only,
    });
    cx.ok()
}

fn unpause(cx: &mut Context, _: Args) -> CommandResult {
    cx.server.unpause();
    cx.ok()
}

/// Whether the argument is the first of two words.
fn switch(argument: &[u8], words: [&str; 2]) -> Result<bool, CommandError> {
    let position = words.iter().position(|word| argument.eq_ignore_ascii_case(word.as_bytes()));
    position.map(|position| position == 0).ok_or(CommandError::SYNTAX)
}
