//! A hash. A small hash is packed, in insertion order.

use super::PackingLimit;
use super::element_buffer::Mark;
use super::item::{FieldLength, Item, Items};
use super::packed::Packed;
use crate::memory::Relocator;
use durablestore_base::time::UnixMillis;
use either::Either::{Left, Right};
use imbl::{OrdMap, OrdSet};
use std::ops::Range;
use std::sync::Arc;

/// Each change to a packed hash reads all of its expiries, so a hash with expiring fields becomes a
/// table above this many fields.
const MAX_PACKED_EXPIRING_FIELDS: usize = 64;

#[derive(Clone)]
pub struct Hash(HashEncoding);

#[derive(Clone)]
enum HashEncoding {
    /// Alternating fields and values. With [`Mark::Expiring`], each pair is followed by its expiry:
    /// eight bytes, or an empty string for none.
    Packed(Packed),
    Large(Box<Large>),
}

#[derive(Clone, Default)]
struct Large {
    fields: Items<FieldLength>,
    expiries: OrdMap<Arc<[u8]>, UnixMillis>,
    by_expiry: OrdSet<(UnixMillis, Arc<[u8]>)>,
}

/// A field, its value and its expiry, as they are packed.
type Row<'a> = [&'a [u8]; 3];

impl Default for Hash {
    fn default() -> Self {
        Self(HashEncoding::Packed(Packed::default()))
    }
}

impl Hash {
    pub fn len(&self) -> usize {
        match &self.0 {
            HashEncoding::Packed(packed) => packed.len() / width(packed),
            HashEncoding::Large(large) => large.fields.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn get(&self, field: &[u8]) -> Option<&[u8]> {
        match &self.0 {
            HashEncoding::Packed(packed) => find(packed, field).map(|(_, [_, value, _])| value),
            HashEncoding::Large(large) => large.fields.get(field).map(|item| item.split().1),
        }
    }

    /// Sets a field and leaves its expiry as it is. Returns whether the field is new.
    pub fn insert(&mut self, field: &[u8], value: &[u8], bound: PackingLimit) -> bool {
        if let HashEncoding::Packed(packed) = &mut self.0 {
            let (old, width) = (find(packed, field), width(packed));
            let (is_new, expiry) =
                (old.is_none(), old.as_ref().and_then(|(_, row)| decode_expiry(row[2])));
            let places = old.map_or(packed.size()..packed.size(), |(places, _)| places);
            let len = packed.len() / width + usize::from(is_new);
            let is_small =
                !packed.0.has(Mark::Outgrown) && bound.admits(len, field.len().max(value.len()));
            let size = packed.size() - places.len() + field.len() + value.len();
            if (is_small || bound.allows_oversized(len, size))
                && (width == 2 || len <= MAX_PACKED_EXPIRING_FIELDS)
            {
                let row = [field, value, &encode_expiry(expiry)];
                packed.splice(places, if is_new { 0 } else { width }, &row[..width]);
                if !is_small {
                    packed.0.mark(Mark::Outgrown);
                }
                return is_new;
            }
        }
        self.enlarge().fields.insert(Item::pair(field, value)).is_none()
    }

    pub fn remove(&mut self, field: &[u8]) -> bool {
        match &mut self.0 {
            HashEncoding::Packed(packed) => {
                let places = find(packed, field).map(|(places, _)| places);
                places.map(|places| packed.splice(places, width(packed), &[])).is_some()
            }
            HashEncoding::Large(large) => {
                large.clear_expiry(field);
                large.fields.remove(field).is_some()
            }
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        match &self.0 {
            HashEncoding::Packed(packed) => {
                Left(rows(packed).map(|[field, value, _]| (field, value)))
            }
            HashEncoding::Large(large) => Right(large.fields.iter().map(Item::split)),
        }
    }

    pub fn random(&self) -> Option<(&[u8], &[u8])> {
        match &self.0 {
            HashEncoding::Packed(_) => self.iter().nth(fastrand::usize(..self.len().max(1))),
            HashEncoding::Large(large) => large.fields.random().map(Item::split),
        }
    }

    /// One step of a scan, as [`Table::scan`](crate::dict::Table::scan). A packed hash is visited whole.
    pub fn scan<'a>(
        &'a self,
        cursor: u64,
        count: usize,
        mut visit: impl FnMut((&'a [u8], &'a [u8])),
    ) -> u64 {
        match &self.0 {
            HashEncoding::Packed(_) => self.iter().for_each(visit),
            HashEncoding::Large(large) => {
                return large.fields.scan(cursor, count, |item| visit(item.split()));
            }
        }
        0
    }

    pub fn expiry(&self, field: &[u8]) -> Option<UnixMillis> {
        match &self.0 {
            HashEncoding::Packed(packed) if width(packed) == 2 => None,
            HashEncoding::Packed(packed) => decode_expiry(find(packed, field)?.1[2]),
            HashEncoding::Large(large) => large.expiries.get(field).copied(),
        }
    }

    /// Sets or removes the expiry of a field that exists. Returns whether it had one.
    pub fn set_expiry(&mut self, field: &[u8], expiry: Option<UnixMillis>) -> bool {
        let had_one = self.expiry(field).is_some();
        let may_stay_packed = self.len() <= MAX_PACKED_EXPIRING_FIELDS;
        match &mut self.0 {
            _ if expiry.is_none() && !had_one => {}
            HashEncoding::Packed(packed) if may_stay_packed => {
                if width(packed) == 2 {
                    let mut widened: Packed = rows(packed).flatten().collect();
                    widened.0.mark(Mark::Expiring);
                    if packed.0.has(Mark::Outgrown) {
                        widened.0.mark(Mark::Outgrown);
                    }
                    *packed = widened;
                }
                let (places, [_, _, old]) = find(packed, field).expect("the field exists");
                packed.splice(places.end - 1 - old.len()..places.end, 1, &[&encode_expiry(expiry)]);
            }
            _ => self.enlarge().set_expiry(field, expiry),
        }
        had_one
    }

    pub fn has_expiring_fields(&self) -> bool {
        self.next_expiry().is_some()
    }

    #[inline]
    pub fn next_expiry(&self) -> Option<UnixMillis> {
        match &self.0 {
            HashEncoding::Packed(packed) if width(packed) == 2 => None,
            HashEncoding::Packed(packed) => {
                rows(packed).filter_map(|row| decode_expiry(row[2])).min()
            }
            HashEncoding::Large(large) => large.by_expiry.get_min().map(|(at, _)| *at),
        }
    }

    /// The fields that expire, soonest first.
    pub fn expiries(&self) -> impl Iterator<Item = (&[u8], UnixMillis)> {
        match &self.0 {
            HashEncoding::Packed(packed) => {
                let expiring =
                    rows(packed).filter_map(|[field, _, at]| Some((field, decode_expiry(at)?)));
                let mut expiring: Vec<_> = expiring.collect();
                expiring.sort_unstable_by_key(|&(field, at)| (at, field));
                Left(expiring.into_iter())
            }
            HashEncoding::Large(large) => {
                Right(large.by_expiry.iter().map(|(at, field)| (&**field, *at)))
            }
        }
    }

    pub(super) fn encoding(&self) -> &'static str {
        match &self.0 {
            HashEncoding::Packed(packed) if !packed.0.has(Mark::Outgrown) => {
                if width(packed) == 2 {
                    "listpack"
                } else {
                    "listpackex"
                }
            }
            _ => "hashtable",
        }
    }

    pub(super) fn heap_size(&self) -> usize {
        /// Two tree entries and the shared name.
        const EXPIRY_SIZE: usize = 128;
        match &self.0 {
            HashEncoding::Packed(packed) => packed.0.heap_size(),
            HashEncoding::Large(large) => {
                size_of::<Large>() + large.fields.heap_size() + large.expiries.len() * EXPIRY_SIZE
            }
        }
    }

    pub(super) fn deep_copy(&self) -> Self {
        match &self.0 {
            HashEncoding::Packed(_) => self.clone(),
            HashEncoding::Large(_) => Self(HashEncoding::Large(self.to_large())),
        }
    }

    pub(super) fn defragment(&mut self, step: usize, relocator: &mut Relocator) -> bool {
        match &mut self.0 {
            HashEncoding::Packed(packed) => packed.0.defragment(relocator),
            HashEncoding::Large(large) => return large.fields.defragment(step, relocator, |_| {}),
        }
        false
    }

    fn to_large(&self) -> Box<Large> {
        let fields = self.iter().map(|(field, value)| Item::pair(field, value)).collect();
        let mut large = Box::new(Large { fields, ..Large::default() });
        self.expiries().for_each(|(field, at)| large.set_expiry(field, Some(at)));
        large
    }

    fn enlarge(&mut self) -> &mut Large {
        if let HashEncoding::Packed(_) = self.0 {
            self.0 = HashEncoding::Large(self.to_large());
        }
        let HashEncoding::Large(large) = &mut self.0 else { unreachable!("it was just enlarged") };
        large
    }
}

impl Large {
    fn set_expiry(&mut self, field: &[u8], expiry: Option<UnixMillis>) {
        self.clear_expiry(field);
        if let Some(at) = expiry {
            let field: Arc<[u8]> = field.into();
            self.expiries.insert(field.clone(), at);
            self.by_expiry.insert((at, field));
        }
    }

    fn clear_expiry(&mut self, field: &[u8]) {
        if let Some((field, at)) = self.expiries.remove_with_key(field) {
            self.by_expiry.remove(&(at, field));
        }
    }
}

/// How many packed strings each field takes: 2, or 3 with expiries.
#[inline]
fn width(packed: &Packed) -> usize {
    2 + usize::from(packed.0.has(Mark::Expiring))
}

fn rows(packed: &Packed) -> impl Iterator<Item = Row<'_>> {
    match width(packed) {
        2 => Left(packed.groups().map(|[field, value]| [field, value, &[]])),
        _ => Right(packed.groups()),
    }
}

#[inline]
fn find<'a>(packed: &'a Packed, field: &[u8]) -> Option<(Range<usize>, Row<'a>)> {
    if width(packed) == 3 {
        return packed.find(|[name, _, _]| name == field);
    }
    let (places, [name, value]) = packed.find(|[name, _]| name == field)?;
    Some((places, [name, value, &[]]))
}

fn decode_expiry(stamp: &[u8]) -> Option<UnixMillis> {
    Some(UnixMillis(i64::from_le_bytes(stamp.try_into().ok()?)))
}

fn encode_expiry(expiry: Option<UnixMillis>) -> smallvec::SmallVec<[u8; 8]> {
    expiry.map(|at| at.0.to_le_bytes().into()).unwrap_or_default()
}
