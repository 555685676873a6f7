//! The commands that set up replication, on both the replica's and the primary's side.

use super::prelude::*;
use crate::exec::{FailoverOptions, Operation, Takeover, Wait};
use crate::state::replication::LinkState;
use durablestore_base::Offset;
use durablestore_base::number::parse_u64;
use durablestore_storage::backup::check_name;
use durablestore_storage::commit::marks::UNTIMED;
use std::time::Duration;

const CHANGES_ROLE: &[Flag] = &[Admin, NoScript, Stale];
const ASKS_FOR_STREAM: &[Flag] = &[Admin, NoScript, NoMulti];

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "server", categories: &[], commands: &[
    command("replicaof", 3, replicaof, "Follows a primary, or with NO ONE becomes one.").flags(CHANGES_ROLE)
        .differs("In a transaction, the role changes once all of its commands have run. It cannot run on an instance of a store."),
    command("slaveof", 3, replicaof, "The old name of REPLICAOF.").flags(CHANGES_ROLE),
    command("failover", -1, failover, "Trades places with a replica.").flags(CHANGES_ROLE)
        .differs("It cannot run in a transaction, nor on an instance of a store."),
    command("replconf", -1, replconf, "Tells a primary about the replica.").flags(&[Admin, NoScript, Loading, Stale, AllowBusy]).read_port(ReadPort::Allowed),
    command("psync", -3, psync, "Asks for the stream of writes, from an offset if possible.").flags(ASKS_FOR_STREAM).read_port(ReadPort::RefusedIf(|args| parse::is_one_of(args, 3, &["failover"]))),
    command("sync", 1, |cx, _| become_replica(cx, None), "Asks for a snapshot and the stream of writes.").flags(ASKS_FOR_STREAM).read_port(ReadPort::Allowed),
    command("role", 1, role, "Tells whether the server is a primary or a replica.").flags(&[NoScript, Loading, Stale, Fast, Local, RunsDuringScript]).categories(&[Category::Admin, Category::Dangerous]),
]};

fn check_is_standalone(cx: &Context) -> CommandResult {
    if cx.server.replication.membership().is_some() {
        return Err(err!("this is an instance of a store, whose role only the operator changes"));
    }
    Ok(())
}

fn check_role_may_change(cx: &Context) -> CommandResult {
    check_is_standalone(cx)?;
    if cx.origin.may_wait() {
        Ok(())
    } else {
        Err(err!("Command not allowed inside a transaction"))
    }
}

/// Only the setting changes here. The role follows when the unit has ended, because a unit cannot be
/// split between two streams.
fn replicaof(cx: &mut Context, args: Args) -> CommandResult {
    check_is_standalone(cx)?;
    if cx.server.replication.failover().is_some() {
        return Err(err!("REPLICAOF not allowed while failing over."));
    }
    if (&*keyword(args.at(1)), &*keyword(args.at(2))) == ("no", "one") {
        (cx.server.config.replicaof, cx.wait) = (None, Some(Wait::RoleChange));
        return cx.ok();
    }
    let (host, port) =
        (host(args.at(1))?, port(args.at(2)).ok_or_else(|| err!("Invalid master port"))?);
    let is_same = |(known, at): &(String, u16)| known.eq_ignore_ascii_case(&host) && *at == port;
    if cx.server.config.replicaof.as_ref().is_some_and(is_same) {
        cx.reply.status("OK Already connected to specified master");
        return Ok(());
    }
    (cx.server.config.replicaof, cx.wait) = (Some((host, port)), Some(Wait::RoleChange));
    cx.ok()
}

fn failover(cx: &mut Context, args: Args) -> CommandResult {
    check_role_may_change(cx)?;
    if args.len() == 2 && &*keyword(args.at(1)) == "abort" {
        cx.server.replication.failover().ok_or_else(|| err!("No failover in progress."))?;
        cx.server.abort_failover("a client asked for that");
        return cx.ok();
    }
    let options = failover_options(args.from(1))?;
    let this = &cx.server.replication;
    let refusal = match () {
        () if this.failover().is_some() => "FAILOVER already in progress.",
        () if !this.is_primary() => "FAILOVER is not valid when server is a replica.",
        () if this.replicas().iter().all(|replica| replica.is_backup()) => {
            "FAILOVER requires connected replicas."
        }
        () if options.force && (options.timeout.is_none() || options.target.is_none()) => {
            "FAILOVER with force option requires both a timeout and target HOST and IP."
        }
        () if !this.replicas().iter().any(|replica| options.allows(replica)) => {
            "FAILOVER target HOST and PORT is not a replica."
        }
        () if options.target.is_some()
            && !this.replicas().online().any(|replica| options.allows(replica)) =>
        {
            "FAILOVER target replica is not online."
        }
        () => return cx.perform(Operation::Failover(options)),
    };
    Err(err!("{refusal}"))
}

fn failover_options(mut words: Args) -> Result<FailoverOptions, CommandError> {
    let mut options = FailoverOptions::default();
    while let Some(word) = words.next() {
        match &*keyword(word) {
            "timeout" if options.timeout.is_none() => {
                let millis = u64::try_from(parse::integer(parse::value(&mut words)?)?)
                    .ok()
                    .filter(|&millis| millis > 0);
                let millis =
                    millis.ok_or_else(|| err!("FAILOVER timeout must be greater than 0"))?;
                options.timeout = Some(Duration::from_millis(millis));
            }
            "to" if options.target.is_none() => {
                let target = words.next_group(2).ok_or(CommandError::SYNTAX)?;
                options.target = Some((
                    host(target.at(0))?,
                    port(target.at(1)).ok_or(CommandError::NOT_INTEGER)?,
                ));
            }
            "force" if !options.force => options.force = true,
            _ => return Err(CommandError::SYNTAX),
        }
    }
    Ok(options)
}

fn replconf(cx: &mut Context, args: Args) -> CommandResult {
    if args.len().is_multiple_of(2) {
        return Err(CommandError::SYNTAX);
    }
    let handshake = cx.session.handshake.get_or_insert_default();
    for (option, value) in args.from(1).pairs() {
        match &*keyword(option) {
            "listening-port" => handshake.port = port(value).ok_or(CommandError::NOT_INTEGER)?,
            "ip-address" => handshake.host = Some(host(value)?),
            "capa" => match &*keyword(value) {
                "eof" => handshake.takes_end_mark = true,
                "backup" => handshake.is_backup = true,
                "standby" => handshake.is_standby = true,
                "durablestore" => handshake.takes_history = true,
                "durablestore-frames" => handshake.takes_frames = true,
                _ => {}
            },
            "version" => {
                let major = value.split(|byte| *byte == b'.').next().unwrap_or_default();
                handshake.is_valkey = parse::integer(major)? >= 9;
            }
            "timestamps"
                if cx.server.standby().is_some() && cx.server.stream.marked_second() == UNTIMED =>
            {
                return Err(err!(
                    "the standby's source sends no time marks: set repl-timestamps to yes there"
                ));
            }
            "timestamps" if cx.server.config.repl_timestamps => {}
            "timestamps" => {
                return Err(err!("the stream has no time marks: set repl-timestamps to yes"));
            }
            "rdb-only" => handshake.wants_only_snapshot = parse::integer_in(value, 0..=1)? == 1,
            "marker" => {
                let name = check_name(&String::from_utf8_lossy(value));
                cx.server.check_marks_backups().map_err(|reason| err!("{reason}"))?;
                handshake.marked_backup = Some(name.map_err(|reason| err!("{reason}"))?);
            }
            "keep-alive" => handshake.keeps_alive = parse::integer_in(value, 0..=1)? == 1,
            // These are meant for a replication link that is up, and are never answered.
            "ack" | "getack" => return Ok(()),
            _ => return Err(err!("Unrecognized REPLCONF option: {}", parse::shown(option))),
        }
    }
    cx.ok()
}

fn psync(cx: &mut Context, args: Args) -> CommandResult {
    let id = String::from_utf8_lossy(args.at(1));
    let next_byte = parse::integer(args.at(2))?;
    if args.get(3).is_some_and(|word| &*keyword(word) == "failover") {
        check_role_may_change(cx)?;
        // If the reply to an earlier try was lost, this server is the primary already.
        let has_taken_over = cx.server.replication.is_primary()
            && cx.server.replication.history().previous().is_some_and(|era| era.id == id);
        if !has_taken_over && cx.server.replication.is_primary() {
            return Err(err!("PSYNC FAILOVER can't be sent to a master."));
        }
        if !has_taken_over && cx.server.replication_id() != id {
            return Err(err!("PSYNC FAILOVER replid must match my replid."));
        }
        cx.server.config.replicaof = None;
        cx.server.take_configured_role(cx.session);
    }
    let offset = u64::try_from(next_byte).ok().and_then(|next| next.checked_sub(1)).map(Offset);
    become_replica(cx, Some((&id, offset)))
}

fn become_replica(cx: &mut Context, from: Option<(&str, Option<Offset>)>) -> CommandResult {
    if cx.server.replication.failover().is_some() {
        return Err(CommandError::new("NOMASTERLINK Can't SYNC while failing over"));
    }
    let plan = cx.server.add_replica(cx.session, from)?;
    cx.server.stop_listening(cx.session);
    cx.wait = Some(Wait::Takeover(Takeover::Replica(Box::new(plan))));
    Ok(())
}

fn role(cx: &mut Context, _: Args) -> CommandResult {
    let (this, offset) = (&cx.server.replication, cx.server.stream.offset().0 as i64);
    if let Some((host, port)) = cx.server.announced_primary(cx.session) {
        cx.reply.array(5);
        cx.reply.named("slave").named(host).integer((*port).into());
        cx.reply.named("connected").integer(offset);
        return Ok(());
    }
    if this.is_primary() {
        cx.reply.array(3);
        cx.reply.named("master").integer(offset);
        cx.reply.array(this.replicas().online().count());
        for replica in this.replicas().online() {
            let acked = replica.acked().unwrap_or_default().to_string();
            cx.reply.bulks([replica.host(), &replica.port().to_string(), &acked].iter());
        }
        return Ok(());
    }
    let upstream = this.role().upstream();
    let state = match upstream.map(|upstream| upstream.state) {
        None => "none",
        Some(LinkState::Down) => "connect",
        Some(LinkState::Connecting) => "connecting",
        Some(LinkState::Syncing) => "sync",
        Some(LinkState::Up) => "connected",
    };
    cx.reply.array(5);
    cx.reply.named("slave").bulk(upstream.map_or("", |upstream| &upstream.source.host));
    cx.reply.integer(upstream.map_or(0, |upstream| upstream.source.port.into()));
    cx.reply.named(state).integer(if state == "connected" { offset } else { -1 });
    Ok(())
}

/// Checks a host name, which must be one word in `INFO` and in the configuration file.
fn host(word: &[u8]) -> Result<String, CommandError> {
    let is_plain = |byte: &u8| byte.is_ascii_graphic() && !b",=\"'".contains(byte);
    if word.is_empty() || word.len() > 255 || !word.iter().all(is_plain) {
        return Err(err!("'{}' is not a host name or an address", parse::shown(word)));
    }
    Ok(String::from_utf8_lossy(word).into())
}

fn port(word: &[u8]) -> Option<u16> {
    parse_u64(word)?.try_into().ok()
}
