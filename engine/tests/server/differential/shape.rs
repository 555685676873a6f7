//! Reduces the reply to a command of the server to what two correct servers share. A value that is the
//! server's own, such as an ID, a size or a sentence of advice, is replaced by its type.
//!
//! The lists here are the known differences from Redis, each of which `docs/commands.md` gives.

use super::comparison::find;
use super::grammar::Words;
use super::normalize::{leaves, sorted};
use crate::harness::Response::{self, Bytes, Items, Line};

/// The fields of `CLIENT LIST` that only one of the two servers has.
const UNSHARED_CLIENT_FIELDS: &str = "capa read-events avg-pipeline-len-sum avg-pipeline-len-cnt";
const OWN_CLIENT_FIELDS: &str = "id addr laddr fd age idle qbuf qbuf-free argv-mem multi-mem rbs rbp obl oll omem \
    omem-shared omem-unshared tot-mem events redir tot-net-in tot-net-out";
const ABSENT_SECTIONS: [&str; 2] = ["Threads", "Keysizes"];
/// The sections of `INFO` whose every field is compared, except for durations.
const WHOLE_SECTIONS: [&str; 2] = ["keyspace", "hotkeys"];
const MEMORY_FIELDS: &str = "peak.allocated total.allocated startup.allocated clients.normal overhead.total keys.count \
    keys.bytes-per-key dataset.bytes dataset.percentage peak.percentage fragmentation fragmentation.bytes";
/// The starts of the names of commands that only one of the two servers has, and of those of cluster mode.
const UNSHARED_COMMANDS: &str = "V module cluster trimslots asking readonly readwrite \
    durablestore commandlog delifeq script|show client|capa client|maint_notifications";
/// Flags that mean nothing to the engine.
const ABSENT_FLAGS: [&str; 2] = ["no_async_loading", "asking"];
/// The rest of these errors is advice, a password or a long argument.
const ERRORS_WITH_OWN_END: [&str; 4] = [
    "ERR WAIT cannot be used with replica instances.",
    "ERR WAITAOF cannot be used with replica instances.",
    "ERR Error in ACL SETUSER modifier '<",
    "ERR Unknown option given: #!",
];

pub fn shape(words: &Words, reply: Response) -> Response {
    let name = find(words).map_or("", |command| &command.full_name);
    let asks_for = |word: &str| words.iter().any(|it| it.eq_ignore_ascii_case(word.as_bytes()));
    match (name, reply) {
        ("debug", Line('-', _)) => Line('-', "any".into()),
        (_, Line('-', error)) => {
            let kept = ERRORS_WITH_OWN_END
                .iter()
                .find_map(|start| error.starts_with(start).then_some(*start));
            Line('-', kept.map_or(error, String::from))
        }
        // A line of `MONITOR` has a time, and perhaps an address.
        ("monitor", Line('+', text)) => Line('+', without_numbers(&text)),
        (_, Items(marker, lines)) if asks_for("help") => {
            let mut types = Vec::from_iter(lines.into_iter().map(type_of));
            types.dedup();
            Items(marker, types)
        }
        (
            "client|id"
            | "time"
            | "lastsave"
            | "lolwut"
            | "command|count"
            | "dump"
            | "function|dump"
            | "memory|usage"
            | "memory|doctor"
            | "memory|malloc-stats"
            | "object|idletime"
            | "latency|doctor"
            | "latency|graph"
            | "role",
            reply,
        ) => leaves(reply, &type_of),
        ("client|getredir", Line(':', id)) if id.parse::<i64>().unwrap() > 0 => {
            type_of(Line(':', id))
        }
        ("client|trackinginfo", reply) => with_own(reply, "redirect"),
        ("client|info" | "client|list", Bytes(marker, text)) => Bytes(marker, clients(&text)),
        ("hello", reply) => with_own(reply, "id modules"),
        ("acl|genpass", Bytes(marker, digits)) => Bytes(marker, vec![b'x'; digits.len()]),
        ("acl|log", Items(marker, entries)) => {
            let own = "age-seconds client-info timestamp-created timestamp-last-updated";
            Items(marker, entries.into_iter().map(|entry| with_own(entry, own)).collect())
        }
        ("acl|cat" | "command|list", Items(marker, mut names)) => {
            names.retain(is_shared);
            sorted(Items(marker, names), 1)
        }
        ("pubsub|channels", reply) => sorted(reply, 1),
        ("config|get", reply) => sorted(reply, 2),
        ("command" | "command|info", reply) => commands(reply),
        ("command|docs", Items(marker, docs)) => {
            Items(marker, docs.into_iter().map(documentation).collect())
        }
        ("info", Bytes(marker, text)) => {
            Bytes(marker, info(&text, WHOLE_SECTIONS.into_iter().any(asks_for)))
        }
        ("memory|stats", reply) => leaves(sorted(only(reply, MEMORY_FIELDS), 2), &number_type),
        // Under load, either server may see further spikes.
        ("latency|history", Items(marker, spikes)) => {
            leaves(Items(marker, spikes.into_iter().take(1).collect()), &type_of)
        }
        ("slowlog|get" | "latency|histogram" | "hotkeys|get", reply) => leaves(reply, &number_type),
        (_, reply) => reply,
    }
}

fn type_of(reply: Response) -> Response {
    match reply {
        Line('$' | '*' | '_', _) => reply,
        Line(marker, _) | Bytes(marker, _) | Items(marker, _) => Line(marker, "any".into()),
    }
}

/// Hides numbers and addresses, and keeps names.
fn number_type(leaf: Response) -> Response {
    if leaf.text().starts_with(|first: char| first.is_ascii_digit() || first == '-') {
        type_of(leaf)
    } else {
        leaf
    }
}

fn without_numbers(text: &str) -> String {
    let parts = text.split(|it: char| it.is_ascii_digit()).filter(|part| !part.is_empty());
    Vec::from_iter(parts).join("N")
}

fn is_in(list: &str, name: &str) -> bool {
    list.split(' ').any(|it| it == name)
}

/// Hides the values of some fields.
fn with_own(reply: Response, names: &str) -> Response {
    let Items(marker, mut items) = reply else { return reply };
    for pair in items.chunks_mut(2).filter(|pair| is_in(names, &pair[0].text())) {
        pair[1] = type_of(pair[1].clone());
    }
    Items(marker, items)
}

fn only(reply: Response, names: &str) -> Response {
    let Items(marker, items) = reply else { return reply };
    let kept = items.chunks(2).filter(|pair| is_in(names, &pair[0].text()));
    Items(marker, kept.flatten().cloned().collect())
}

fn clients(text: &[u8]) -> Vec<u8> {
    let field = |field: &str| match field.split_once('=') {
        Some((name, _)) if is_in(UNSHARED_CLIENT_FIELDS, name) => None,
        Some((name, _)) if is_in(OWN_CLIENT_FIELDS, name) => Some(name.to_owned()),
        _ => Some(field.to_owned()),
    };
    let line = |line: &str| Vec::from_iter(line.split(' ').filter_map(field)).join(" ");
    Vec::from_iter(String::from_utf8_lossy(text).replace("txt:", "txt: ").lines().map(line))
        .join("\n")
        .into()
}

/// The titles of the sections, and perhaps their fields.
fn info(text: &[u8], with_fields: bool) -> Vec<u8> {
    let text = String::from_utf8_lossy(text).replace("txt:", "");
    let is_kept = |line: &&str| match line.strip_prefix("# ") {
        Some(title) => !ABSENT_SECTIONS.contains(&title),
        None => with_fields && !line.contains("cpu-time"),
    };
    Vec::from_iter(text.lines().filter(is_kept)).join("\n").into()
}

fn is_shared(name: &Response) -> bool {
    !UNSHARED_COMMANDS.split(' ').any(|start| name.text().starts_with(start))
}

/// Leaves out the tips and the notes on keys.
fn commands(reply: Response) -> Response {
    let Items(marker, mut all) = reply else { return reply };
    all.retain(|command| !matches!(command, Items(_, parts) if !is_shared(&parts[0])));
    for command in &mut all {
        let Items(_, parts) = command else { continue };
        let [name, _, Items(_, flags), .., Items(_, tips), Items(_, keys), children] =
            &mut parts[..]
        else {
            continue;
        };
        // A client can subscribe while memory is full.
        let subscribes = name.text().ends_with("subscribe");
        flags.retain(|flag| {
            !(ABSENT_FLAGS.iter().any(|it| flag == it) || subscribes && *flag == "denyoom")
        });
        tips.clear();
        keys.iter_mut().for_each(|it| *it = only(it.clone(), "flags begin_search find_keys"));
        *children = commands(children.clone());
    }
    sorted(Items(marker, all), 1)
}

/// The test of `COMMAND DOCS` compares the arguments.
fn documentation(item: Response) -> Response {
    with_own(only(item, "summary group arguments"), "summary arguments")
}
