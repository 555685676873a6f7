//! A hash. It is packed in the order of insertion while it is small and no field expires.

use super::Bound;
use super::item::{FieldLength, Item, table_size};
use super::packed::OneWay;
use crate::table::Table;
use crate::time::UnixMillis;
use either::Either::{Left, Right};
use imbl::{OrdMap, OrdSet};
use std::sync::Arc;

#[derive(Clone)]
pub struct Hash(Layout);

#[derive(Clone)]
enum Layout {
    Packed(OneWay),
    Large(Box<Large>),
}

#[derive(Clone, Default)]
struct Large {
    fields: Table<Item<FieldLength>>,
    expiries: OrdMap<Arc<[u8]>, UnixMillis>,
    by_expiry: OrdSet<(UnixMillis, Arc<[u8]>)>,
}

impl Default for Hash {
    fn default() -> Self {
        Self(Layout::Packed(OneWay::default()))
    }
}

impl Hash {
    pub fn len(&self) -> usize {
        match &self.0 {
            Layout::Packed(packed) => packed.len() / 2,
            Layout::Large(large) => large.fields.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn get(&self, field: &[u8]) -> Option<&[u8]> {
        match &self.0 {
            Layout::Packed(packed) => {
                packed.find(|[name, _]| name == field).map(|(_, [_, value])| value)
            }
            Layout::Large(large) => large.fields.get(field).map(|item| item.split().1),
        }
    }

    /// Sets a field and leaves its expiry as it is. Returns whether the field is new.
    pub fn insert(&mut self, field: &[u8], value: &[u8], bound: Bound) -> bool {
        if let Layout::Packed(packed) = &mut self.0 {
            let old = packed.find(|[name, _]| name == field).map(|(places, _)| places);
            let is_new = old.is_none();
            if bound.admits(packed.len() / 2 + usize::from(is_new), field.len().max(value.len())) {
                match old {
                    Some(places) => packed.splice(places, 2, &[field, value]),
                    None => packed.push(&[field, value]),
                }
                return is_new;
            }
        }
        self.enlarge().fields.insert(Item::pair(field, value)).is_none()
    }

    pub fn remove(&mut self, field: &[u8]) -> bool {
        match &mut self.0 {
            Layout::Packed(packed) => {
                let places = packed.find(|[name, _]| name == field).map(|(places, _)| places);
                places.map(|places| packed.splice(places, 2, &[])).is_some()
            }
            Layout::Large(large) => {
                large.clear_expiry(field);
                large.fields.remove(field).is_some()
            }
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        match &self.0 {
            Layout::Packed(packed) => Left(packed.pairs()),
            Layout::Large(large) => Right(large.fields.iter().map(Item::split)),
        }
    }

    pub fn random(&self) -> Option<(&[u8], &[u8])> {
        match &self.0 {
            Layout::Packed(packed) => packed.pairs().nth(fastrand::usize(..self.len().max(1))),
            Layout::Large(large) => large.fields.random().map(Item::split),
        }
    }

    /// One step of a scan, as [`Table::scan`]. A packed hash is visited whole.
    pub fn scan<'a>(
        &'a self,
        cursor: u64,
        count: usize,
        mut visit: impl FnMut((&'a [u8], &'a [u8])),
    ) -> u64 {
        match &self.0 {
            Layout::Packed(packed) => packed.pairs().for_each(visit),
            Layout::Large(large) => {
                return large.fields.scan(cursor, count, |item| visit(item.split()));
            }
        }
        0
    }

    pub fn expiry(&self, field: &[u8]) -> Option<UnixMillis> {
        self.large()?.expiries.get(field).copied()
    }

    /// Sets or removes the expiry of a field that exists. Returns whether it had one.
    pub fn set_expiry(&mut self, field: &[u8], expiry: Option<UnixMillis>) -> bool {
        if expiry.is_none() && !self.has_expiring_fields() {
            return false;
        }
        let large = self.enlarge();
        let had_one = large.clear_expiry(field);
        if let Some(at) = expiry {
            let field: Arc<[u8]> = field.into();
            large.expiries.insert(field.clone(), at);
            large.by_expiry.insert((at, field));
        }
        had_one
    }

    pub fn has_expiring_fields(&self) -> bool {
        self.large().is_some_and(|large| !large.expiries.is_empty())
    }

    pub fn next_expiry(&self) -> Option<UnixMillis> {
        self.large()?.by_expiry.get_min().map(|(at, _)| *at)
    }

    /// The fields that expire, soonest first.
    pub fn expiries(&self) -> impl Iterator<Item = (&[u8], UnixMillis)> {
        self.large()
            .into_iter()
            .flat_map(|large| large.by_expiry.iter().map(|(at, field)| (&**field, *at)))
    }

    /// Removes the fields whose expiry is before `now`, and shows each to `removed`.
    pub fn remove_expired(&mut self, now: UnixMillis, mut removed: impl FnMut(&[u8])) {
        while let Some((_, field)) = self
            .large()
            .and_then(|large| large.by_expiry.get_min())
            .filter(|(at, _)| *at < now)
            .cloned()
        {
            self.remove(&field);
            removed(&field);
        }
    }

    pub(super) fn encoding(&self) -> &'static str {
        if self.large().is_some() { "hashtable" } else { "listpack" }
    }

    pub(super) fn heap_size(&self) -> usize {
        /// Two tree entries and the shared name.
        const EXPIRY_SIZE: usize = 128;
        match &self.0 {
            Layout::Packed(packed) => packed.size(),
            Layout::Large(large) => {
                size_of::<Large>() + table_size(&large.fields) + large.expiries.len() * EXPIRY_SIZE
            }
        }
    }

    fn large(&self) -> Option<&Large> {
        if let Layout::Large(large) = &self.0 { Some(large) } else { None }
    }

    fn enlarge(&mut self) -> &mut Large {
        if let Layout::Packed(packed) = &self.0 {
            let fields = packed.pairs().map(|(field, value)| Item::pair(field, value)).collect();
            self.0 = Layout::Large(Box::new(Large { fields, ..Large::default() }));
        }
        let Layout::Large(large) = &mut self.0 else { unreachable!("it was just enlarged") };
        large
    }
}

impl Large {
    fn clear_expiry(&mut self, field: &[u8]) -> bool {
        let old = self.expiries.remove_with_key(field);
        old.map(|(field, at)| self.by_expiry.remove(&(at, field))).is_some()
    }
}
