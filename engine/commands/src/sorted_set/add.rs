//! Adding members and changing scores.

use super::reply_score;
use crate::prelude::*;
use durablestore_data::value::SortedSet;

#[derive(Clone, Copy, Default)]
pub struct AddOptions {
    pub only_new: bool,
    pub only_existing: bool,
    pub only_higher: bool,
    pub only_lower: bool,
    /// The reply counts changed members as well as new ones.
    pub count_changed: bool,
    /// The score is added to the old one, and is the reply.
    pub increment: bool,
}

pub fn zadd(cx: &mut DataContext, args: Args) -> CommandResult {
    add(cx, args, AddOptions::default())
}

pub fn zincrby(cx: &mut DataContext, args: Args) -> CommandResult {
    add(cx, args, AddOptions { increment: true, ..AddOptions::default() })
}

fn add(cx: &mut DataContext, args: Args, mut options: AddOptions) -> CommandResult {
    let mut pairs = args.from(2);
    while let Some(option) = pairs.get(0) {
        match &*keyword(option) {
            "nx" => options.only_new = true,
            "xx" => options.only_existing = true,
            "gt" => options.only_higher = true,
            "lt" => options.only_lower = true,
            "ch" => options.count_changed = true,
            "incr" => options.increment = true,
            _ => break,
        }
        pairs.next();
    }
    if pairs.is_empty() || !pairs.len().is_multiple_of(2) {
        return Err(CommandError::SYNTAX);
    }
    if options.only_new && options.only_existing {
        return Err(err!("XX and NX options at the same time are not compatible"));
    }
    if [options.only_new, options.only_higher, options.only_lower]
        .into_iter()
        .filter(|&given| given)
        .count()
        > 1
    {
        return Err(err!("GT, LT, and/or NX options at the same time are not compatible"));
    }
    if options.increment && pairs.len() > 2 {
        return Err(err!("INCR option supports a single increment-element pair"));
    }
    let members: Result<smallvec::SmallVec<[_; 4]>, CommandError> =
        pairs.pairs().map(|(score, member)| Ok((member, parse::float(score)?))).collect();
    add_members(cx, args.at(1), &members?, options)
}

/// Applies a parsed `ZADD`, and replies.
pub fn add_members(
    cx: &mut DataContext,
    key: &[u8],
    members: &[(&[u8], f64)],
    options: AddOptions,
) -> CommandResult {
    let bound = cx.packing().sorted_set;
    let set = if options.only_existing {
        cx.db.get_mut::<SortedSet>(key)?
    } else {
        Some(cx.db.get_or_create(key)?)
    };
    let (mut added, mut changed, mut last_score) = (0, 0, None);
    if let Some(set) = set {
        for &(member, given) in members {
            let old = set.score(member);
            if if old.is_some() { options.only_new } else { options.only_existing } {
                continue;
            }
            let score = old.filter(|_| options.increment).map_or(given, |old| old + given);
            // Only `INCR` can produce NaN, and it takes a single member, so nothing has changed
            // yet.
            if score.is_nan() {
                return Err(err!("resulting score is not a number (NaN)"));
            }
            if old.is_some_and(|old| {
                (options.only_higher && score <= old) || (options.only_lower && score >= old)
            }) {
                continue;
            }
            last_score = Some(score);
            if old != Some(score) {
                set.insert(member, score, bound);
                *if old.is_some() { &mut changed } else { &mut added } += 1;
            }
        }
    }
    cx.db.changed_elements(
        key,
        EventClasses::SORTED_SET,
        if options.increment { "zincr" } else { "zadd" },
        added + changed,
    );
    if options.increment {
        reply_score(cx.reply, last_score);
    } else {
        cx.reply.count(if options.count_changed { added + changed } else { added });
    }
    Ok(())
}
