//! Ranges by rank, by score and by name (`BYLEX`). Each is resolved to a range of ranks.

use crate::prelude::*;
use durablestore_base::number::parse_f64;
use durablestore_data::value::SortedSet;
use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RangeBy {
    Rank,
    Score,
    Name,
}

pub enum Bounds<'a> {
    Ranks(i64, i64),
    Scores(Boundary<f64>, Boundary<f64>),
    Names(Boundary<&'a [u8]>, Boundary<&'a [u8]>),
}

/// One end of a range, which lies between two members.
#[derive(Clone, Copy)]
pub enum Boundary<T> {
    Start,
    Before(T),
    After(T),
    End,
}

impl<'a> Bounds<'a> {
    pub fn parse(by: RangeBy, min: &'a [u8], max: &'a [u8]) -> Result<Self, CommandError> {
        match by {
            RangeBy::Rank => Ok(Self::Ranks(parse::integer(min)?, parse::integer(max)?)),
            RangeBy::Score => match (score_boundary(min, true), score_boundary(max, false)) {
                (Some(min), Some(max)) => Ok(Self::Scores(min, max)),
                _ => Err(err!("min or max is not a float")),
            },
            RangeBy::Name => match (name_boundary(min, true), name_boundary(max, false)) {
                (Some(min), Some(max)) => Ok(Self::Names(min, max)),
                _ => Err(err!("min or max not valid string range item")),
            },
        }
    }

    pub fn ranks(&self, set: &SortedSet) -> Range<usize> {
        let (start, end) = match *self {
            Self::Ranks(first, last) => return parse::positions(first, last, set.len()),
            Self::Scores(min, max) => [min, max]
                .map(|boundary| set.count_before(|_, score| boundary.follows(score)))
                .into(),
            Self::Names(min, max) => {
                [min, max].map(|boundary| count_names_before(set, boundary)).into()
            }
        };
        start..usize::max(start, end)
    }
}

/// Names are in order only among equal scores. Where scores differ, a tree search would find
/// different members in trees of different shapes, so a replay could remove other members than the
/// command did. This binary search uses only ranks, so its result depends on the contents alone.
fn count_names_before(set: &SortedSet, boundary: Boundary<&[u8]>) -> usize {
    let (mut low, mut high) = (0, set.len());
    while low < high {
        let middle = low.midpoint(high);
        let is_before = set.range(middle..middle + 1).any(|(member, _)| boundary.follows(member));
        (low, high) = if is_before { (middle + 1, high) } else { (low, middle) };
    }
    low
}

impl<T: PartialOrd> Boundary<T> {
    fn at(value: T, is_min: bool, is_included: bool) -> Self {
        if is_min == is_included { Self::Before(value) } else { Self::After(value) }
    }

    fn follows(&self, value: T) -> bool {
        match self {
            Self::Start => false,
            Self::Before(bound) => value < *bound,
            Self::After(bound) => value <= *bound,
            Self::End => true,
        }
    }
}

fn score_boundary(text: &[u8], is_min: bool) -> Option<Boundary<f64>> {
    let digits = text.strip_prefix(b"(").unwrap_or(text);
    // Redis parses this bound with C's `strtod`: empty text is zero, and an overflow is infinite.
    let lenient = || {
        str::from_utf8(digits).ok()?.trim_start().parse().ok().filter(|score: &f64| !score.is_nan())
    };
    let score = if digits.is_empty() { 0.0 } else { parse_f64(digits).or_else(lenient)? };
    Some(Boundary::at(score, is_min, digits.len() == text.len()))
}

fn name_boundary(text: &[u8], is_min: bool) -> Option<Boundary<&[u8]>> {
    match text {
        b"-" => Some(Boundary::Start),
        b"+" => Some(Boundary::End),
        [bracket @ (b'[' | b'('), name @ ..] => Some(Boundary::at(name, is_min, *bracket == b'[')),
        _ => None,
    }
}
