//! Removes from a reply whatever may differ between two correct servers: order, random choices and the time
//! of day.

use super::grammar::Words;
use crate::harness::Response::{self, Bytes, Items, Line};

/// Times, the layout, and statistics that a restart need not keep.
const VARYING_STREAM_FIELDS: [&str; 8] = [
    "idle",
    "inactive",
    "seen-time",
    "active-time",
    "radix-tree-keys",
    "radix-tree-nodes",
    "iids-added",
    "iids-duplicates",
];

pub fn normalize(words: &Words, reply: Response) -> Response {
    let name = String::from_utf8_lossy(&words[0]);
    let reply = if name.contains('Z') { leaves(reply, &by_value) } else { reply };
    match (&*name, reply) {
        ("KEYS" | "HKEYS" | "HVALS" | "SMEMBERS" | "SUNION" | "SINTER" | "SDIFF", reply) => {
            sorted(reply, 1)
        }
        // If several libraries exist already, the error may name any of them.
        ("FUNCTION", Line('-', error)) if error.ends_with("already exists") => {
            Line('-', error.replace("two", "one"))
        }
        ("HGETALL", reply) => sorted(reply, 2),
        // The result of a made-up cursor is undefined.
        ("SCAN" | "SSCAN" | "HSCAN" | "ZSCAN", Items(..))
            if words[1 + usize::from(name != "SCAN")] != b"0" =>
        {
            Line('+', "any".into())
        }
        ("SCAN" | "SSCAN" | "HSCAN" | "ZSCAN", Items(marker, mut parts)) => {
            let has_values = matches!(&*name, "ZSCAN" | "HSCAN")
                && !words.iter().any(|word| matches!(&word[..], b"NOVALUES" | b"NOSCORES"));
            parts[1] = sorted(parts[1].clone(), 1 + usize::from(has_values));
            Items(marker, parts)
        }
        ("RANDOMKEY" | "SPOP" | "SRANDMEMBER" | "HRANDFIELD" | "ZRANDMEMBER", reply) => {
            leaves(reply, &|leaf| match leaf {
                Bytes(marker, _) | Line(marker @ ',', _) => Line(marker, "any".into()),
                leaf => leaf,
            })
        }
        ("TTL" | "EXPIRETIME" | "HTTL" | "HEXPIRETIME", reply) => {
            leaves(reply, &|leaf| roughly(leaf, 1))
        }
        ("PTTL" | "PEXPIRETIME" | "HPTTL" | "HPEXPIRETIME", reply) => {
            leaves(reply, &|leaf| roughly(leaf, 1000))
        }
        ("XPENDING", Items(marker, rows)) if words.len() > 3 => {
            Items(marker, rows.into_iter().map(without_idle_time).collect())
        }
        // The other fields describe the layout.
        ("ARINFO", Items(marker, fields)) => {
            let kept = fields.into_iter().enumerate().filter(|(at, _)| *at < 6 || at % 2 == 0);
            Items(marker, kept.map(|(_, field)| field).collect())
        }
        ("XREADGROUP", reply) => leaves(reply, &without_clock),
        ("XINFO", reply) => without_fields(leaves(reply, &without_clock), &VARYING_STREAM_FIELDS),
        (_, reply) => reply,
    }
}

/// Normalises a score. The digits of a large score, and the sign of a zero, depend on the set's encoding.
fn by_value(leaf: Response) -> Response {
    match (&leaf, leaf.text().parse::<f64>()) {
        (Bytes(marker, _) | Line(marker @ ',', _), Ok(score))
            if leaf.text() == "-0" || score.abs() > 1e17 =>
        {
            let digits = (score + 0.0).to_string();
            if *marker == ',' { Line(',', digits) } else { Bytes('$', digits.into()) }
        }
        _ => leaf,
    }
}

pub fn sorted(reply: Response, width: usize) -> Response {
    let Items(marker, items) = reply else { return reply };
    let mut groups: Vec<_> = items.chunks(width).collect();
    groups.sort();
    Items(marker, groups.concat())
}

pub fn leaves(reply: Response, change: &dyn Fn(Response) -> Response) -> Response {
    match reply {
        Items(marker, items) => {
            Items(marker, items.into_iter().map(|item| leaves(item, change)).collect())
        }
        leaf => change(leaf),
    }
}

/// Rounds a time. The templates' times are a million seconds apart, and one that is relative to now is shown
/// as relative.
fn roughly(leaf: Response, per_second: i64) -> Response {
    let Line(':', digits) = &leaf else { return leaf };
    let (seconds, now) = (
        digits.parse::<i64>().unwrap() / per_second,
        std::time::UNIX_EPOCH.elapsed().unwrap().as_secs() as i64,
    );
    if seconds > 1 << 40 {
        return Line(':', "far".into());
    }
    let is_round = |seconds: &i64| (seconds + 5000).rem_euclid(1_000_000) < 10_000;
    let shown = [seconds, seconds - now, seconds + now]
        .into_iter()
        .enumerate()
        .find(|(_, seconds)| is_round(seconds));
    shown.filter(|_| seconds > 0).map_or(leaf.clone(), |(form, seconds)| {
        Line(':', format!("{form}/{}", (seconds + 5000) / 1_000_000))
    })
}

/// Hides a number that is about the Unix time in milliseconds, as the idle time of an entry that was
/// delivered in 1970 is too.
fn without_clock(leaf: Response) -> Response {
    match &leaf {
        Line(':', _) if (1 << 40..1 << 42).contains(&leaf.integer()) => Line(':', "now".into()),
        _ => leaf,
    }
}

fn without_idle_time(row: Response) -> Response {
    let mut parts = row.items().to_vec();
    if parts[2] != ":-1" {
        parts.remove(2);
    }
    Items('*', parts)
}

fn without_fields(reply: Response, names: &[&str]) -> Response {
    let Items(marker, items) = reply else { return reply };
    let is_dropped = |name: &Response| matches!(name, Bytes(..)) && names.contains(&&*name.text());
    let kept = items.chunks(2).filter(|pair| !is_dropped(&pair[0])).flatten();
    Items(marker, kept.map(|item| without_fields(item.clone(), names)).collect())
}
