//! An element of a large hash, set or sorted set: one shared allocation behind one thin pointer.

use crate::memory::{Mover, block_size};
use crate::table::{Keyed, Table, prefetch};
use triomphe::ThinArc;

/// Bytes, and a small header beside them.
#[derive(Clone)]
pub struct Item<H>(ThinArc<H, u8>);

/// The header of a hash's item, whose bytes are the field and then the value.
#[derive(Clone, Copy)]
pub struct FieldLength(u32);

impl<H: Copy> Item<H> {
    pub fn new(header: H, bytes: &[u8]) -> Self {
        Self(ThinArc::from_header_and_slice(header, bytes))
    }

    pub fn header(&self) -> H {
        self.0.header.header
    }

    pub fn bytes(&self) -> &[u8] {
        &self.0.slice
    }

    /// One in a block of its own.
    pub fn duplicate(&self) -> Self {
        Self::new(self.header(), self.bytes())
    }

    pub fn defragment(&mut self, mover: &mut Mover) {
        mover.shift(self, self.size(), |item| item.0.heap_ptr(), Self::duplicate);
    }

    pub fn is_same(&self, other: &Self) -> bool {
        self.0.heap_ptr() == other.0.heap_ptr()
    }

    fn size(&self) -> usize {
        (2 * size_of::<usize>() + size_of::<H>() + self.bytes().len()).next_multiple_of(8)
    }
}

impl Item<FieldLength> {
    pub fn pair(field: &[u8], value: &[u8]) -> Self {
        let mut bytes = smallvec::SmallVec::<[u8; 256]>::with_capacity(field.len() + value.len());
        bytes.extend_from_slice(field);
        bytes.extend_from_slice(value);
        Self::new(
            FieldLength(field.len().try_into().expect("arguments are limited to under 4 GiB")),
            &bytes,
        )
    }

    pub fn split(&self) -> (&[u8], &[u8]) {
        self.bytes().split_at(self.header().0 as usize)
    }
}

impl Keyed for Item<FieldLength> {
    fn key(&self) -> &[u8] {
        self.split().0
    }

    fn prefetch(&self) {
        prefetch(self.0.heap_ptr());
    }
}

impl Keyed for Item<()> {
    fn key(&self) -> &[u8] {
        self.bytes()
    }

    fn prefetch(&self) {
        prefetch(self.0.heap_ptr());
    }
}

impl Keyed for Item<f64> {
    fn key(&self) -> &[u8] {
        self.bytes()
    }

    fn prefetch(&self) {
        prefetch(self.0.heap_ptr());
    }
}

pub fn defragment_table<H: Copy>(table: &mut Table<Item<H>>, step: usize, mover: &mut Mover) -> bool
where
    Item<H>: Keyed,
{
    table.segment_mut(step, mover).map(|items| items.for_each(|it| it.defragment(mover))).is_some()
}

/// The bytes of a table and of its items, judging their size from a sample.
pub fn table_size<H: Copy>(table: &Table<Item<H>>) -> usize
where
    Item<H>: Keyed,
{
    const SAMPLE: usize = 64;
    let sampled: usize = table.iter().take(SAMPLE).map(|item| block_size(item.size())).sum();
    table.memory_usage() + sampled * table.len() / table.len().clamp(1, SAMPLE)
}
