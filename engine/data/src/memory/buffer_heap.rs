//! A heap with no huge pages, for blocks of the sizes that I/O buffers have.
//!
//! mimalloc gives each such size class 4 MiB of address space in each thread. With huge pages, a
//! single buffer would make 2 MiB of that resident, and a burst of writes would leave tens of
//! megabytes behind.
#![allow(unsafe_code)]

use libmimalloc_sys::{mi_heap_new_in_arena, mi_heap_t, mi_reserve_os_memory_ex};
use std::ffi::c_void;
use std::ops::RangeInclusive;
use std::ptr::{NonNull, null_mut};
use std::sync::LazyLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicIsize, AtomicPtr};

const SIZES: RangeInclusive<usize> = (64 << 10) + 1..=4 << 20;
/// Beyond this many bytes, blocks of these sizes are taken to be users' data, which fills its pages
/// and benefits from huge pages.
pub(super) const MAX_BUFFER_BYTES: usize = 32 << 20;
/// The heap's address space, which costs no memory until it is used.
const ARENA_SIZE: usize = 256 << 20;

pub(super) struct BufferHeap {
    /// Null once the heap is closed. A heap that has run out is closed, because each further
    /// attempt would be slow.
    heap: LazyLock<AtomicPtr<mi_heap_t>>,
    /// The bytes in all live blocks of `SIZES`, in this heap or any other.
    bytes: AtomicIsize,
}

impl BufferHeap {
    pub const fn new() -> Self {
        Self { heap: LazyLock::new(|| AtomicPtr::new(new_heap())), bytes: AtomicIsize::new(0) }
    }

    pub fn close(&self) {
        self.heap.store(null_mut(), Relaxed);
    }

    /// Call this for every block, with `blocks` as 1 when it is allocated and -1 when it is freed.
    #[inline]
    pub fn count(&self, size: usize, blocks: isize) {
        if SIZES.contains(&size) {
            self.bytes.fetch_add(blocks * size as isize, Relaxed);
        }
    }

    /// Gives `allocate` the heap, if a block of this size belongs there. The heap is never deleted, and
    /// any thread may use it. `None` means that the block must come from elsewhere.
    #[inline]
    pub fn try_with(
        &self,
        size: usize,
        allocate: impl FnOnce(*mut mi_heap_t) -> *mut c_void,
    ) -> Option<*mut c_void> {
        if !SIZES.contains(&size) || self.bytes.load(Relaxed) > MAX_BUFFER_BYTES as isize {
            return None;
        }
        let block = allocate(NonNull::new(self.heap.load(Relaxed))?.as_ptr());
        if block.is_null() {
            self.close();
            return None;
        }
        Some(block)
    }
}

/// Null if the system has no addresses to spare.
fn new_heap() -> *mut mi_heap_t {
    let (mut arena, commit, huge_pages, exclusive) = (null_mut(), true, false, true);
    // SAFETY: `arena` outlives the call that sets it, and is used only if that has succeeded.
    unsafe {
        match mi_reserve_os_memory_ex(ARENA_SIZE, commit, huge_pages, exclusive, &mut arena) {
            0 => mi_heap_new_in_arena(arena),
            _ => null_mut(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SIZE: usize = 256 << 10;

    /// The block is never written or freed.
    fn serves(buffers: &BufferHeap, size: usize) -> bool {
        // SAFETY: the heap is live.
        buffers
            .try_with(size, |heap| unsafe { libmimalloc_sys::mi_heap_malloc(heap, size) })
            .is_some()
    }

    #[test]
    fn it_serves_blocks_of_a_buffers_size_while_there_are_few() {
        let buffers = BufferHeap::new();
        buffers.count(100, 1 << 30);
        assert_eq!([100, SIZE, 5 << 20].map(|size| serves(&buffers, size)), [false, true, false]);
        buffers.count(SIZE, (MAX_BUFFER_BYTES / SIZE + 1) as isize);
        assert!(!serves(&buffers, SIZE));
        buffers.count(SIZE, -1);
        assert!(serves(&buffers, SIZE));
    }

    #[test]
    fn once_it_has_run_out_it_is_not_tried_again() {
        let buffers = BufferHeap::new();
        let served = (0..2 * ARENA_SIZE / SIZE).take_while(|_| serves(&buffers, SIZE)).count();
        assert!((MAX_BUFFER_BYTES..=ARENA_SIZE).contains(&(served * SIZE)), "{served}");
        assert!(buffers.try_with(SIZE, |_| unreachable!("it is full")).is_none());
    }
}
