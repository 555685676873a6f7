//! A set: sorted integers, or a few packed strings, or a table.

use super::Packing;
use super::counted::Mark;
use super::integers::Integers;
use super::item::{Item, Items};
use super::packed::Packed;
use crate::listpack::Text;
use crate::memory::Relocator;
use durablestore_base::number::{format_i64, parse_i64};
use either::Either::{Left, Right};

#[derive(Clone)]
pub struct Set(Layout);

#[derive(Clone)]
enum Layout {
    Integers(Integers),
    Packed(Packed),
    Large(Box<Items<()>>),
}

impl Default for Set {
    fn default() -> Self {
        Self(Layout::Integers(Integers::default()))
    }
}

impl Set {
    pub fn len(&self) -> usize {
        match &self.0 {
            Layout::Integers(integers) => integers.len(),
            Layout::Packed(packed) => packed.len(),
            Layout::Large(table) => table.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn contains(&self, member: &[u8]) -> bool {
        match &self.0 {
            Layout::Integers(integers) => {
                parse_i64(member).is_some_and(|integer| integers.search(integer).is_ok())
            }
            Layout::Packed(packed) => packed.iter().any(|other| other == member),
            Layout::Large(table) => table.get(member).is_some(),
        }
    }

    /// Returns whether the member is new.
    pub fn insert(&mut self, member: &[u8], packing: &Packing) -> bool {
        if self.contains(member) {
            return false;
        }
        let len = self.len() + 1;
        match &mut self.0 {
            Layout::Large(table) => drop(table.insert(Item::new((), member))),
            Layout::Integers(integers)
                if let Some(integer) = parse_i64(member).filter(|_| len <= packing.integer_set) =>
            {
                integers.insert(integers.search(integer).unwrap_or_else(|index| index), integer);
            }
            Layout::Packed(packed)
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
            Layout::Integers(integers) => {
                let index = parse_i64(member).and_then(|integer| integers.search(integer).ok());
                index.map(|index| integers.remove(index)).is_some()
            }
            Layout::Packed(packed) => {
                let places = packed.find(|[other]| other == member).map(|(places, _)| places);
                places.map(|places| packed.splice(places, 1, &[])).is_some()
            }
            Layout::Large(table) => table.remove(member).is_some(),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = Text<'_>> {
        match &self.0 {
            Layout::Integers(integers) => {
                Left(integers.iter().map(|integer| Text::Digits(format_i64(integer))))
            }
            Layout::Packed(packed) => Right(Left(packed.iter().map(Text::Bytes))),
            Layout::Large(table) => {
                Right(Right(table.iter().map(|item| Text::Bytes(item.bytes()))))
            }
        }
    }

    pub fn random(&self) -> Option<Text<'_>> {
        let index = fastrand::choice(0..self.len())?;
        match &self.0 {
            Layout::Integers(integers) => Some(Text::Digits(format_i64(integers.get(index)))),
            Layout::Packed(packed) => packed.iter().nth(index).map(Text::Bytes),
            Layout::Large(table) => table.random().map(|item| Text::Bytes(item.bytes())),
        }
    }

    /// One step of a scan, as [`Table::scan`](crate::dict::Table::scan). A small set is visited whole.
    pub fn scan<'a>(&'a self, cursor: u64, count: usize, mut visit: impl FnMut(Text<'a>)) -> u64 {
        match &self.0 {
            Layout::Large(table) => {
                return table.scan(cursor, count, |item| visit(Text::Bytes(item.bytes())));
            }
            _ => self.iter().for_each(visit),
        }
        0
    }

    pub(super) fn encoding(&self) -> &'static str {
        match &self.0 {
            Layout::Integers(_) => "intset",
            Layout::Packed(packed) if !packed.0.has(Mark::Outgrown) => "listpack",
            Layout::Packed(_) | Layout::Large(_) => "hashtable",
        }
    }

    pub(super) fn heap_size(&self) -> usize {
        match &self.0 {
            Layout::Integers(integers) => integers.heap_size(),
            Layout::Packed(packed) => packed.0.heap_size(),
            Layout::Large(table) => size_of_val(&**table) + table.heap_size(),
        }
    }

    pub(super) fn deep_copy(&self) -> Self {
        match &self.0 {
            Layout::Large(table) => {
                Self(Layout::Large(Box::new(table.iter().map(Item::duplicate).collect())))
            }
            _ => self.clone(),
        }
    }

    pub(super) fn defragment(&mut self, step: usize, mover: &mut Relocator) -> bool {
        match &mut self.0 {
            Layout::Integers(integers) => integers.defragment(mover),
            Layout::Packed(packed) => packed.0.defragment(mover),
            Layout::Large(table) => return table.defragment(step, mover, |_| {}),
        }
        false
    }

    /// The next layout, holding `member` too.
    fn outgrow(&self, member: &[u8], packing: &Packing) -> Layout {
        let members: Vec<_> = self.iter().chain([Text::Bytes(member)]).collect();
        let longest = members.iter().map(|member| member.len()).max().unwrap_or(0);
        let is_small = matches!(self.0, Layout::Integers(_))
            && packing.set.admits(members.len(), longest)
            && parse_i64(member).is_none();
        let size = members.iter().map(|member| member.len()).sum();
        if is_small || packing.set.tolerates(members.len(), size) {
            let mut packed: Packed = members.iter().map(|member| &**member).collect();
            if !is_small {
                packed.0.mark(Mark::Outgrown);
            }
            Layout::Packed(packed)
        } else {
            Layout::Large(Box::new(members.iter().map(|member| Item::new((), member)).collect()))
        }
    }
}
