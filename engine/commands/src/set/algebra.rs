//! Unions, intersections and differences of sets.

use super::reply_members;
use crate::prelude::*;
use durablestore_data::listpack::Text;
use durablestore_data::value::{Set, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Union,
    Intersection,
    Difference,
}

pub fn combine(cx: &mut DataContext, args: Args, operation: Operation) -> CommandResult {
    let result = compute(cx, args.from(1), operation)?;
    reply_members(cx.reply, Some(&result));
    Ok(())
}

pub fn store(
    cx: &mut DataContext,
    args: Args,
    operation: Operation,
    event: &'static str,
) -> CommandResult {
    let result = compute(cx, args.from(2), operation)?;
    cx.reply.count(result.len());
    cx.db.store_result(args.at(1), Value::Set(result), EventClasses::SET, event);
    Ok(())
}

pub fn sintercard(cx: &mut DataContext, args: Args) -> CommandResult {
    let mut options = args.from(2);
    let keys = options.next_group(parse::positive(args.at(1), "numkeys")?);
    let keys = keys.ok_or_else(|| err!("Number of keys can't be greater than number of args"))?;
    let mut limit = usize::MAX;
    while let Some(option) = options.next() {
        limit = match (&*keyword(option), parse::value(&mut options)?) {
            ("limit", value) => parse::cardinality_limit(value)?,
            _ => return Err(CommandError::SYNTAX),
        };
    }
    cx.reply.count(intersection(cx.db.get_all::<Set>(keys)?).take(limit).count());
    Ok(())
}

fn compute(cx: &mut DataContext, keys: Args, operation: Operation) -> Result<Set, CommandError> {
    let packing = cx.packing();
    let sets = cx.db.get_all::<Set>(keys)?;
    let mut result = Set::default();
    let add = |member: Text| _ = result.insert(&member, &packing);
    match operation {
        Operation::Union => sets.into_iter().flatten().flat_map(Set::iter).for_each(add),
        Operation::Intersection => intersection(sets).for_each(add),
        Operation::Difference => {
            let Some(first) = sets[0] else { return Ok(result) };
            // Subtracting a set iterates over that set or over the first, whichever is smaller.
            let (small, large): (Vec<&Set>, Vec<&Set>) =
                sets[1..].iter().flatten().partition(|set| set.len() < first.len());
            first
                .iter()
                .filter(|member| !large.iter().any(|set| set.contains(member)))
                .for_each(add);
            small.into_iter().flat_map(Set::iter).for_each(|member| _ = result.remove(&member));
        }
    }
    Ok(result)
}

fn intersection(sets: Vec<Option<&Set>>) -> impl Iterator<Item = Text<'_>> {
    let mut sets: Vec<&Set> = sets.into_iter().collect::<Option<_>>().unwrap_or_default();
    sets.sort_by_key(|set| set.len());
    let smallest = sets.first().copied();
    smallest
        .into_iter()
        .flat_map(Set::iter)
        .filter(move |member| sets[1..].iter().all(|set| set.contains(member)))
}
