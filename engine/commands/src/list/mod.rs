//! Lists.

mod take;

use crate::prelude::*;
use durablestore_data::value::{End, List};

const ADDS: &[Keys] = &[Keys::at(1, KeyUse::ADD)];
const READS: &[Keys] = &[Keys::at(1, KeyUse::READ)];
const TAKES: &[Keys] = &[Keys::at(1, KeyUse::TAKE)];
const SHRINKS: &[Keys] = &[Keys::at(1, KeyUse::SHRINK)];
const TAKES_ANY: &[Keys] = &[Keys::range(1, -2, 1, KeyUse::TAKE)];
const MOVES: &[Keys] = &[Keys::at(1, KeyUse::TAKE), Keys::at(2, KeyUse::ADD)];

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "list", categories: &[Category::List], commands: &[
    command("lpush", -3, |cx, args| push(cx, args, End::Head), "Adds elements at the head.").flags(&[Write, DenyOom, Fast]).keys(ADDS),
    command("rpush", -3, |cx, args| push(cx, args, End::Tail), "Adds elements at the tail.").flags(&[Write, DenyOom, Fast]).keys(ADDS),
    command("lpushx", -3, |cx, args| push_if_exists(cx, args, End::Head), "Adds elements at the head of a list that exists.").flags(&[Write, DenyOom, Fast]).keys(ADDS),
    command("rpushx", -3, |cx, args| push_if_exists(cx, args, End::Tail), "Adds elements at the tail of a list that exists.").flags(&[Write, DenyOom, Fast]).keys(ADDS),
    command("linsert", 5, linsert, "Adds an element before or after another.").flags(&[Write, DenyOom]).keys(ADDS),
    command("lset", 4, lset, "Replaces the element at an index.").flags(&[Write, DenyOom]).keys(&[Keys::at(1, KeyUse::CHANGE)]),
    command("lrem", 4, lrem, "Removes elements that equal a value.").flags(&[Write]).keys(SHRINKS),
    command("ltrim", 4, ltrim, "Keeps only a range of a list.").flags(&[Write]).keys(SHRINKS),
    command("llen", 2, llen, "Counts a list's elements.").flags(&[ReadOnly, Fast]).keys(&[Keys::at(1, KeyUse::RO)]),
    command("lindex", 3, lindex, "Reads the element at an index.").flags(&[ReadOnly]).keys(READS),
    command("lrange", 4, lrange, "Reads a range of a list.").flags(&[ReadOnly]).keys(READS),
    command("lpos", -3, lpos, "Finds the indexes of a value.").flags(&[ReadOnly]).keys(READS),
    command("lpop", -2, |cx, args| take::pop(cx, args, End::Head), "Takes elements from the head.").flags(&[Write, Fast]).keys(TAKES),
    command("rpop", -2, |cx, args| take::pop(cx, args, End::Tail), "Takes elements from the tail.").flags(&[Write, Fast]).keys(TAKES),
    command("blpop", -3, |cx, args| take::blocking_pop(cx, args, End::Head), "Takes the head of one of several lists, waiting for one.").flags(&[Write, Blocking]).keys(TAKES_ANY),
    command("brpop", -3, |cx, args| take::blocking_pop(cx, args, End::Tail), "Takes the tail of one of several lists, waiting for one.").flags(&[Write, Blocking]).keys(TAKES_ANY),
    command("lmpop", -4, |cx, args| take::multi_pop(cx, args, false), "Takes elements from the first of several lists that has any.").flags(&[Write]).keys(&[Keys::counted(1, KeyUse::TAKE)]),
    command("blmpop", -5, |cx, args| take::multi_pop(cx, args, true), "Takes elements from one of several lists, waiting for some.").flags(&[Write, Blocking]).keys(&[Keys::counted(2, KeyUse::TAKE)]),
    command("lmove", 5, take::move_element, "Moves an element from an end of one list to an end of another.").flags(&[Write, DenyOom]).keys(MOVES),
    command("blmove", 6, take::move_element, "Moves an element between lists, waiting for one.").flags(&[Write, DenyOom, Blocking]).keys(MOVES),
    command("rpoplpush", 3, take::move_element, "Moves the tail of one list to the head of another.").flags(&[Write, DenyOom]).keys(MOVES),
    command("brpoplpush", 4, take::move_element, "Moves the tail of one list to the head of another, waiting for one.").flags(&[Write, DenyOom, Blocking]).keys(MOVES),
]};

fn push(cx: &mut DataContext, args: Args, end: End) -> CommandResult {
    let len = add(cx, args.at(1), end, args.from(2))?;
    cx.reply.count(len);
    Ok(())
}

fn push_if_exists(cx: &mut DataContext, args: Args, end: End) -> CommandResult {
    if cx.db.get::<List>(args.at(1))?.is_some() {
        return push(cx, args, end);
    }
    cx.reply.count(0);
    Ok(())
}

/// Returns the new length.
fn add<'a>(
    cx: &mut DataContext,
    key: &[u8],
    end: End,
    elements: impl ExactSizeIterator<Item = &'a [u8]>,
) -> Result<usize, CommandError> {
    let (bound, count) = (cx.packing().list, elements.len());
    let list = cx.db.get_or_create::<List>(key)?;
    elements.for_each(|element| list.push(end, element, bound));
    let len = list.len();
    cx.db.changed_elements(
        key,
        EventClasses::LIST,
        if end == End::Head { "lpush" } else { "rpush" },
        count,
    );
    Ok(len)
}

fn linsert(cx: &mut DataContext, args: Args) -> CommandResult {
    let is_after = super::pop::end(args.at(2), ["before", "after"])? == End::Tail;
    let bound = cx.packing().list;
    let Some(list) = cx.db.get_mut::<List>(args.at(1))? else { return cx.answer(0) };
    let Some(pivot) = list.iter().position(|element| *element == *args.at(3)) else {
        return cx.answer(-1);
    };
    list.insert(pivot + usize::from(is_after), args.at(4), bound);
    cx.reply.count(list.len());
    cx.db.changed(args.at(1), EventClasses::LIST, "linsert");
    Ok(())
}

fn lset(cx: &mut DataContext, args: Args) -> CommandResult {
    let bound = cx.packing().list;
    let list = cx.db.get_mut::<List>(args.at(1))?.ok_or(CommandError::NO_SUCH_KEY)?;
    let index = resolve_index(args.at(2), list)?.ok_or_else(|| err!("index out of range"))?;
    list.set(index, args.at(3), bound);
    cx.db.changed(args.at(1), EventClasses::LIST, "lset");
    cx.ok()
}

fn lrem(cx: &mut DataContext, args: Args) -> CommandResult {
    let (end, limit) = match parse::integer(args.at(2))? {
        0 => (End::Head, usize::MAX),
        count => (if count < 0 { End::Tail } else { End::Head }, count.unsigned_abs() as usize),
    };
    let bound = cx.packing().list;
    let removed = cx
        .db
        .get_mut::<List>(args.at(1))?
        .map_or(0, |list| list.remove_equal(args.at(3), end, limit, bound));
    cx.db.changed_elements(args.at(1), EventClasses::LIST, "lrem", removed);
    cx.reply.count(removed);
    Ok(())
}

fn ltrim(cx: &mut DataContext, args: Args) -> CommandResult {
    let (first, last) = (parse::integer(args.at(2))?, parse::integer(args.at(3))?);
    let Some(list) = cx.db.get_mut::<List>(args.at(1))? else { return cx.ok() };
    let (len, kept) = (list.len(), parse::positions(first, last, list.len()));
    list.remove_from_end(End::Tail, len - kept.end);
    list.remove_from_end(End::Head, kept.start);
    match len - kept.len() {
        0 => cx.db.notify(args.at(1), EventClasses::LIST, "ltrim"),
        removed => cx.db.changed_elements(args.at(1), EventClasses::LIST, "ltrim", removed),
    }
    cx.ok()
}

fn llen(cx: &mut DataContext, args: Args) -> CommandResult {
    cx.reply.count(cx.db.get::<List>(args.at(1))?.map_or(0, List::len));
    Ok(())
}

fn lindex(cx: &mut DataContext, args: Args) -> CommandResult {
    let element = match cx.db.get::<List>(args.at(1))? {
        Some(list) => resolve_index(args.at(2), list)?.and_then(|index| list.get(index)),
        None => None,
    };
    cx.reply.bulk_or_null(element);
    Ok(())
}

fn lrange(cx: &mut DataContext, args: Args) -> CommandResult {
    let (first, last) = (parse::integer(args.at(2))?, parse::integer(args.at(3))?);
    let empty = List::default();
    let list = cx.db.get::<List>(args.at(1))?.unwrap_or(&empty);
    let range = parse::positions(first, last, list.len());
    cx.reply.array(range.len());
    list.range(range).for_each(|element| cx.reply.bulk(element));
    Ok(())
}

fn lpos(cx: &mut DataContext, args: Args) -> CommandResult {
    let (mut rank, mut count, mut reach) = (1, None, usize::MAX);
    let limit = |argument, name| match parse::count(argument) {
        Ok(0) => Ok(usize::MAX),
        limit => limit.map_err(|_| err!("{name} can't be negative")),
    };
    let mut options = args.from(3);
    while let Some(option) = options.next() {
        match (&*keyword(option), parse::value(&mut options)?) {
            ("rank", value) => rank = parse::integer_in(value, -i64::MAX..=i64::MAX)?,
            ("count", value) => count = Some(limit(value, "COUNT")?),
            ("maxlen", value) => reach = limit(value, "MAXLEN")?,
            _ => return Err(CommandError::SYNTAX),
        }
        if rank == 0 {
            return Err(err!(
                "RANK can't be zero: use 1 to start from the first match, 2 from the second ... or use negative to start from the end of the list"
            ));
        }
    }
    let empty = List::default();
    let list = cx.db.get::<List>(args.at(1))?.unwrap_or(&empty);
    let searched = list.from_end(if rank < 0 { End::Tail } else { End::Head }, reach).enumerate();
    let matches = searched
        .filter(|(_, element)| **element == *args.at(2))
        .skip(rank.unsigned_abs() as usize - 1);
    let indexes: Vec<_> = matches
        .take(count.unwrap_or(1))
        .map(|(steps, _)| if rank < 0 { list.len() - 1 - steps } else { steps })
        .collect();
    match count {
        Some(_) => cx.reply.array(indexes.len()),
        None if indexes.is_empty() => cx.reply.null(),
        None => {}
    }
    indexes.into_iter().for_each(|index| cx.reply.count(index));
    Ok(())
}

fn resolve_index(argument: &[u8], list: &List) -> Result<Option<usize>, CommandError> {
    let index = parse::integer(argument)?;
    let index = if index < 0 { index + list.len() as i64 } else { index };
    Ok(usize::try_from(index).ok().filter(|&index| index < list.len()))
}
