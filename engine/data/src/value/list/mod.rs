//! A list: one packed chunk, or a queue of shared ones.

mod chunk;

use super::PackingLimit;
use crate::listpack::{Element, Text};
use crate::memory::Relocator;
use chunk::{ListChunk, framed_size};
use durablestore_base::number::parse_i64;
use either::Either::{Left, Right};
use std::collections::VecDeque;
use std::ops::Range;
use triomphe::Arc;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Head,
    Tail,
}

#[derive(Clone)]
pub struct List(ListEncoding);

#[derive(Clone)]
enum ListEncoding {
    Packed(ListChunk),
    Large(Box<Chunks>),
}

#[derive(Clone, Default)]
struct Chunks {
    /// None of them is empty.
    queue: VecDeque<Arc<ListChunk>>,
    len: usize,
}

impl Default for List {
    fn default() -> Self {
        Self(ListEncoding::Packed(ListChunk::default()))
    }
}

impl List {
    pub fn len(&self) -> usize {
        match &self.0 {
            ListEncoding::Packed(packed) => packed.len(),
            ListEncoding::Large(chunks) => chunks.len,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn get(&self, index: usize) -> Option<Text<'_>> {
        self.range(index..(index + 1).min(self.len())).next()
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Text<'_>> {
        self.range(0..self.len())
    }

    /// `range` must be empty or lie within the list.
    pub fn range(&self, range: Range<usize>) -> impl DoubleEndedIterator<Item = Text<'_>> {
        self.elements(range).map(|element| element.text())
    }

    fn elements(&self, range: Range<usize>) -> impl DoubleEndedIterator<Item = Element<'_>> {
        let chunks = match &self.0 {
            _ if range.is_empty() => return Left(Default::default()),
            ListEncoding::Packed(packed) => return Left(packed.range(range)),
            ListEncoding::Large(chunks) => chunks,
        };
        let ((first, from), (last, through)) =
            (chunks.locate(range.start), chunks.locate(range.end - 1));
        Right((first..=last).flat_map(move |at| {
            let chunk = &chunks.queue[at];
            chunk.range(
                if at == first { from } else { 0 }..if at == last {
                    through + 1
                } else {
                    chunk.len()
                },
            )
        }))
    }

    /// Up to `count` elements from one end inwards.
    pub fn from_end(&self, end: End, count: usize) -> impl Iterator<Item = Text<'_>> {
        let elements = self.range(self.end_range(end, count));
        if end == End::Head { Left(elements) } else { Right(elements.rev()) }
    }

    pub fn push(&mut self, end: End, element: &[u8], bound: PackingLimit) {
        self.insert(if end == End::Head { 0 } else { self.len() }, element, bound);
    }

    /// Puts an element before the one at `index`, or at the end.
    pub fn insert(&mut self, index: usize, element: &[u8], bound: PackingLimit) {
        let element = encoded(element);
        match &mut self.0 {
            ListEncoding::Packed(packed) if has_room(packed, element, bound) => {
                packed.replace(index..index, &[element])
            }
            ListEncoding::Packed(packed) => {
                let mut chunks = Box::<Chunks>::default();
                chunks.append(std::mem::take(packed));
                chunks.insert(index, element, bound);
                self.0 = ListEncoding::Large(chunks);
            }
            ListEncoding::Large(chunks) => chunks.insert(index, element, bound),
        }
    }

    pub fn set(&mut self, index: usize, element: &[u8], bound: PackingLimit) {
        self.remove_range(index..index + 1);
        self.insert(index, element, bound);
    }

    /// Removes up to `count` elements at one end.
    pub fn remove_from_end(&mut self, end: End, count: usize) {
        self.remove_range(self.end_range(end, count));
    }

    /// Removes up to `limit` elements that equal `element`, starting at `end`. Returns how many.
    pub fn remove_equal(
        &mut self,
        element: &[u8],
        end: End,
        limit: usize,
        bound: PackingLimit,
    ) -> usize {
        let (mut left, element) = (limit, encoded(element));
        match &mut self.0 {
            ListEncoding::Packed(packed) => {
                *packed = without(packed, element, end, &mut left)
                    .unwrap_or_else(|| std::mem::take(packed))
            }
            ListEncoding::Large(chunks) => {
                let mut searched = Vec::new();
                while left > 0
                    && let Some(chunk) = chunks.pop(end)
                {
                    searched.push(without(&chunk, element, end, &mut left).map_or(chunk, Arc::new));
                }
                searched.into_iter().rev().for_each(|chunk| chunks.join(end, chunk, bound));
            }
        }
        limit - left
    }

    pub(super) fn encoding(&self) -> &'static str {
        if matches!(self.0, ListEncoding::Packed(_)) { "listpack" } else { "quicklist" }
    }

    pub(super) fn heap_size(&self) -> usize {
        const CHUNK_OVERHEAD: usize = 2 * size_of::<usize>() + size_of::<ListChunk>();
        match &self.0 {
            ListEncoding::Packed(packed) => packed.0.heap_size(),
            ListEncoding::Large(chunks) => {
                size_of::<Chunks>()
                    + chunks
                        .queue
                        .iter()
                        .map(|chunk| CHUNK_OVERHEAD + chunk.0.heap_size())
                        .sum::<usize>()
            }
        }
    }

    pub(super) fn deep_copy(&self) -> Self {
        let mut copy = self.clone();
        if let ListEncoding::Large(chunks) = &mut copy.0 {
            chunks.queue.iter_mut().for_each(|chunk| _ = Arc::make_mut(chunk));
        }
        copy
    }

    pub(super) fn defragment(&mut self, step: usize, relocator: &mut Relocator) -> bool {
        let chunk = match &mut self.0 {
            ListEncoding::Packed(packed) => Some(packed).filter(|_| step == 0),
            ListEncoding::Large(chunks) => chunks.queue.get_mut(step).and_then(Arc::get_mut),
        };
        chunk.map(|chunk| chunk.0.defragment(relocator)).is_some()
    }

    fn end_range(&self, end: End, count: usize) -> Range<usize> {
        let (len, count) = (self.len(), count.min(self.len()));
        if end == End::Head { 0..count } else { len - count..len }
    }

    fn remove_range(&mut self, range: Range<usize>) {
        match &mut self.0 {
            _ if range.is_empty() => {}
            ListEncoding::Packed(packed) => packed.replace(range, &[]),
            ListEncoding::Large(chunks) => chunks.remove_range(range),
        }
    }
}

impl Chunks {
    /// The chunk that holds an index, found from the nearer end, and the index within it.
    fn locate(&self, index: usize) -> (usize, usize) {
        if index < self.len / 2 {
            let (mut at, mut before) = (0, 0);
            while before + self.queue[at].len() <= index {
                before += self.queue[at].len();
                at += 1;
            }
            return (at, index - before);
        }
        let (mut at, mut before) = (self.queue.len(), self.len);
        while before > index {
            at -= 1;
            before -= self.queue[at].len();
        }
        (at, index - before)
    }

    fn insert(&mut self, index: usize, element: Element, bound: PackingLimit) {
        let (mut at, mut within) = self.locate(index);
        // At the boundary between two chunks, prefer the earlier chunk if it has room.
        if within == 0 && at > 0 && has_room(&self.queue[at - 1], element, bound) {
            (at, within) = (at - 1, self.queue[at - 1].len());
        }
        self.len += 1;
        match self.queue.get_mut(at) {
            Some(chunk) if has_room(chunk, element, bound) => {
                Arc::make_mut(chunk).replace(within..within, &[element]);
            }
            Some(chunk) if within > 0 => {
                let upper = Arc::new(chunk.range(within..chunk.len()).collect());
                *chunk = Arc::new(chunk.range(0..within).collect());
                self.queue.insert(at + 1, upper);
                self.len -= 1;
                self.insert(index, element, bound);
            }
            _ => self.queue.insert(at, Arc::new([element].into_iter().collect())),
        }
    }

    fn remove_range(&mut self, range: Range<usize>) {
        let (mut at, mut within) = self.locate(range.start);
        let mut left = range.len();
        self.len -= left;
        while left > 0 {
            let count = left.min(self.queue[at].len() - within);
            if count == self.queue[at].len() {
                self.queue.remove(at);
            } else {
                Arc::make_mut(&mut self.queue[at]).replace(within..within + count, &[]);
                at += 1;
            }
            (left, within) = (left - count, 0);
        }
    }

    fn append(&mut self, chunk: ListChunk) {
        if chunk.len() > 0 {
            self.len += chunk.len();
            self.queue.push_back(Arc::new(chunk));
        }
    }

    fn pop(&mut self, end: End) -> Option<Arc<ListChunk>> {
        let chunk = if end == End::Head { self.queue.pop_front() } else { self.queue.pop_back() }?;
        self.len -= chunk.len();
        Some(chunk)
    }

    /// Adds a chunk at one end, or its elements to the chunk there if they fit.
    fn join(&mut self, end: End, chunk: Arc<ListChunk>, bound: PackingLimit) {
        self.len += chunk.len();
        match if end == End::Head { self.queue.front_mut() } else { self.queue.back_mut() } {
            _ if chunk.len() == 0 => {}
            Some(outer) if bound.admits(outer.len() + chunk.len(), outer.size() + chunk.size()) => {
                let at = if end == End::Head { 0 } else { outer.len() };
                Arc::make_mut(outer).replace(at..at, &chunk.iter().collect::<Vec<_>>());
            }
            _ if end == End::Head => self.queue.push_front(chunk),
            _ => self.queue.push_back(chunk),
        }
    }
}

/// Equal strings give equal elements, since an integer is read only from the text that it prints as.
fn encoded(element: &[u8]) -> Element<'_> {
    parse_i64(element).map_or(Element::Bytes(element), Element::Integer)
}

fn has_room(chunk: &ListChunk, element: Element, bound: PackingLimit) -> bool {
    bound.admits(chunk.len() + 1, chunk.size() + framed_size(element))
}

/// A copy of the chunk without up to `left` elements that equal `element`, or `None` if it has
/// none. `left` is reduced by the number removed.
fn without(chunk: &ListChunk, element: Element, end: End, left: &mut usize) -> Option<ListChunk> {
    if *left == 1 {
        let index = match end {
            End::Head => chunk.iter().position(|other| other == element)?,
            End::Tail => chunk.len() - 1 - chunk.iter().rev().position(|other| other == element)?,
        };
        let mut rest = chunk.clone();
        rest.replace(index..index + 1, &[]);
        *left = 0;
        return Some(rest);
    }
    let found = chunk.iter().filter(|other| *other == element).count();
    let removed = found.min(*left);
    *left -= removed;
    let to_remove = if end == End::Head { 0..removed } else { found - removed..found };
    let mut matches = 0..;
    let stays = |other: &Element| {
        *other != element || !matches.next().is_some_and(|index| to_remove.contains(&index))
    };
    (removed > 0).then(|| chunk.iter().filter(stays).collect())
}
