//! A list: one packed chunk, or a queue of shared ones.

use super::Bound;
use super::packed::Packed;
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
pub struct List(Layout);

#[derive(Clone)]
enum Layout {
    Packed(Packed),
    Large(Box<Chunks>),
}

#[derive(Clone, Default)]
struct Chunks {
    /// None of them is empty.
    queue: VecDeque<Arc<Packed>>,
    len: usize,
}

impl Default for List {
    fn default() -> Self {
        Self(Layout::Packed(Packed::default()))
    }
}

impl List {
    pub fn len(&self) -> usize {
        match &self.0 {
            Layout::Packed(packed) => packed.len(),
            Layout::Large(chunks) => chunks.len,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn get(&self, index: usize) -> Option<&[u8]> {
        self.range(index..(index + 1).min(self.len())).next()
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &[u8]> {
        self.range(0..self.len())
    }

    /// `range` must be empty or lie within the list.
    pub fn range(&self, range: Range<usize>) -> impl DoubleEndedIterator<Item = &[u8]> {
        let chunks = match &self.0 {
            _ if range.is_empty() => return Left(Default::default()),
            Layout::Packed(packed) => return Left(packed.range(range)),
            Layout::Large(chunks) => chunks,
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
    pub fn from_end(&self, end: End, count: usize) -> impl Iterator<Item = &[u8]> {
        let elements = self.range(self.end_range(end, count));
        if end == End::Head { Left(elements) } else { Right(elements.rev()) }
    }

    pub fn push(&mut self, end: End, element: &[u8], bound: Bound) {
        self.insert(if end == End::Head { 0 } else { self.len() }, element, bound);
    }

    /// Puts an element before the one at `index`, or at the end.
    pub fn insert(&mut self, index: usize, element: &[u8], bound: Bound) {
        match &mut self.0 {
            Layout::Packed(packed) if has_room(packed, element, bound) => {
                packed.insert_at(packed.place_of(index), &[element])
            }
            Layout::Packed(packed) => {
                let mut chunks = Box::<Chunks>::default();
                chunks.append(std::mem::take(packed));
                chunks.insert(index, element, bound);
                self.0 = Layout::Large(chunks);
            }
            Layout::Large(chunks) => chunks.insert(index, element, bound),
        }
    }

    pub fn set(&mut self, index: usize, element: &[u8], bound: Bound) {
        self.remove_range(index..index + 1);
        self.insert(index, element, bound);
    }

    /// Removes up to `count` elements at one end.
    pub fn remove_from_end(&mut self, end: End, count: usize) {
        self.remove_range(self.end_range(end, count));
    }

    /// Removes up to `limit` elements that equal `element`, starting at `end`. Returns how many.
    pub fn remove_equal(&mut self, element: &[u8], end: End, limit: usize, bound: Bound) -> usize {
        let mut left = limit;
        match &mut self.0 {
            Layout::Packed(packed) => {
                *packed = without(packed, element, end, &mut left)
                    .unwrap_or_else(|| std::mem::take(packed))
            }
            Layout::Large(chunks) => {
                let in_order = if end == End::Head {
                    Left(chunks.queue.iter_mut())
                } else {
                    Right(chunks.queue.iter_mut().rev())
                };
                for chunk in in_order {
                    if let Some(rest) = without(chunk, element, end, &mut left) {
                        *chunk = Arc::new(rest);
                    }
                }
                if left < limit {
                    chunks.compact(bound);
                }
            }
        }
        limit - left
    }

    pub(super) fn encoding(&self) -> &'static str {
        if matches!(self.0, Layout::Packed(_)) { "listpack" } else { "quicklist" }
    }

    pub(super) fn heap_size(&self) -> usize {
        const CHUNK_OVERHEAD: usize = 2 * size_of::<usize>() + size_of::<Packed>();
        match &self.0 {
            Layout::Packed(packed) => packed.size(),
            Layout::Large(chunks) => {
                size_of::<Chunks>()
                    + chunks.queue.iter().map(|chunk| CHUNK_OVERHEAD + chunk.size()).sum::<usize>()
            }
        }
    }

    fn end_range(&self, end: End, count: usize) -> Range<usize> {
        let (len, count) = (self.len(), count.min(self.len()));
        if end == End::Head { 0..count } else { len - count..len }
    }

    fn remove_range(&mut self, range: Range<usize>) {
        match &mut self.0 {
            _ if range.is_empty() => {}
            Layout::Packed(packed) => packed.replace(range, &[]),
            Layout::Large(chunks) => chunks.remove_range(range),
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

    fn insert(&mut self, index: usize, element: &[u8], bound: Bound) {
        let (mut at, mut within) = self.locate(index);
        // Between two chunks, the earlier one has first refusal.
        if within == 0 && at > 0 && has_room(&self.queue[at - 1], element, bound) {
            (at, within) = (at - 1, self.queue[at - 1].len());
        }
        self.len += 1;
        match self.queue.get_mut(at) {
            Some(chunk) if has_room(chunk, element, bound) => {
                let place = chunk.place_of(within);
                Arc::make_mut(chunk).insert_at(place, &[element]);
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

    fn append(&mut self, chunk: Packed) {
        if chunk.len() > 0 {
            self.len += chunk.len();
            self.queue.push_back(Arc::new(chunk));
        }
    }

    /// Drops empty chunks, joins neighbours that fit in one, and counts afresh.
    fn compact(&mut self, bound: Bound) {
        for chunk in std::mem::take(self).queue.into_iter().filter(|chunk| chunk.len() > 0) {
            self.len += chunk.len();
            match self.queue.back_mut() {
                Some(last)
                    if bound.admits(last.len() + chunk.len(), last.size() + chunk.size()) =>
                {
                    Arc::make_mut(last).push(&chunk.iter().collect::<Vec<_>>());
                }
                _ => self.queue.push_back(chunk),
            }
        }
    }
}

fn has_room(chunk: &Packed, element: &[u8], bound: Bound) -> bool {
    bound.admits(chunk.len() + 1, chunk.size() + <Packed>::framed_size(element))
}

/// The chunk less up to `left` elements that equal `element`, if it has any. `left` counts them off.
fn without(chunk: &Packed, element: &[u8], end: End, left: &mut usize) -> Option<Packed> {
    if *left == 0 {
        return None;
    }
    let found = chunk.iter().filter(|other| *other == element).count();
    let removed = found.min(*left);
    *left -= removed;
    let doomed = if end == End::Head { 0..removed } else { found - removed..found };
    let mut matches = 0..;
    let stays = |other: &&[u8]| {
        *other != element || !matches.next().is_some_and(|index| doomed.contains(&index))
    };
    (removed > 0).then(|| chunk.iter().filter(stays).collect())
}
