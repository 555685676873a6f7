//! Publishing and subscribing.

use super::prelude::*;
use crate::session::ChannelKind::{Channel, Pattern, Shard};
use crate::session::{self, ChannelKind, ReplyMode};
use durablestore_base::command::Channels;
use durablestore_base::glob;
use durablestore_base::resp::OwnedArgs;
use durablestore_commands::Origin;

const LISTENS: &[Flag] = &[PubSub, NoScript, Loading, Stale, WhileSubscribed];
const PUBLISHES: &[Flag] = &[PubSub, Loading, Stale, Fast, MayWrite];
const INSPECTS: &[Flag] = &[PubSub, Loading, Stale];
const SHARDS: &[Keys] = &[Keys::from(1, KeyUse::NOT_KEY)];

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "pubsub", categories: &[], commands: &[
    command("subscribe", -2, |cx, args| subscribe(cx, args, Channel), "Listens to channels.").flags(LISTENS).channels(Channels::All),
    command("psubscribe", -2, |cx, args| subscribe(cx, args, Pattern), "Listens to the channels that match patterns.").flags(LISTENS).channels(Channels::Patterns),
    command("ssubscribe", -2, |cx, args| subscribe(cx, args, Shard), "Listens to shard channels.").flags(LISTENS).channels(Channels::All).keys(SHARDS),
    command("unsubscribe", -1, |cx, args| unsubscribe(cx, args, Channel), "Stops listening to channels.").flags(LISTENS),
    command("punsubscribe", -1, |cx, args| unsubscribe(cx, args, Pattern), "Stops listening to patterns.").flags(LISTENS),
    command("sunsubscribe", -1, |cx, args| unsubscribe(cx, args, Shard), "Stops listening to shard channels.").flags(LISTENS).keys(SHARDS),
    command("publish", 3, |cx, args| publish(cx, args, Channel), "Sends a message to a channel.").flags(PUBLISHES).channels(Channels::First).read_port(ReadPort::Refused),
    command("spublish", 3, |cx, args| publish(cx, args, Shard), "Sends a message to a shard channel.").flags(PUBLISHES).channels(Channels::First).read_port(ReadPort::Refused).keys(&[Keys::at(1, KeyUse::NOT_KEY)]),
    Command::container("pubsub", "Tells who listens to what.", &[
        command("channels", -2, |cx, args| channels(cx, args, Channel), "Lists the channels that have subscribers.").flags(INSPECTS),
        command("shardchannels", -2, |cx, args| channels(cx, args, Shard), "Lists the shard channels that have subscribers.").flags(INSPECTS),
        command("numsub", -2, |cx, args| numsub(cx, args, Channel), "Counts the subscribers of channels.").flags(INSPECTS),
        command("shardnumsub", -2, |cx, args| numsub(cx, args, Shard), "Counts the subscribers of shard channels.").flags(INSPECTS),
        command("numpat", 2, numpat, "Counts the patterns that have subscribers.").flags(INSPECTS),
    ]),
]};

fn subscribe(cx: &mut Context, args: Args, kind: ChannelKind) -> CommandResult {
    if kind == Shard && cx.origin == Origin::Transaction {
        return Err(err!("SSUBSCRIBE isn't allowed for a DENY BLOCKING client"));
    }
    for name in args.from(1) {
        cx.server.broker.subscribe(cx.session, kind, name);
        confirm(cx, kind, "subscribe", Some(name));
    }
    Ok(())
}

fn unsubscribe(cx: &mut Context, args: Args, kind: ChannelKind) -> CommandResult {
    let names: OwnedArgs = if args.len() > 1 {
        args.from(1).collect()
    } else {
        cx.session.subscriptions.of(kind).collect()
    };
    for name in names.args() {
        cx.server.broker.unsubscribe(cx.session, kind, name);
        confirm(cx, kind, "unsubscribe", Some(name));
    }
    if names.args().is_empty() {
        confirm(cx, kind, "unsubscribe", None);
    }
    Ok(())
}

fn confirm(cx: &mut Context, kind: ChannelKind, action: &str, name: Option<&[u8]>) {
    let counted: &[ChannelKind] = if kind == Shard { &[Shard] } else { &[Channel, Pattern] };
    let count = counted.iter().map(|&kind| cx.session.subscriptions.of(kind).len()).sum();
    let write = |reply: &mut Reply| {
        reply.push(3);
        reply.bulk([kind.prefix(), action].concat());
        reply.bulk_or_null(name);
        reply.count(count);
    };
    // The confirmation is a push, which `CLIENT REPLY` does not silence.
    match cx.session.replies {
        ReplyMode::On => write(cx.reply),
        _ => _ = cx.server.sessions.post(cx.session.id, write),
    }
}

fn publish(cx: &mut Context, args: Args, kind: ChannelKind) -> CommandResult {
    // A primary's transaction is logged whole, so a log may hold a message that is long past.
    if cx.origin == Origin::Replay && cx.session.kind != session::SessionKind::Primary {
        return cx.answer(0);
    }
    cx.server.notify_replicas(args.clone());
    if let Some(shard) = &mut cx.server.shard
        && kind == Channel
        && cx.origin != Origin::Replay
    {
        shard.outbox.push(args.at(1), args.at(2));
    }
    cx.reply.count(cx.server.broker.publish(&mut cx.server.sessions, kind, args.at(1), args.at(2)));
    Ok(())
}

fn channels(cx: &mut Context, args: Args, kind: ChannelKind) -> CommandResult {
    let pattern = parse::optional_last(&args, 2)?;
    let names: Vec<_> = cx
        .server
        .broker
        .names(kind)
        .filter(|name| pattern.is_none_or(|pattern| glob::matches(pattern, name)))
        .collect();
    cx.reply.bulks(names.iter());
    Ok(())
}

fn numpat(cx: &mut Context, _: Args) -> CommandResult {
    cx.reply.count(cx.server.broker.names(Pattern).len());
    Ok(())
}

fn numsub(cx: &mut Context, args: Args, kind: ChannelKind) -> CommandResult {
    cx.reply.array(2 * (args.len() - 2));
    args.from(2)
        .for_each(|name| cx.reply.named(name).count(cx.server.broker.subscribers(kind, name)));
    Ok(())
}
