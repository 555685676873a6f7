//! Arrays, from Redis 8.8. Every write depends only on the data, and so is logged as it was sent.

mod aggregate;
mod posix_regex;
mod read;
mod search;
mod write;

use crate::prelude::*;
use durablestore_base::number::parse_u64;
use durablestore_data::value::Array;
use either::Either::{Left, Right};

const READS: &[Keys] = &[Keys::at(1, KeyUse::READ)];
const CHANGES: &[Keys] = &[Keys::at(1, KeyUse::CHANGE)];
const SHRINKS: &[Keys] = &[Keys::at(1, KeyUse::SHRINK)];

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "array", categories: &[Category::Array], commands: &[
    command("arset", -4, write::arset, "Sets elements from an index on.").flags(&[Write, DenyOom, Fast]).keys(CHANGES),
    command("armset", -4, write::armset, "Sets elements at several indexes.").flags(&[Write, DenyOom, Fast]).keys(CHANGES),
    command("arinsert", -3, write::arinsert, "Sets elements at the cursor, and moves it on.").flags(&[Write, DenyOom, Fast]).keys(CHANGES),
    command("arring", -4, write::arring, "Inserts elements into a ring of a given size.").flags(&[Write, DenyOom]).keys(CHANGES),
    command("arseek", 3, write::arseek, "Moves the cursor.").flags(&[Write, Fast]).keys(CHANGES),
    command("ardel", -3, write::ardel, "Removes elements.").flags(&[Write, Fast]).keys(SHRINKS),
    command("ardelrange", -4, write::ardelrange, "Removes ranges of elements.").flags(&[Write]).keys(SHRINKS),
    command("arget", 3, read::arget, "Reads an element.").flags(&[ReadOnly, Fast]).keys(READS),
    command("armget", -3, read::armget, "Reads several elements.").flags(&[ReadOnly, Fast]).keys(READS),
    command("argetrange", 4, read::argetrange, "Reads a range, with its gaps.").flags(&[ReadOnly]).keys(READS),
    command("arscan", -4, read::arscan, "Lists the elements of a range, with their indexes.").flags(&[ReadOnly]).keys(READS),
    command("arlastitems", -3, read::arlastitems, "Reads the elements before the cursor.").flags(&[ReadOnly]).keys(READS),
    command("arlen", 2, read::arlen, "Tells the highest index plus one.").flags(&[ReadOnly, Fast]).keys(READS),
    command("arcount", 2, read::arcount, "Counts the elements.").flags(&[ReadOnly, Fast]).keys(READS),
    command("arnext", 2, read::arnext, "Tells where the cursor is.").flags(&[ReadOnly, Fast]).keys(READS),
    command("arinfo", -2, read::arinfo, "Describes an array.").flags(&[ReadOnly]).keys(READS)
        .differs("The fields on slices describe the engine's own layout, whose slices cover 64 indexes and all count as sparse."),
    command("arop", -5, aggregate::arop, "Sums, compares, combines or counts the elements of a range.").flags(&[ReadOnly]).keys(READS),
    command("argrep", -6, search::argrep, "Finds elements by their text.").flags(&[ReadOnly]).keys(READS)
        .differs("`RE` has no approximate matching, and refuses a pattern that compiles to more than 1 MiB, or to more than its equal share of 8 MiB among the patterns of the command."),
]};

const INVALID_INDEX: CommandError = CommandError::new("ERR invalid array index");

/// Reads a number as C's `strtoull` does, so leading spaces, zeros and a plus sign are allowed.
fn position(text: &[u8]) -> Result<u64, CommandError> {
    match text.trim_ascii_start() {
        [b'-', digits @ ..] => parse_u64(digits).filter(|&number| number == 0),
        [b'+', digits @ ..] | digits => parse_u64(digits),
    }
    .ok_or(INVALID_INDEX)
}

fn index(text: &[u8]) -> Result<u64, CommandError> {
    Some(position(text)?).filter(|&index| index <= Array::MAX_INDEX).ok_or(INVALID_INDEX)
}

fn indexes<'a>(texts: impl Iterator<Item = &'a [u8]>) -> Result<Vec<u64>, CommandError> {
    texts.map(index).collect()
}

fn limit(text: &[u8]) -> Result<usize, CommandError> {
    let limit = usize::try_from(parse::integer(text)?).ok().filter(|&limit| limit > 0);
    limit.ok_or_else(|| err!("LIMIT must be positive"))
}

/// The elements from `start` to `end`, which runs downwards if `end` is the lower.
fn walk(array: Option<&Array>, start: u64, end: u64) -> impl Iterator<Item = (u64, &[u8])> {
    array.into_iter().flat_map(move |array| match start <= end {
        true => Left(array.range(start..=end)),
        false => Right(array.range(end..=start).rev()),
    })
}

/// An index that is too large for RESP's integers is sent as a big number.
fn reply_index(reply: &mut Reply, index: u64) {
    match i64::try_from(index) {
        Ok(index) => reply.integer(index),
        Err(_) => reply.big_number(index.to_string()),
    }
}

/// Replies with the indexes, or with pairs of an index and its element.
fn reply_found<'a>(
    reply: &mut Reply,
    found: impl Iterator<Item = (u64, &'a [u8])>,
    with_values: bool,
) {
    let (place, mut count) = (reply.defer_len(), 0);
    for (index, element) in found {
        if with_values {
            reply.array(2);
        }
        reply_index(reply, index);
        if with_values {
            reply.bulk(element);
        }
        count += 1;
    }
    reply.finish(place, Reply::array, count);
}
