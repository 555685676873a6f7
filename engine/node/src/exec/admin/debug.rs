//! `DEBUG`: what tests need, closed unless `enable-debug-command` opens it.

use super::prelude::*;
use crate::exec::{Operation, Reload};
use durablestore_commands::{check_string_len, encoding};
use durablestore_data::keyspace::{Digest, ExpiredKeys, Usage};
use durablestore_storage::rdb::payload_of;
use std::time::Duration;

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "server", categories: &[], commands: &[
    command("debug", -2, debug, "Inspects and disturbs the server, for tests.").flags(&[Admin, NoScript, Loading, Stale, Debugging]).read_port(ReadPort::RefusedIf(|args| !parse::is_one_of(args, 1, &["digest", "digest-value", "object", "help"])))
        .differs("It has only the subcommands that `DEBUG HELP` lists. Digests differ from Redis's for the same data."),
]};

const HELP: &[&str] = &[
    "DEBUG <subcommand> [<arg> ...]. It has these:",
    "DIGEST: a fingerprint of all data.",
    "DIGEST-VALUE <key> ...: a fingerprint of each value.",
    "ERROR <text>: answers with that error.",
    "LOADAOF: empties the server and loads the append-only file.",
    "LOG <text>: writes to the server's log.",
    "OBJECT <key>: tells how a value is stored.",
    "PAUSE-CRON <0|1>: whether periodic expiry, eviction and checks of clients are held back.",
    "POPULATE <count> [<prefix> [<size>]]: makes string keys.",
    "PROTOCOL <type>: answers with a sample of a RESP3 type.",
    "RELOAD [MERGE] [NOFLUSH] [NOSAVE]: saves a snapshot, empties the server and loads it.",
    "SET-ACTIVE-EXPIRE <0|1>: whether active expiry runs.",
    "SET-DISABLE-DENY-SCRIPTS <0|1>: whether scripts may call DEBUG.",
    "SLEEP <seconds>: stops the whole server for that long.",
];

fn debug(cx: &mut Context, args: Args) -> CommandResult {
    match (&*keyword(args.at(1)), args.len() - 2) {
        ("help", 0) => {
            cx.reply.array(HELP.len());
            HELP.iter().for_each(|line| cx.reply.status(line));
        }
        ("digest", 0) => {
            cx.db.keyspace.read_everything();
            cx.reply.status(cx.db.keyspace.digest().to_string());
        }
        ("digest-value", count) => {
            cx.reply.array(count);
            args.from(2).for_each(|key| {
                cx.reply.status(
                    cx.db.inspect(key).map(Digest::of_value).unwrap_or_default().to_string(),
                )
            });
        }
        ("error", 1) => cx.reply.error(args.at(2)),
        ("loadaof", 0) => cx.perform(Operation::ReloadLog)?,
        ("log", 1) => {
            tracing::warn!("DEBUG LOG: {}", args.at(2).escape_ascii());
            cx.reply.ok();
        }
        ("object", 1) => object(cx, args.at(2))?,
        ("pause-cron", 1) => {
            cx.server.upkeep.set_paused(parse::integer(args.at(2))? != 0);
            cx.reply.ok();
        }
        ("populate", 1..=3) => populate(cx, args.from(2))?,
        ("protocol", 1) => protocol(cx.reply, &keyword(args.at(2)))?,
        ("reload", _) => reload(cx, args.from(2))?,
        ("set-active-expire", 1) => {
            cx.server.upkeep.set_active_expiry(parse::integer(args.at(2))? != 0);
            cx.reply.ok();
        }
        ("set-disable-deny-scripts", 1) => {
            cx.server.scripts.set_may_debug(parse::integer(args.at(2))? != 0);
            cx.reply.ok();
        }
        ("sleep", 1) => {
            let time = Duration::try_from_secs_f64(parse::float(args.at(2))?).unwrap_or_default();
            std::thread::sleep(time);
            cx.reply.ok();
        }
        _ => return Err(CommandError::bad_subcommand(&args)),
    }
    Ok(())
}

fn object(cx: &mut Context, key: &[u8]) -> CommandResult {
    // `DEBUG OBJECT` shows what is stored, so an expired key is neither hidden nor deleted.
    let policy = std::mem::replace(&mut cx.db.keyspace.on_expired, ExpiredKeys::Keep);
    let described = describe_object(cx, key);
    cx.db.keyspace.on_expired = policy;
    described
}

fn describe_object(cx: &mut Context, key: &[u8]) -> CommandResult {
    /// The type before the value, and the version and checksum after it.
    const FRAMING: usize = 11;
    let (now, compress) = (cx.now(), cx.server.config.rdbcompression);
    let entry = cx.db.inspect(key).ok_or(CommandError::NO_SUCH_KEY)?;
    cx.reply.status(format!(
        "Value at:0x0 refcount:1 encoding:{} serializedlength:{} lru:{} lru_seconds_idle:{}",
        encoding(entry),
        payload_of(entry, compress).len() - FRAMING,
        entry.usage(),
        Usage::idle_seconds(entry.usage(), now),
    ));
    Ok(())
}

fn populate(cx: &mut Context, args: Args) -> CommandResult {
    let (count, size) = (parse::count(args.at(0))?, args.get(2).map(parse::count).transpose()?);
    check_string_len(&cx.server.config, cx.origin, size.unwrap_or(0) as u64)?;
    cx.check_writable()?;
    for number in 0..count {
        let key = [args.get(1).unwrap_or(b"key"), format!(":{number}").as_bytes()].concat();
        if !cx.db.contains(&key) {
            let mut value = format!("value:{number}").into_bytes();
            value.resize(size.filter(|&size| size > 0).unwrap_or(value.len()), 0);
            cx.db.set_string(&key, &value, None);
            cx.db.changed_without_event(&key);
            cx.effects.record(&[b"SET", &key, &value]);
        }
    }
    cx.ok()
}

fn protocol(reply: &mut Reply, kind: &str) -> CommandResult {
    match kind {
        "string" => reply.bulk("Hello World"),
        "integer" => reply.integer(12345),
        "double" => reply.double_text("3.141"),
        "bignum" => reply.big_number("1234567999999999999999999999999999999"),
        "null" => reply.null(),
        "true" | "false" => reply.boolean(kind == "true"),
        "verbatim" => reply.verbatim(b"txt", "This is a verbatim\nstring"),
        "array" | "set" => {
            if kind == "set" {
                reply.set(3)
            } else {
                reply.array(3)
            }
            (0..3).for_each(|number| reply.integer(number));
        }
        "map" => {
            reply.map(3);
            for number in 0..3 {
                reply.integer(number);
                reply.boolean(number == 1);
            }
        }
        "attrib" => {
            if reply.is_resp3() {
                reply.attributes(1);
                reply.named("key-popularity").array(2);
                reply.named("key:123").integer(90);
            }
            reply.bulk("Some real reply following the attribute");
        }
        "push" if !reply.is_resp3() => return Err(err!("RESP2 is not supported by this command")),
        "push" => {
            reply.bulk("Some real reply following the push reply");
            reply.push(2);
            reply.named("server-cpu-usage").integer(42);
        }
        _ => {
            return Err(err!(
                "Wrong protocol type name. Please use one of the following: string|integer|double|bignum|null|array|set|map|attrib|push|verbatim|true|false"
            ));
        }
    }
    Ok(())
}

fn reload(cx: &mut Context, args: Args) -> CommandResult {
    let mut options = Reload { save: true, flush: true, merge: false };
    for option in args {
        match &*keyword(option) {
            "merge" => options.merge = true,
            "noflush" => options.flush = false,
            "nosave" => options.save = false,
            _ => {
                return Err(err!(
                    "DEBUG RELOAD only supports the MERGE, NOFLUSH and NOSAVE options."
                ));
            }
        }
    }
    cx.perform(Operation::ReloadSnapshot(options))
}
