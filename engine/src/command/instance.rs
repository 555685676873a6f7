//! `DURABLESTORE`: what the operator and the instances of a store say to an instance, in JSON.

use super::prelude::*;
use super::table::Flag;
use crate::replication::obey;
use durablestore_roles::users::PEER_USER;
use durablestore_roles::{Envelope, Order};
use serde::Serialize;
use serde::de::DeserializeOwned;

pub(super) const SUMMARY: &str =
    "Lets the operator and the other instances of a store talk to this one.";
const ANY_TIME: &[Flag] = &[Admin, NoScript, NoMulti, Loading, Stale, AllowBusy, SkipSlowlog];
const WITH_DATA: &[Flag] = &[Admin, NoScript, NoMulti, Stale, SkipSlowlog];
const ORDER: &[Flag] = &[Admin, NoScript, NoMulti, Stale, AllowBusy, SkipSlowlog];

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "server", categories: &[], commands: &[
    Command::container("durablestore", SUMMARY, &[
        command("report", 2, report, "Tells the instance's role, epoch and position.").flags(ANY_TIME).differs("Not in Redis."),
        command("order", 3, order, "Changes the role, and answers when that is on the volume.").flags(ORDER).differs("Not in Redis."),
        command("greet", 3, greet, "Introduces a replica, which vouches for the write lease.").flags(ANY_TIME).differs("Not in Redis."),
        command("inherit", 3, inherit, "Takes the scripts and users of a primary that hands over.").flags(WITH_DATA).differs("Not in Redis."),
        command("adopt", 3, adopt, "Continues a session that another instance relays.").flags(WITH_DATA).differs("Not in Redis."),
    ]),
]};

fn report(cx: &mut Context, _: Args) -> CommandResult {
    check_is_instance(cx)?;
    let report = cx.server.report(cx.db.keyspace);
    answer(cx, &report)
}

fn order(cx: &mut Context, args: Args) -> CommandResult {
    let envelope: Envelope = message(cx, &args)?;
    if cx.session.user_name() == PEER_USER.as_bytes()
        && !matches!(envelope.order, Order::TakeOver { .. })
    {
        return Err(CommandError::new("NOPERM A peer may give no order but to take over"));
    }
    cx.suspend(|resume| async move {
        obey(&resume.engine, envelope).await?;
        resume.ok()
    })
}

fn greet(cx: &mut Context, args: Args) -> CommandResult {
    let greeting = message(cx, &args)?;
    let welcome = cx.server.welcome(cx.session, greeting)?;
    answer(cx, &welcome)
}

fn inherit(cx: &mut Context, args: Args) -> CommandResult {
    let inheritance = message(cx, &args)?;
    cx.server.inherit(inheritance).map_err(|reason| err!("it cannot be taken over: {reason}"))?;
    cx.follow_users();
    cx.ok()
}

fn adopt(cx: &mut Context, args: Args) -> CommandResult {
    let carried = message(cx, &args)?;
    if !cx.server.replication.is_primary() {
        return Err(CommandError::new("TRYAGAIN this instance does not lead"));
    }
    cx.adopt(carried)
}

fn check_is_instance(cx: &Context) -> CommandResult {
    let membership = cx.server.replication.membership.as_ref();
    membership
        .map(drop)
        .ok_or_else(|| err!("this server is no instance of a store: it has no instance-name"))
}

fn message<T: DeserializeOwned>(cx: &Context, args: &Args) -> Result<T, CommandError> {
    check_is_instance(cx)?;
    serde_json::from_slice(args.at(2)).map_err(|error| err!("the message is malformed: {error}"))
}

pub(super) fn answer(cx: &mut Context, message: &impl Serialize) -> CommandResult {
    cx.reply.bulk(serde_json::to_vec(message).expect("a message is plain data"));
    Ok(())
}
