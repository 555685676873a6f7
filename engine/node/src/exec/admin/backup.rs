//! `DURABLESTORE`'s subcommands for backups.

use super::prelude::*;
use crate::exec::Operation;
use durablestore_storage::backup::check_name;

const FLAGS: &[Flag] = &[Admin, NoScript, NoMulti, Stale];
const ANY_TIME: &[Flag] =
    &[Admin, NoScript, NoMulti, Stale, AllowBusy, RunsDuringScript, SkipSlowlog];

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "server", categories: &[], commands: &[
    super::instance::container(&[
        command("seal", -4, seal_base, "Rewrites the log, keeps the new BASE under a name for the given number of seconds, and describes it.").flags(FLAGS).differs("Not in Redis."),
        command("unseal", 3, unseal_base, "Releases a sealed BASE.").flags(FLAGS).differs("Not in Redis."),
        command("archived", 3, archived, "Takes the archiver's report, which INFO then shows.").flags(FLAGS).differs("Not in Redis."),
        command("mark", 2, |cx, _| cx.perform(Operation::Mark), "Has all shards of the cluster log one marker, and describes it.").flags(FLAGS).differs("Not in Redis."),
        command("marker", 3, marker_step, "Takes one step of a marker that another shard coordinates.").flags(ANY_TIME).differs("Not in Redis."),
    ]),
]};

fn seal_base(cx: &mut Context, args: Args) -> CommandResult {
    let (name, lifetime) =
        (name_at(&args, 2)?, parse::integer_in(args.at(3), 1..=i32::MAX.into())?);
    let (keeps_stream, marked_backup) = match args.len() {
        4 => (false, None),
        5 if &*keyword(args.at(4)) == "keepstream" => (true, None),
        6 if &*keyword(args.at(4)) == "marker" => (false, Some(name_at(&args, 5)?)),
        _ => return Err(CommandError::SYNTAX),
    };
    if cx.server.awaits_data(cx.db.keyspace) {
        return Err(CommandError::new("MASTERDOWN This server has no data to seal yet."));
    }
    cx.perform(Operation::Seal { name, lifetime, keeps_stream, marked_backup })
}

fn unseal_base(cx: &mut Context, args: Args) -> CommandResult {
    cx.perform(Operation::Unseal { name: name_at(&args, 2)? })
}

fn archived(cx: &mut Context, args: Args) -> CommandResult {
    let status = serde_json::from_slice(args.at(2))
        .map_err(|error| err!("the message is malformed: {error}"))?;
    cx.server.record_archive_report(status);
    cx.ok()
}

fn marker_step(cx: &mut Context, args: Args) -> CommandResult {
    let order = serde_json::from_slice(args.at(2))
        .map_err(|error| err!("the message is malformed: {error}"))?;
    let answer = cx.server.take_marker_step(cx.db.keyspace, order);
    cx.answer_json(&answer.map_err(|reason| err!("{reason}"))?)
}

fn name_at(args: &Args, index: usize) -> Result<String, CommandError> {
    check_name(&String::from_utf8_lossy(args.at(index))).map_err(|reason| err!("{reason}"))
}
