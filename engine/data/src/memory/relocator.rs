//! Moves live blocks into few pages, so that the other pages become free.
//!
//! The allocator fills the holes of one page before it turns to the next. So each block is copied and
//! the old one freed, unless it lies in a page that has received a copy. After one pass the pages that
//! received copies are full and all others are empty, and no more memory was needed on the way.

use super::allocator::has_own_pages;
use foldhash::HashSet;

/// The allocator's smallest page.
const PAGE: usize = 64 * 1024;

#[derive(Default)]
pub struct Relocator {
    filling: HashSet<usize>,
    pub moved: u64,
    pub skipped: u64,
}

impl Relocator {
    /// Replaces `owner` with its `copy`, if its block of about `size` bytes should move.
    pub fn relocate<T, P>(
        &mut self,
        owner: &mut T,
        size: usize,
        address: impl Fn(&T) -> *const P,
        copy: impl FnOnce(&T) -> T,
    ) {
        if self.should_move(address(owner), size) {
            *owner = copy(owner);
            self.has_moved_to(address(owner));
        }
    }

    pub fn relocate_bytes(&mut self, bytes: &mut Box<[u8]>) {
        self.relocate(bytes, bytes.len(), |it| it.as_ptr(), Box::clone);
    }

    pub fn should_move<P>(&mut self, block: *const P, size: usize) -> bool {
        let should =
            size > 0 && !has_own_pages(size) && !self.filling.contains(&(block.addr() / PAGE));
        self.skipped += u64::from(!should);
        should
    }

    pub fn has_moved_to<P>(&mut self, block: *const P) {
        self.moved += 1;
        self.filling.insert(block.addr() / PAGE);
    }
}
