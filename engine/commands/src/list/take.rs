//! Popping and moving elements at the ends of lists. A command that can block, or choose among
//! keys, is logged as the plain pop or move that it performed.

use super::add;
use crate::pop::{self, MultiPop, first_existing, wait_for};
use crate::prelude::*;
use durablestore_base::number::format_i64;
use durablestore_data::value::{End, List};

const ENDS: [&str; 2] = ["left", "right"];

pub fn pop(cx: &mut DataContext, args: Args, end: End) -> CommandResult {
    if args.len() > 3 {
        return Err(CommandError::wrong_arity(pop_name(end)));
    }
    let count = args.get(2).map(parse::count).transpose()?;
    if !take(cx, args.at(1), end, count)? {
        if count.is_some() { cx.reply.null_array() } else { cx.reply.null() }
    }
    Ok(())
}

pub fn blocking_pop(cx: &mut DataContext, args: Args, end: End) -> CommandResult {
    let (keys, timeout) = pop::keys_and_timeout(&args)?;
    match first_existing::<List>(cx, &keys)? {
        Some(key) => take_naming_key(cx, key, end, None),
        None => wait_for(cx, args, keys, "list", timeout),
    }
}

pub fn multi_pop(cx: &mut DataContext, args: Args, blocks: bool) -> CommandResult {
    let MultiPop { keys, end, count } = MultiPop::parse(args.from(1 + usize::from(blocks)), ENDS)?;
    let timeout = if blocks { parse::timeout_seconds(args.at(1))? } else { None };
    match first_existing::<List>(cx, &keys)? {
        Some(key) => take_naming_key(cx, key, end, Some(count))?,
        None if blocks => wait_for(cx, args, keys, "list", timeout)?,
        None => cx.reply.null_array(),
    }
    Ok(())
}

/// `source destination [FROM TO] [timeout]`. The number of arguments tells the four commands apart.
pub fn move_element(cx: &mut DataContext, args: Args) -> CommandResult {
    let (source, destination) = (args.at(1), args.at(2));
    let (names_ends, blocks) = (args.len() >= 5, args.len().is_multiple_of(2));
    let (from, to) = if names_ends {
        (pop::end(args.at(3), ENDS)?, pop::end(args.at(4), ENDS)?)
    } else {
        (End::Tail, End::Head)
    };
    let timeout = if blocks { parse::timeout_seconds(args.at(args.len() - 1))? } else { None };
    let Some(element) = cx
        .db
        .get::<List>(source)?
        .and_then(|list| list.from_end(from, 1).next())
        .map(|element| element.to_vec())
    else {
        if blocks && cx.origin.may_wait() {
            let keys = args.from(1).next_group(1).expect("the arity was checked");
            return wait_for(cx, args, keys, "list", timeout);
        }
        cx.reply.null();
        return Ok(());
    };
    cx.db.get::<List>(destination)?;
    cx.db.get_mut::<List>(source)?.expect("it was just read").remove_from_end(from, 1);
    add(cx, destination, to, [&element[..]].into_iter())?;
    cx.db.changed(source, EventClasses::LIST, pop_name(from));
    if blocks {
        cx.effects.record_with(&[&args.at(0)[1..]], args.from(1).take(args.len() - 2));
    }
    cx.reply.bulk(element);
    Ok(())
}

fn take_naming_key(
    cx: &mut DataContext,
    key: &[u8],
    end: End,
    count: Option<usize>,
) -> CommandResult {
    cx.reply.array(2);
    cx.reply.bulk(key);
    take(cx, key, end, count)?;
    cx.effects
        .record_with(&[pop_name(end).as_bytes(), key], count.map(|count| format_i64(count as i64)));
    Ok(())
}

/// Replies with one element, or given a count with an array. Returns false if there is no list.
fn take(
    cx: &mut DataContext,
    key: &[u8],
    end: End,
    count: Option<usize>,
) -> Result<bool, CommandError> {
    let Some(list) = cx.db.get_mut::<List>(key)? else { return Ok(false) };
    let taken = count.unwrap_or(1).min(list.len());
    if count.is_some() {
        cx.reply.array(taken);
    }
    list.from_end(end, taken).for_each(|element| cx.reply.bulk(element));
    list.remove_from_end(end, taken);
    cx.db.changed_elements(key, EventClasses::LIST, pop_name(end), taken);
    Ok(true)
}

fn pop_name(end: End) -> &'static str {
    if end == End::Head { "lpop" } else { "rpop" }
}
