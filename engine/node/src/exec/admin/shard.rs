//! `DURABLESTORE`'s subcommands for the primary of a shard.

use super::prelude::*;
use crate::exec::{Operation, ShardOperation};
use crate::session::ChannelKind;
use serde::de::DeserializeOwned;

const FLAGS: &[Flag] = &[Admin, NoScript, NoMulti, Stale, SkipSlowlog];

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "server", categories: &[], commands: &[
    super::instance::container(&[
        command("shard", 3, report, "Tells the epoch of the shard's slot map, and the progress of a move.").flags(FLAGS).differs("Not in Redis."),
        command("map", 3, map, "Gives the shard the cluster's slot map.").flags(FLAGS).differs("Not in Redis."),
        command("retire", 2, retire, "Makes a shard that has left its slot map close its applications' connections.").flags(FLAGS).differs("Not in Redis."),
        command("import", -4, import, "Takes one step of a move of slots from another shard.").flags(FLAGS).differs("Not in Redis."),
        command("publish", -3, publish, "Passes on messages that were published on another shard.").flags(FLAGS).differs("Not in Redis."),
    ]),
]};

fn report(cx: &mut Context, args: Args) -> CommandResult {
    perform(cx, ShardOperation::Report { known_epoch: message(args.at(2))? })
}

fn map(cx: &mut Context, args: Args) -> CommandResult {
    perform(cx, ShardOperation::AcceptMap(message(args.at(2))?))
}

fn retire(cx: &mut Context, _: Args) -> CommandResult {
    let connected = cx.server.retire_shard()?;
    cx.reply.integer(connected as i64);
    Ok(())
}

fn import(cx: &mut Context, args: Args) -> CommandResult {
    let (attempt, step) = (message(args.at(2))?, message(args.at(3))?);
    let commands = parse::optional_last(&args, 4)?.unwrap_or_default().to_vec();
    perform(cx, ShardOperation::Import { attempt, step, commands })
}

/// The arguments are this shard's ID, and then channels and messages in turn.
fn publish(cx: &mut Context, args: Args) -> CommandResult {
    let has_subscribers = cx.server.serves_applications()
        && !cx.server.replication.membership().is_some_and(|it| it.may_lack_listeners());
    let shard = cx.server.shard.as_mut().filter(|shard| shard.id().as_bytes() == args.at(2));
    let shard = shard.ok_or_else(|| err!("the messages are for another shard"))?;
    if args.len().is_multiple_of(2) {
        return Err(CommandError::SYNTAX);
    } else if !has_subscribers {
        return Err(CommandError::new("TRYAGAIN this instance does not have the subscribers"));
    }
    shard.outbox.counts.received += args.len() as u64 / 2 - 1;
    for (channel, message) in args.from(3).pairs() {
        cx.server.notify_replicas([b"PUBLISH", channel, message].into_iter());
        cx.server.broker.publish(&mut cx.server.sessions, ChannelKind::Channel, channel, message);
    }
    cx.ok()
}

fn perform(cx: &mut Context, operation: ShardOperation) -> CommandResult {
    if cx.server.shard.is_none() {
        return Err(err!("this server is not a shard: it has no shard-id"));
    }
    cx.perform(Operation::Shard(Box::new(operation)))
}

fn message<T: DeserializeOwned>(json: &[u8]) -> Result<T, CommandError> {
    serde_json::from_slice(json).map_err(|error| err!("the message is malformed: {error}"))
}
