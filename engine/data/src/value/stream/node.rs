//! A run of consecutive stream entries, packed as Redis packs them.
//!
//! With Redis's layout, saving a node is a plain copy, and a node fills up at the same entry as in
//! Redis, which approximate trimming depends on. Each item is a listpack element:
//!
//! ```text
//! live | deleted | name count | name ... | 0            the names of the first entry
//! flags | millis | sequence | value ... | length        an entry with those same names
//! flags | millis | sequence | pair count | name | value ... | length
//! ```
//!
//! IDs are differences from the node's base ID, and `length` counts the entry's other elements, for
//! walking backwards. A deleted entry keeps its place and gets a flag.

use super::StreamId;
use crate::listpack::{self, Text, push, push_integer, take, take_last};
use std::fmt;

const DELETED: u8 = 1;
const SAME_NAMES: u8 = 2;

#[derive(Clone)]
pub struct Node {
    /// The elements from the first name on.
    bytes: Vec<u8>,
    base: StreamId,
    name_count: usize,
    /// Every entry before this position is deleted.
    live_from: usize,
    live: usize,
    deleted: usize,
    element_count: usize,
}

impl Node {
    /// A node holding one entry. `items` alternates names and values.
    pub(super) fn new<T: AsRef<[u8]>>(
        id: StreamId,
        items: impl ExactSizeIterator<Item = T> + Clone,
    ) -> Self {
        let (mut bytes, name_count) = (Vec::new(), items.len() / 2);
        items.clone().step_by(2).for_each(|name| push(&mut bytes, name.as_ref()));
        push_integer(&mut bytes, 0);
        let (live_from, element_count) = (bytes.len(), name_count + 4);
        let mut node =
            Self { bytes, base: id, name_count, live_from, live: 0, deleted: 0, element_count };
        node.append(id, items);
        node
    }

    /// Reads a listpack from outside, and returns `None` if it is malformed. The live entries are
    /// packed afresh, so a node in memory never depends on another server's choice of encodings.
    pub fn from_listpack(base: StreamId, listpack: &[u8]) -> Option<Option<Self>> {
        let mut rest = listpack::elements_of(listpack)?;
        let (live, deleted) = (take_count(&mut rest)?, take_count(&mut rest)?);
        let name_count = take_count(&mut rest)?;
        let decoder = EntryDecoder { base, names: rest, name_count };
        skip(&mut rest, name_count)?;
        take_count(&mut rest).filter(|&end_of_names| end_of_names == 0)?;

        let (mut node, mut previous): (Option<Self>, _) = (None, StreamId::MIN);
        for _ in 0..live.checked_add(deleted)? {
            let entry = decoder.take_entry(&mut rest)?;
            if entry.deleted {
                continue;
            }
            if entry.id <= previous || entry.pair_count == 0 {
                return None;
            }
            previous = entry.id;
            match &mut node {
                Some(node) => node.append(entry.id, entry.items()),
                None => node = Some(Self::new(entry.id, entry.items())),
            }
        }
        (rest.is_empty() && node.as_ref().map_or(0, Self::len) == live).then_some(node)
    }

    /// Appends the node as a whole listpack.
    pub fn write_listpack(&self, out: &mut Vec<u8>) {
        let mut counts = Vec::new();
        for count in [self.live, self.deleted, self.name_count] {
            push_integer(&mut counts, count as i64);
        }
        let header = listpack::header(counts.len() + self.bytes.len(), self.element_count);
        for part in [&header[..], &counts, &self.bytes, &[listpack::END]] {
            out.extend_from_slice(part);
        }
    }

    /// The ID of the first entry that the node ever held.
    pub fn base(&self) -> StreamId {
        self.base
    }

    pub(super) fn len(&self) -> usize {
        self.live
    }

    pub(super) fn len_with_deleted(&self) -> usize {
        self.live + self.deleted
    }

    /// The size of the listpack, assuming two bytes for each of its three counts.
    pub(super) fn packed_size(&self) -> usize {
        listpack::OVERHEAD + 6 + self.bytes.len()
    }

    pub(super) fn shrink_to_fit(&mut self) {
        self.bytes.shrink_to_fit();
    }

    pub(super) fn append<T: AsRef<[u8]>>(
        &mut self,
        id: StreamId,
        items: impl ExactSizeIterator<Item = T> + Clone,
    ) {
        let (pair_count, mut names) = (items.len() / 2, &self.bytes[..]);
        let is_next_name = |name: T| take(&mut names).is_some_and(|n| *n.text() == *name.as_ref());
        let same_names =
            pair_count == self.name_count && items.clone().step_by(2).all(is_next_name);

        let out = &mut self.bytes;
        push_integer(out, if same_names { SAME_NAMES.into() } else { 0 });
        push_integer(out, id.millis.wrapping_sub(self.base.millis) as i64);
        push_integer(out, id.sequence.wrapping_sub(self.base.sequence) as i64);
        if same_names {
            items.skip(1).step_by(2).for_each(|value| push(out, value.as_ref()));
        } else {
            push_integer(out, pair_count as i64);
            items.for_each(|item| push(out, item.as_ref()));
        }
        let length = entry_length(pair_count, same_names);
        push_integer(out, length as i64);
        self.element_count += length + 1;
        self.live += 1;
    }

    /// The live entries, oldest first.
    pub(super) fn iter(&self) -> impl DoubleEndedIterator<Item = Entry<'_>> {
        self.scan().filter(|entry| !entry.deleted)
    }

    /// Deletes the entry `id`, which must be live in this node.
    pub(super) fn delete(&mut self, id: StreamId) {
        let (mut scan, mut start) = (self.scan(), self.live_from);
        while scan.next().is_some_and(|entry| entry.deleted || entry.id != id) {
            start = self.bytes.len() - scan.rest.len();
        }
        // The flags are a one-byte integer at the start of the entry.
        self.bytes[start] |= DELETED;
        self.live -= 1;
        self.deleted += 1;

        let (mut scan, mut live_from) = (self.scan(), self.live_from);
        while scan.next().is_some_and(|entry| entry.deleted) {
            live_from = self.bytes.len() - scan.rest.len();
        }
        self.live_from = live_from;
    }

    fn scan(&self) -> Scan<'_> {
        let decoder =
            EntryDecoder { base: self.base, names: &self.bytes, name_count: self.name_count };
        Scan { decoder, rest: &self.bytes[self.live_from..] }
    }
}

#[derive(Clone, Copy)]
pub struct Entry<'a> {
    pub id: StreamId,
    deleted: bool,
    pair_count: usize,
    /// The node's names, if `elements` holds values alone.
    names: Option<&'a [u8]>,
    elements: &'a [u8],
}

impl<'a> Entry<'a> {
    /// Names and values in turn.
    pub fn items(&self) -> impl ExactSizeIterator<Item = Text<'a>> + Clone + use<'a> {
        let (mut names, mut elements) = (self.names, self.elements);
        (0..self.pair_count * 2).map(move |index| {
            let source = names.as_mut().filter(|_| index % 2 == 0).unwrap_or(&mut elements);
            take(source).expect("the entry was walked when it was found").text()
        })
    }
}

impl PartialEq for Entry<'_> {
    fn eq(&self, other: &Self) -> bool {
        (self.id, self.pair_count) == (other.id, other.pair_count)
            && self.items().zip(other.items()).all(|(ours, theirs)| *ours == *theirs)
    }
}

impl fmt::Debug for Entry<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}", self.id)?;
        self.items().try_for_each(|item| write!(formatter, " \"{}\"", item.escape_ascii()))
    }
}

/// What is needed to read any entry of a node.
#[derive(Clone, Copy)]
struct EntryDecoder<'a> {
    base: StreamId,
    names: &'a [u8],
    name_count: usize,
}

impl<'a> EntryDecoder<'a> {
    fn take_entry(self, rest: &mut &'a [u8]) -> Option<Entry<'a>> {
        let flags = take(rest)?.integer()? as u8;
        let millis = self.base.millis.wrapping_add_signed(take(rest)?.integer()?);
        let sequence = self.base.sequence.wrapping_add_signed(take(rest)?.integer()?);
        let same_names = flags & SAME_NAMES != 0;
        let pair_count = if same_names { self.name_count } else { take_count(rest)? };
        let elements = *rest;
        skip(rest, if same_names { pair_count } else { pair_count.checked_mul(2)? })?;
        (take_count(rest)? == entry_length(pair_count, same_names)).then_some(Entry {
            id: StreamId::new(millis, sequence),
            deleted: flags & DELETED != 0,
            pair_count,
            names: same_names.then_some(self.names),
            elements,
        })
    }
}

/// Walks entries, deleted ones included.
struct Scan<'a> {
    decoder: EntryDecoder<'a>,
    rest: &'a [u8],
}

impl<'a> Iterator for Scan<'a> {
    type Item = Entry<'a>;

    fn next(&mut self) -> Option<Entry<'a>> {
        self.decoder.take_entry(&mut self.rest)
    }
}

impl DoubleEndedIterator for Scan<'_> {
    fn next_back(&mut self) -> Option<Self::Item> {
        let whole = self.rest;
        for _ in 0..take_last(&mut self.rest)?.integer()? {
            take_last(&mut self.rest)?;
        }
        self.decoder.take_entry(&mut &whole[self.rest.len()..])
    }
}

fn entry_length(pair_count: usize, same_names: bool) -> usize {
    if same_names { 3 + pair_count } else { 4 + 2 * pair_count }
}

fn take_count(rest: &mut &[u8]) -> Option<usize> {
    take(rest)?.integer()?.try_into().ok()
}

fn skip(rest: &mut &[u8], count: usize) -> Option<()> {
    (0..count).try_for_each(|_| take(rest).map(drop))
}
