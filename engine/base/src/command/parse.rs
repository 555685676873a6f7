//! Reading arguments, with the errors that Redis gives.

use super::{CommandError, err};
use crate::number::{parse_f64, parse_i64};
use crate::resp::Args;
use std::borrow::Cow;
use std::ops::{Range, RangeInclusive};
use std::time::Duration;

type Result<T> = std::result::Result<T, CommandError>;

/// An argument in lower case, to be matched against keywords: `match &*keyword(arg) { "nx" => … }`.
/// An argument that is too long or not ASCII matches no keyword.
pub struct Keyword {
    bytes: [u8; 32],
    len: usize,
}

#[inline]
pub fn keyword(argument: &[u8]) -> Keyword {
    let mut word = Keyword { bytes: [0; 32], len: 0 };
    if argument.len() <= word.bytes.len() {
        word.len = argument.len();
        word.bytes[..word.len].copy_from_slice(argument);
        word.bytes.make_ascii_lowercase();
    }
    word
}

impl Keyword {
    pub fn bytes(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}

impl std::ops::Deref for Keyword {
    type Target = str;

    fn deref(&self) -> &str {
        str::from_utf8(self.bytes()).unwrap_or_default()
    }
}

/// An argument as text for an error message, cut to 128 bytes.
pub fn shown(argument: &[u8]) -> Cow<'_, str> {
    String::from_utf8_lossy(&argument[..argument.len().min(128)])
}

/// Takes the value that must follow an option. A missing value is a syntax error.
pub fn value<'a>(args: &mut Args<'a>) -> Result<&'a [u8]> {
    args.next().ok_or(CommandError::SYNTAX)
}

/// A subcommand's optional last argument, at `index`. Any argument after it is an error.
pub fn optional_last<'a>(args: &Args<'a>, index: usize) -> Result<Option<&'a [u8]>> {
    if args.len() > index + 1 {
        Err(CommandError::bad_subcommand(args))
    } else {
        Ok(args.get(index))
    }
}

/// Reads the `[SYNC | ASYNC]` of a flush: whether it is `ASYNC`, or `None` if it is malformed.
pub fn flushes_lazily(options: Args) -> Option<bool> {
    match options.get(0).map(keyword).as_deref() {
        _ if options.len() > 1 => None,
        None | Some("sync") => Some(false),
        Some("async") => Some(true),
        Some(_) => None,
    }
}

pub fn integer(argument: &[u8]) -> Result<i64> {
    parse_i64(argument).ok_or(CommandError::NOT_INTEGER)
}

pub fn integer_in(argument: &[u8], range: RangeInclusive<i64>) -> Result<i64> {
    let value = integer(argument)?;
    if !range.contains(&value) {
        return Err(err!(
            "value is out of range, value must between {} and {}",
            range.start(),
            range.end()
        ));
    }
    Ok(value)
}

pub fn int32(argument: &[u8]) -> Result<i64> {
    integer_in(argument, i32::MIN.into()..=i32::MAX.into())
}

/// An integer that is not negative.
pub fn count(argument: &[u8]) -> Result<usize> {
    parse_i64(argument).and_then(|value| value.try_into().ok()).ok_or(CommandError::NOT_POSITIVE)
}

/// An integer above zero. `name` is what the error calls it.
pub fn positive(argument: &[u8], name: &str) -> Result<usize> {
    let value = parse_i64(argument).filter(|&value| value > 0);
    value.map(|value| value as usize).ok_or_else(|| err!("{name} should be greater than 0"))
}

/// The `LIMIT` of `SINTERCARD` and `ZINTERCARD`. Zero means no limit.
pub fn cardinality_limit(argument: &[u8]) -> Result<usize> {
    let limit = count(argument).map_err(|_| err!("LIMIT can't be negative"))?;
    Ok(if limit == 0 { usize::MAX } else { limit })
}

pub fn float(argument: &[u8]) -> Result<f64> {
    parse_f64(argument).ok_or(CommandError::NOT_FLOAT)
}

/// The timeout of a blocking command, in fractional seconds. Zero means no timeout.
pub fn timeout_seconds(argument: &[u8]) -> Result<Option<Duration>> {
    let seconds =
        parse_f64(argument).ok_or_else(|| err!("timeout is not a float or out of range"))?;
    timeout((seconds * 1000.0).ceil() as i64)
}

/// The timeout of a blocking command, in whole milliseconds. Zero means no timeout.
pub fn timeout_millis(argument: &[u8]) -> Result<Option<Duration>> {
    timeout(parse_i64(argument).ok_or_else(|| err!("timeout is not an integer or out of range"))?)
}

fn timeout(millis: i64) -> Result<Option<Duration>> {
    /// Redis refuses a timeout that overflows when added to the time; this leaves room for any date.
    const MAX_TIMEOUT_MILLIS: i64 = i64::MAX - (1 << 42);
    match millis {
        ..0 => Err(err!("timeout is negative")),
        0 => Ok(None),
        1..=MAX_TIMEOUT_MILLIS => Ok(Some(Duration::from_millis(millis as u64))),
        _ => Err(err!("timeout is out of range")),
    }
}

/// Resolves the inclusive range `first..=last` over `len` elements as `LRANGE` does: negative
/// positions count from the end, and the range is clamped to the elements that exist.
pub fn positions(first: i64, last: i64, len: usize) -> Range<usize> {
    let resolve = |position: i64| if position < 0 { position + len as i64 } else { position };
    let (start, end) = (resolve(first).max(0), resolve(last).saturating_add(1).min(len as i64));
    if start < end { start as usize..end as usize } else { 0..0 }
}

/// Like [`positions`], but as `GETRANGE` and `BITCOUNT` count: a `last` that lies before the start
/// means position 0.
pub fn string_positions(first: i64, last: i64, len: usize) -> Range<usize> {
    if last < first && first < 0 { 0..0 } else { positions(first, last.max(-(len as i64)), len) }
}

/// Whether the argument at `index` is one of the `count` values of the option `word`.
pub fn follows(args: &Args, index: usize, word: &str, count: usize) -> bool {
    (index.saturating_sub(count).max(1)..index).any(|at| &*keyword(args.at(at)) == word)
}

/// Whether the argument at `index` is one of the words, in any letter case.
pub fn is_one_of(args: &Args, index: usize, words: &[&str]) -> bool {
    args.get(index).is_some_and(|word| words.contains(&&*keyword(word)))
}
