//! A set: sorted integers, or a few packed strings, or a table.

use super::Packing;
use super::element_buffer::Mark;
use super::integers::Integers;
use super::item::{Item, Items};
use super::packed::Packed;
use crate::listpack::Text;
use crate::memory::Relocator;
use durablestore_base::number::{format_i64, parse_i64};
use either::Either::{Left, Right};

#[derive(Clone)]
pub struct Set(SetEncoding);

#[derive(Clone)]
enum SetEncoding {
    Integers(Integers),
    Packed(Packed),
    Large(Box<Items<()>>),
}

impl Default for Set {
    fn default() -> Self {
        Self(SetEncoding::Integers(Integers::default()))
    }
}

impl Set {
    pub fn len(&self) -> usize {
        match &self.0 {
            SetEncoding::Integers(integers) => integers.len(),
            SetEncoding::Packed(packed) => packed.len(),
            SetEncoding::Large(table) => table.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn contains(&self, member: &[u8]) -> bool {
        match &self.0 {
            SetEncoding::Integers(integers) => {
                parse_i64(member).is_some_and(|integer| integers.search(integer).is_ok())
            }
            SetEncoding::Packed(packed) => packed.iter().any(|other| other == member),
            SetEncoding::Large(table) => table.get(member).is_some(),
        }
    }

    /// Returns whether the member is new.
    pub fn insert(&mut self, member: &[u8], packing: &Packing) -> bool {
        if self.contains(member) {
            return false;
        }
        let len = self.len() + 1;
        match &mut self.0 {
            SetEncoding::Large(table) => drop(table.insert(Item::new((), member))),
            SetEncoding::Integers(integers)
                if let Some(integer) = parse_i64(member).filter(|_| len <= packing.integer_set) =>
            {
                integers.insert(integers.search(integer).unwrap_or_else(|index| index), integer);
            }
            SetEncoding::Packed(packed)
                if !packed.0.has(Mark::Outgrown) && packing.set.admits(len, member.len()) =>
            {
                packed.push(&[member])
            }
            _ => self.0 = self.outgrow(member, packing),
        }
        true
    }

    pub fn remove(&mut self, member: &[u8]) -> bool {
        match &mut self.0 {
            SetEncoding::Integers(integers) => {
                let index = parse_i64(member).and_then(|integer| integers.search(integer).ok());
                index.map(|index| integers.remove(index)).is_some()
            }
            SetEncoding::Packed(packed) => {
                let places = packed.find(|[other]| other == member).map(|(places, _)| places);
                places.map(|places| packed.splice(places, 1, &[])).is_some()
            }
            SetEncoding::Large(table) => table.remove(member).is_some(),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = Text<'_>> {
        match &self.0 {
            SetEncoding::Integers(integers) => {
                Left(integers.iter().map(|integer| Text::Digits(format_i64(integer))))
            }
            SetEncoding::Packed(packed) => Right(Left(packed.iter().map(Text::Bytes))),
            SetEncoding::Large(table) => {
                Right(Right(table.iter().map(|item| Text::Bytes(item.bytes()))))
            }
        }
    }

    pub fn random(&self) -> Option<Text<'_>> {
        let index = fastrand::choice(0..self.len())?;
        match &self.0 {
            SetEncoding::Integers(integers) => Some(Text::Digits(format_i64(integers.get(index)))),
            SetEncoding::Packed(packed) => packed.iter().nth(index).map(Text::Bytes),
            SetEncoding::Large(table) => table.random().map(|item| Text::Bytes(item.bytes())),
        }
    }

    /// One step of a scan, as [`Table::scan`](crate::dict::Table::scan). A small set is visited whole.
    pub fn scan<'a>(&'a self, cursor: u64, count: usize, mut visit: impl FnMut(Text<'a>)) -> u64 {
        match &self.0 {
            SetEncoding::Large(table) => {
                return table.scan(cursor, count, |item| visit(Text::Bytes(item.bytes())));
            }
            _ => self.iter().for_each(visit),
        }
        0
    }

    pub(super) fn encoding(&self) -> &'static str {
        match &self.0 {
            SetEncoding::Integers(_) => "intset",
            SetEncoding::Packed(packed) if !packed.0.has(Mark::Outgrown) => "listpack",
            SetEncoding::Packed(_) | SetEncoding::Large(_) => "hashtable",
        }
    }

    pub(super) fn heap_size(&self) -> usize {
        match &self.0 {
            SetEncoding::Integers(integers) => integers.heap_size(),
            SetEncoding::Packed(packed) => packed.0.heap_size(),
            SetEncoding::Large(table) => size_of_val(&**table) + table.heap_size(),
        }
    }

    pub(super) fn deep_copy(&self) -> Self {
        match &self.0 {
            SetEncoding::Large(table) => {
                Self(SetEncoding::Large(Box::new(table.iter().map(Item::duplicate).collect())))
            }
            _ => self.clone(),
        }
    }

    pub(super) fn defragment(&mut self, step: usize, relocator: &mut Relocator) -> bool {
        match &mut self.0 {
            SetEncoding::Integers(integers) => integers.defragment(relocator),
            SetEncoding::Packed(packed) => packed.0.defragment(relocator),
            SetEncoding::Large(table) => return table.defragment(step, relocator, |_| {}),
        }
        false
    }

    /// The set in the next larger encoding, with `member` added.
    fn outgrow(&self, member: &[u8], packing: &Packing) -> SetEncoding {
        let members: Vec<_> = self.iter().chain([Text::Bytes(member)]).collect();
        let longest = members.iter().map(|member| member.len()).max().unwrap_or(0);
        let is_small = matches!(self.0, SetEncoding::Integers(_))
            && packing.set.admits(members.len(), longest)
            && parse_i64(member).is_none();
        let size = members.iter().map(|member| member.len()).sum();
        if is_small || packing.set.allows_oversized(members.len(), size) {
            let mut packed: Packed = members.iter().map(|member| &**member).collect();
            if !is_small {
                packed.0.mark(Mark::Outgrown);
            }
            SetEncoding::Packed(packed)
        } else {
            SetEncoding::Large(Box::new(
                members.iter().map(|member| Item::new((), member)).collect(),
            ))
        }
    }
}
