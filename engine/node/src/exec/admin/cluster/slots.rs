//! The subcommands about the keys in hash slots. A slot that this shard does not own has none.

use super::sharding;
use crate::exec::admin::prelude::*;
use durablestore_base::number::parse_i64;
use durablestore_base::resp::OwnedArgs;
use durablestore_roles::shards::{SLOT_COUNT, Slot, slot_of};
use std::cmp::Reverse;

pub fn key_slot(cx: &mut Context, args: Args) -> CommandResult {
    sharding(cx.server)?;
    cx.answer(slot_of(args.at(2)).into())
}

pub fn count_keys(cx: &mut Context, args: Args) -> CommandResult {
    let owned = sharding(cx.server)?.owned();
    let slot = as_slot(parse::integer(args.at(2))?).ok_or_else(|| err!("Invalid slot"))?;
    cx.db.keyspace.read_everything();
    cx.reply.count(if owned.contains(slot) { cx.db.keyspace.count_in_slot(slot) } else { 0 });
    Ok(())
}

pub fn list_keys(cx: &mut Context, args: Args) -> CommandResult {
    sharding(cx.server)?;
    let (slot, count) = (parse::integer(args.at(2))?, parse::integer(args.at(3))?);
    let (slot, count) = as_slot(slot)
        .zip(usize::try_from(count).ok())
        .ok_or_else(|| err!("Invalid slot or number of keys"))?;
    let is_allowed = |key: &&[u8]| cx.session.user.as_ref().is_none_or(|it| it.may_name_key(key));
    let keys: OwnedArgs = cx.db.keys_in_slot(slot).filter(is_allowed).take(count).collect();
    cx.reply.bulks(keys.args());
    Ok(())
}

pub fn stats(cx: &mut Context, args: Args) -> CommandResult {
    let owned = sharding(cx.server)?.owned().iter();
    cx.db.keyspace.read_everything();
    let mut counts: Vec<_> = owned.map(|slot| (slot, cx.db.keyspace.count_in_slot(slot))).collect();
    match &*keyword(args.at(2)) {
        "slotsrange" if args.len() == 5 => {
            let (first, last) = (parse_slot(args.at(3))?, parse_slot(args.at(4))?);
            if first > last {
                return Err(err!(
                    "Start slot number {first} is greater than end slot number {last}"
                ));
            }
            counts.retain(|(slot, _)| (first..=last).contains(slot));
        }
        "orderby" => rank(&mut counts, args.from(3))?,
        _ => {
            return Err(err!(
                "unknown subcommand or wrong number of arguments for '{}'. Try CLUSTER HELP.",
                String::from_utf8_lossy(args.at(1))
            ));
        }
    }
    cx.reply.array(counts.len());
    for (slot, count) in counts {
        cx.reply.array(2);
        cx.reply.integer(slot.into());
        cx.reply.map(1);
        cx.reply.named("key-count").count(count);
    }
    Ok(())
}

pub fn parse_slot(argument: &[u8]) -> Result<Slot, CommandError> {
    parse_i64(argument).and_then(as_slot).ok_or_else(|| err!("Invalid or out of range slot"))
}

/// Applies what follows `ORDERBY`. Slots with equal counts stay in rising order.
fn rank(counts: &mut Vec<(Slot, usize)>, mut options: Args) -> CommandResult {
    if &*keyword(parse::value(&mut options)?) != "key-count" {
        return Err(err!("Unrecognized sort metric for ORDERBY."));
    }
    let (mut limit, mut is_rising) = (None, None);
    while let Some(option) = options.next() {
        let is_repeated = match &*keyword(option) {
            "limit" => limit.replace(parse_limit(parse::value(&mut options)?)?).is_some(),
            order @ ("asc" | "desc") => is_rising.replace(order == "asc").is_some(),
            _ => return Err(CommandError::SYNTAX),
        };
        if is_repeated {
            return Err(err!("Multiple filters of the same type are disallowed."));
        }
    }
    match is_rising {
        Some(true) => counts.sort_by_key(|(_, count)| *count),
        _ => counts.sort_by_key(|(_, count)| Reverse(*count)),
    }
    counts.truncate(limit.unwrap_or(SLOT_COUNT));
    Ok(())
}

fn parse_limit(argument: &[u8]) -> Result<usize, CommandError> {
    let limit = parse_i64(argument).filter(|limit| (1..=SLOT_COUNT as i64).contains(limit));
    let refusal = || err!("Limit has to lie in between 1 and 16384 (maximum number of slots).");
    Ok(limit.ok_or_else(refusal)? as usize)
}

fn as_slot(number: i64) -> Option<Slot> {
    Slot::try_from(number).ok().filter(|slot| usize::from(*slot) < SLOT_COUNT)
}
