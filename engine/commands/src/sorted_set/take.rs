//! Popping the lowest or highest members. Every pop is logged as the equivalent `ZPOPMIN` or
//! `ZPOPMAX`.

use crate::pop::{MultiPop, first_existing, keys_and_timeout, wait_for};
use crate::prelude::*;
use durablestore_base::number::format_i64;
use durablestore_data::value::{End, SortedSet};

pub fn pop(cx: &mut DataContext, args: Args, end: End) -> CommandResult {
    if args.len() > 3 {
        return Err(CommandError::SYNTAX);
    }
    let count = args.get(2).map(parse::count).transpose()?;
    let taken =
        cx.db.get::<SortedSet>(args.at(1))?.map_or(0, SortedSet::len).min(count.unwrap_or(1));
    let as_pairs = count.is_some() && cx.reply.is_resp3();
    cx.reply.array(if as_pairs { taken } else { 2 * taken });
    take(cx, args.at(1), end, taken, as_pairs)
}

pub fn blocking_pop(cx: &mut DataContext, args: Args, end: End) -> CommandResult {
    let (keys, timeout) = keys_and_timeout(&args)?;
    let Some(key) = first_existing::<SortedSet>(cx, &keys)? else {
        return wait_for(cx, args, keys, "zset", timeout);
    };
    cx.reply.array(3);
    cx.reply.bulk(key);
    take(cx, key, end, 1, false)
}

pub fn multi_pop(cx: &mut DataContext, args: Args, blocks: bool) -> CommandResult {
    let MultiPop { keys, end, count } =
        MultiPop::parse(args.from(1 + usize::from(blocks)), ["min", "max"])?;
    let timeout = if blocks { parse::timeout_seconds(args.at(1))? } else { None };
    match first_existing::<SortedSet>(cx, &keys)? {
        Some(key) => {
            let taken = cx.db.get::<SortedSet>(key)?.map_or(0, SortedSet::len).min(count);
            cx.reply.array(2);
            cx.reply.bulk(key);
            cx.reply.array(taken);
            take(cx, key, end, taken, true)?;
        }
        None if blocks => wait_for(cx, args, keys, "zset", timeout)?,
        None => cx.reply.null_array(),
    }
    Ok(())
}

/// Pops `count` members, and replies with them and their scores. The caller has written the array
/// header, and has checked that the set has that many.
fn take(cx: &mut DataContext, key: &[u8], end: End, count: usize, as_pairs: bool) -> CommandResult {
    let Some(set) = cx.db.get_mut::<SortedSet>(key)?.filter(|_| count > 0) else { return Ok(()) };
    let (ranks, name) = if end == End::Head {
        (0..count, "zpopmin")
    } else {
        (set.len() - count..set.len(), "zpopmax")
    };
    for (member, score) in set.range_from(end, ranks.clone()) {
        if as_pairs {
            cx.reply.array(2);
        }
        cx.reply.bulk(member);
        cx.reply.double(score);
    }
    set.remove_range(ranks);
    cx.effects.record(&[name.as_bytes(), key, &format_i64(count as i64)]);
    cx.db.changed_elements(key, EventClasses::SORTED_SET, name, count);
    Ok(())
}
