//! Adding and removing entries.
//!
//! How much an approximate trim removes depends on how entries are divided into nodes, which a
//! reload can change. So every trim is logged as the exact length that remained.

use super::id;
use crate::context::Origin;
use crate::prelude::*;
use durablestore_base::number::{format_i64, parse_u64};
use durablestore_data::value::Stream;
use durablestore_data::value::stream::{Entries, NodeLimits, StreamId, Threshold, Trim};

const TOO_SMALL: CommandError = CommandError::new(
    "ERR The ID specified in XADD is equal or smaller than the target stream top item",
);

enum NewId {
    Automatic,
    InMillisecond(u64),
    Exact(StreamId),
}

/// The options that `XADD` and `XTRIM` share, as they are read.
#[derive(Default)]
struct TrimOptions {
    threshold: Option<(Threshold, bool)>,
    limit: Option<u64>,
}

pub fn xadd(cx: &mut DataContext, args: Args) -> CommandResult {
    let (key, mut rest) = (args.at(1), args.from(2));
    let (mut trimming, mut may_create) = (TrimOptions::default(), true);
    let wanted = loop {
        match rest.next().ok_or_else(|| CommandError::wrong_arity("xadd"))? {
            word if word.eq_ignore_ascii_case(b"nomkstream") => may_create = false,
            word if trimming.accept(word, &mut rest)? => {}
            word => break NewId::parse(word)?,
        }
    };
    let trim = trimming.finish(cx)?;
    if rest.is_empty() || !rest.len().is_multiple_of(2) {
        return Err(CommandError::wrong_arity("xadd"));
    }
    if matches!(wanted, NewId::Exact(StreamId::MIN)) {
        return Err(err!("The ID specified in XADD must be greater than 0-0"));
    }
    let last = cx.db.get::<Stream>(key)?.map(|stream| stream.entries().last_id());
    if last.is_none() && !may_create {
        cx.reply.null();
        return Ok(());
    }
    let id = wanted.after(last.unwrap_or_default(), cx.now().0.max(0) as u64)?;
    if rest.clone().map(<[u8]>::len).sum::<usize>() > Entries::MAX_ENTRY_SIZE {
        return Err(err!("Elements are too large to be stored"));
    }
    let limits = NodeLimits {
        bytes: cx.config.stream_node_max_bytes,
        entries: cx.config.stream_node_max_entries,
    };
    let entries = cx.db.get_or_create::<Stream>(key)?.entries_mut();
    entries.append(id, rest.clone(), limits);
    let trimmed = trim.is_some_and(|trim| entries.trim(trim) > 0);
    let len = format_i64(entries.len() as i64);
    cx.db.changed(key, EventClasses::STREAM, "xadd");
    if trimmed {
        cx.db.notify(key, EventClasses::STREAM, "xtrim");
        cx.effects.record_with(&[b"XADD", key, b"MAXLEN", &len, &id.text()], rest);
    } else {
        cx.effects.record_with(&[b"XADD", key, &id.text()], rest);
    }
    cx.reply.bulk(id.text());
    Ok(())
}

pub fn xtrim(cx: &mut DataContext, args: Args) -> CommandResult {
    let (key, mut rest, mut trimming) = (args.at(1), args.from(2), TrimOptions::default());
    while let Some(word) = rest.next() {
        if !trimming.accept(word, &mut rest)? {
            return Err(CommandError::SYNTAX);
        }
    }
    let trim = trimming
        .finish(cx)?
        .ok_or_else(|| err!("syntax error, XTRIM must be called with a trimming strategy"))?;
    let Some(entries) = cx.db.get_mut::<Stream>(key)?.map(Stream::entries_mut) else {
        return cx.answer(0);
    };
    let removed = entries.trim(trim) as usize;
    if removed > 0 {
        cx.effects.record(&[b"XTRIM", key, b"MAXLEN", &format_i64(entries.len() as i64)]);
        cx.db.changed_elements(key, EventClasses::STREAM, "xtrim", removed);
    }
    cx.answer(removed as i64)
}

pub fn xdel(cx: &mut DataContext, args: Args) -> CommandResult {
    let Some(entries) = cx.db.get_mut::<Stream>(args.at(1))?.map(Stream::entries_mut) else {
        return cx.answer(0);
    };
    let removed = id::all(args.from(2))?.into_iter().filter(|&id| entries.delete(id)).count();
    cx.db.changed_elements(args.at(1), EventClasses::STREAM, "xdel", removed);
    cx.answer(removed as i64)
}

pub fn xsetid(cx: &mut DataContext, args: Args) -> CommandResult {
    let (last, mut added, mut max_deleted) = (id::exact(args.at(2))?, None, StreamId::MIN);
    let mut options = args.from(3);
    while let Some(option) = options.next() {
        match (&*keyword(option), parse::value(&mut options)?) {
            ("entriesadded", value) => {
                added = Some(
                    u64::try_from(parse::integer(value)?)
                        .map_err(|_| err!("entries_added must be positive"))?,
                )
            }
            ("maxdeletedid", value) => max_deleted = id::exact(value)?,
            _ => return Err(CommandError::SYNTAX),
        }
        if last < max_deleted {
            return Err(err!(
                "The ID specified in XSETID is smaller than the provided max_deleted_entry_id"
            ));
        }
    }
    let entries =
        cx.db.get_mut::<Stream>(args.at(1))?.ok_or(CommandError::NO_SUCH_KEY)?.entries_mut();
    if last < entries.max_deleted_id() {
        return Err(err!(
            "The ID specified in XSETID is smaller than current max_deleted_entry_id"
        ));
    }
    if entries.newest().is_some_and(|newest| last < newest.id) {
        return Err(err!("The ID specified in XSETID is smaller than the target stream top item"));
    }
    if added.is_some_and(|added| added < entries.len()) {
        return Err(err!(
            "The entries_added specified in XSETID is smaller than the target stream length"
        ));
    }
    let max_deleted =
        if max_deleted == StreamId::MIN { entries.max_deleted_id() } else { max_deleted };
    entries.set_history(last, added.unwrap_or(entries.added()), max_deleted);
    cx.db.changed(args.at(1), EventClasses::STREAM, "xsetid");
    cx.ok()
}

impl NewId {
    fn parse(text: &[u8]) -> Result<Self, CommandError> {
        match text {
            b"*" => Ok(Self::Automatic),
            [millis @ .., b'-', b'*'] => {
                parse_u64(millis).map(Self::InMillisecond).ok_or(id::INVALID)
            }
            _ => id::exact(text).map(Self::Exact),
        }
    }

    fn after(self, last: StreamId, now: u64) -> Result<StreamId, CommandError> {
        let next = last.next().ok_or_else(|| {
            err!("The stream has exhausted the last possible ID, unable to add more items")
        })?;
        let id = match self {
            Self::Automatic => Some(next.max(StreamId::new(now, 0))),
            Self::InMillisecond(millis) => {
                Some(next.max(StreamId::new(millis, 0))).filter(|id| id.millis == millis)
            }
            Self::Exact(id) => Some(id).filter(|&id| id > last),
        };
        id.ok_or(TOO_SMALL)
    }
}

impl TrimOptions {
    /// Reads the trim option that starts with `word`. Returns false if `word` is not a trim option.
    fn accept(&mut self, word: &[u8], rest: &mut Args) -> Result<bool, CommandError> {
        let natural = |text, name| {
            u64::try_from(parse::integer(text)?)
                .map_err(|_| err!("The {name} argument must be >= 0."))
        };
        match &*keyword(word) {
            _ if rest.get(0).is_none() => return Ok(false),
            "maxlen" | "minid" if self.threshold.is_some() => {
                return Err(err!(
                    "syntax error, MAXLEN and MINID options at the same time are not compatible"
                ));
            }
            strategy @ ("maxlen" | "minid") => {
                let sign = rest
                    .get(0)
                    .filter(|sign| matches!(*sign, b"~" | b"=") && rest.len() > 1)
                    .and_then(|_| rest.next());
                let value = parse::value(rest)?;
                let threshold = if strategy == "minid" {
                    Threshold::MinId(id::exact(value)?)
                } else {
                    Threshold::MaxLength(natural(value, "MAXLEN")?)
                };
                self.threshold = Some((threshold, sign == Some(b"~")));
            }
            "limit" => self.limit = Some(natural(parse::value(rest)?, "LIMIT")?),
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn finish(self, cx: &DataContext) -> Result<Option<Trim>, CommandError> {
        let Some((threshold, approximate)) = self.threshold else {
            let has_limit = self.limit.is_some_and(|limit| limit > 0);
            return if has_limit {
                Err(err!(
                    "syntax error, LIMIT cannot be used without specifying a trimming strategy"
                ))
            } else {
                Ok(None)
            };
        };
        let limit = match (self.limit, approximate) {
            // Redis logs `~ n LIMIT m` as `= length LIMIT m`, and ignores the limit when it reads that.
            _ if cx.origin == Origin::Replay => 0,
            (Some(_), false) => {
                return Err(err!(
                    "syntax error, LIMIT cannot be used without the special ~ option"
                ));
            }
            (Some(limit), true) => limit,
            (None, true) => match cx.config.stream_node_max_entries as u64 {
                0 => 10_000,
                entries => entries.saturating_mul(100).min(1_000_000),
            },
            (None, false) => 0,
        };
        Ok(Some(Trim { threshold, approximate, limit }))
    }
}
