//! Where a command's keys are among its arguments, and what it does with them: Redis's key specs.

use crate::number::parse_i64;
use crate::resp::Args;

/// Visits the index and the use of each key. Returns false if the arguments are malformed.
pub type KeyFinder = fn(&Args, &mut dyn FnMut(usize, KeyUse)) -> bool;

bitflags::bitflags! {
    /// How a command uses a key: exactly one of `RO`, `RW`, `OW` and `RM`, plus any of the other
    /// flags. ACL requires read permission for `ACCESS`, and write permission for `UPDATE`,
    /// `INSERT` or `DELETE`.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct KeyUse: u16 {
        const RO = 1;
        const RW = 1 << 1;
        const OW = 1 << 2;
        const RM = 1 << 3;
        const ACCESS = 1 << 4;
        const UPDATE = 1 << 5;
        const INSERT = 1 << 6;
        const DELETE = 1 << 7;
        const NOT_KEY = 1 << 8;
        const INCOMPLETE = 1 << 9;
        const VARIABLE_FLAGS = 1 << 10;
    }
}

impl KeyUse {
    /// The reply shows the value: `GET`. (`RO` alone shows only facts about it: `STRLEN`.)
    pub const READ: Self = Self::RO.union(Self::ACCESS);
    /// `LPUSH`.
    pub const ADD: Self = Self::RW.union(Self::INSERT);
    /// `HSET`.
    pub const CHANGE: Self = Self::RW.union(Self::UPDATE);
    /// `INCR`.
    pub const READ_CHANGE: Self = Self::CHANGE.union(Self::ACCESS);
    /// `SREM`.
    pub const SHRINK: Self = Self::RW.union(Self::DELETE);
    /// `LPOP`.
    pub const TAKE: Self = Self::SHRINK.union(Self::ACCESS);
    /// The destination of `SUNIONSTORE`.
    pub const REPLACE: Self = Self::OW.union(Self::UPDATE);
    /// `SETNX`.
    pub const CREATE: Self = Self::OW.union(Self::INSERT);
    /// `DEL`.
    pub const REMOVE: Self = Self::RM.union(Self::DELETE);
}

#[derive(Clone, Copy, Debug)]
pub struct Keys {
    pub begin: Begin,
    pub find: Find,
    pub usage: KeyUse,
}

#[derive(Clone, Copy, Debug)]
pub enum Begin {
    Index(usize),
    /// The keys begin just after a keyword. The search for the keyword starts at this index, or
    /// runs backwards from the end if the index is negative.
    Keyword(&'static str, i32),
    /// Only the command's `key_finder` knows.
    Unknown,
}

#[derive(Clone, Copy, Debug)]
pub enum Find {
    /// `last` is the offset of the last key from the first, or from the end of the arguments if
    /// negative. A `limit` of 2 uses only the first half of the remaining arguments.
    Range { last: i32, step: usize, limit: usize },
    /// The number of keys, and then the keys, `step` apart.
    Counted { step: usize },
}

impl Keys {
    pub const fn at(index: usize, usage: KeyUse) -> Self {
        Self::range(index, 0, 1, usage)
    }

    /// Every argument from `index` on.
    pub const fn from(index: usize, usage: KeyUse) -> Self {
        Self::range(index, -1, 1, usage)
    }

    pub const fn range(index: usize, last: i32, step: usize, usage: KeyUse) -> Self {
        Self { begin: Begin::Index(index), find: Find::Range { last, step, limit: 0 }, usage }
    }

    /// A count at `index`, followed by that many keys.
    pub const fn counted(index: usize, usage: KeyUse) -> Self {
        Self { begin: Begin::Index(index), find: Find::Counted { step: 1 }, usage }
    }

    /// Keys at positions that no key spec can describe. The command's `key_finder`, if it has one,
    /// locates them.
    pub const fn unknown(usage: KeyUse) -> Self {
        Self { begin: Begin::Unknown, ..Self::at(0, usage) }
    }

    pub fn visit(&self, args: &Args, visit: &mut impl FnMut(usize, KeyUse)) -> bool {
        let Some(begin) = self.begin.locate(args) else { return true };
        let left = args.len().saturating_sub(begin);
        let (first, count, step) = match self.find {
            Find::Range { last: last @ 0.., step, .. } => (begin, last as usize + 1, step),
            Find::Range { last, step, limit } => (
                begin,
                (left / limit.max(1) + 1).saturating_sub(last.unsigned_abs() as usize),
                step,
            ),
            Find::Counted { step } => {
                match args.get(begin).and_then(parse_i64).map(usize::try_from) {
                    Some(Ok(count)) => (begin + 1, count.saturating_mul(step), step),
                    _ => return false,
                }
            }
        };
        let fits = first.saturating_add(count) <= args.len();
        if fits {
            (first..first + count).step_by(step).for_each(|index| visit(index, self.usage));
        }
        fits
    }
}

impl Begin {
    fn locate(self, args: &Args) -> Option<usize> {
        match self {
            Self::Index(index) => Some(index),
            Self::Keyword(word, from) => {
                let is_word = |&index: &usize| args.at(index).eq_ignore_ascii_case(word.as_bytes());
                let distance = from.unsigned_abs() as usize;
                let found = match from {
                    0.. => (distance..args.len().saturating_sub(1)).find(is_word),
                    _ => (1..=args.len().checked_sub(distance)?).rfind(is_word),
                };
                found.map(|index| index + 1)
            }
            Self::Unknown => None,
        }
    }
}
