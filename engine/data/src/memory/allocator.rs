//! The process's allocator: mimalloc, with a count of the bytes in use for `maxmemory` and `INFO`.
//!
//! A block is counted at the size that mimalloc really hands out. Threads update counters in
//! separate cache lines.
#![allow(unsafe_code)]

use super::buffer_heap::BufferHeap;
use libmimalloc_sys::{
    mi_free, mi_heap_malloc, mi_heap_realloc, mi_heap_zalloc, mi_malloc, mi_malloc_aligned,
    mi_realloc, mi_realloc_aligned, mi_zalloc, mi_zalloc_aligned,
};
use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::ops::RangeInclusive;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicIsize, AtomicUsize};

const COUNTERS: usize = 16;
const MAX_COPY_ON_SHRINK: usize = 64 * 1024;
/// Blocks of these sizes share pages of 4 MiB, of which each thread keeps some for each size.
const LARGE_PAGE_BLOCK_SIZES: RangeInclusive<usize> = (80 << 10) + 1..=512 << 10;
/// `mi_option_purge_delay`, in milliseconds, which the bindings do not name.
const PURGE_DELAY: libmimalloc_sys::mi_option_t = 15;
/// `mi_option_page_reclaim_on_free`, which the bindings do not name either.
const RECLAIM_ON_FREE: libmimalloc_sys::mi_option_t = 35;

#[repr(align(64))]
struct Counter(AtomicIsize);

static USED: [Counter; COUNTERS] = [const { Counter(AtomicIsize::new(0)) }; COUNTERS];
static BUFFER_HEAP: BufferHeap = BufferHeap::new();
static IS_LOW_MEMORY_MODE: AtomicBool = AtomicBool::new(false);
static THREADS: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static COUNTER: Cell<Option<&'static Counter>> = const { Cell::new(None) };
}

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

/// The bytes that are allocated now.
pub fn used() -> usize {
    USED.iter().map(|counter| counter.0.load(Relaxed)).sum::<isize>().max(0) as usize
}

/// Gives unused pages back to the system now, rather than after mimalloc's delay.
pub fn purge() {
    // SAFETY: collecting moves and frees no live block.
    unsafe { libmimalloc_sys::mi_collect(true) }
}

/// Returns to the system the pages that have been unused for mimalloc's purge delay. mimalloc does
/// this only while allocating, so an idle server would otherwise keep them for ever.
pub(super) fn purge_due_pages() {
    // SAFETY: collecting moves and frees no live block.
    unsafe { libmimalloc_sys::mi_collect(false) }
}

/// Makes a page that was once full available to all threads. By default, the next thread to free
/// one of its blocks takes ownership of the page. While that thread is idle, no other thread can
/// fill the page's holes, and an empty page is never returned to the system.
pub(super) fn share_pages() {
    // SAFETY: it sets one integer, which mimalloc reads anew for each page.
    unsafe { libmimalloc_sys::mi_option_set(RECLAIM_ON_FREE, -1) }
}

/// Saves memory from now on: returns each page to the system as soon as it is unused, closes the
/// buffer heap, and avoids mimalloc's large pages. Transparent huge pages must be off.
pub(super) fn enter_low_memory_mode() {
    IS_LOW_MEMORY_MODE.store(true, Relaxed);
    BUFFER_HEAP.close();
    // SAFETY: it sets one integer, which mimalloc reads anew for each page.
    unsafe { libmimalloc_sys::mi_option_set(PURGE_DELAY, 0) }
}

/// Faults in the first `size` free bytes, so that the next allocations get resident pages. The
/// pages count as unused, and are purged like any others.
pub(super) fn fault_in(size: usize) {
    // SAFETY: each write lies within the block, which nobody else has until it is freed.
    unsafe {
        let block = mi_malloc(size).cast::<u8>();
        if !block.is_null() {
            let pages = (0..size).step_by(rustix::param::page_size());
            pages.for_each(|offset| block.add(offset).write_volatile(0));
            mi_free(block.cast());
        }
    }
}

#[inline]
fn count(size: usize, blocks: isize) {
    BUFFER_HEAP.count(size, blocks);
    count_bytes(blocks * block_size(size) as isize);
}

#[inline]
fn count_bytes(change: isize) {
    let counter = COUNTER.get().unwrap_or_else(|| {
        let counter = &USED[THREADS.fetch_add(1, Relaxed) % COUNTERS];
        COUNTER.set(Some(counter));
        counter
    });
    counter.0.fetch_add(change, Relaxed);
}

/// What a block of this size really takes.
#[inline]
pub fn block_size(size: usize) -> usize {
    // SAFETY: this is arithmetic on its argument, and touches no memory.
    if size == 0 { 0 } else { unsafe { libmimalloc_sys::mi_good_size(size) } }
}

/// The size to request from mimalloc. In low-memory mode it is rounded up past the sizes that share
/// large pages. The part of a block that is never touched takes no memory.
#[inline]
fn request_size(size: usize) -> usize {
    let avoids = LARGE_PAGE_BLOCK_SIZES.contains(&size) && IS_LOW_MEMORY_MODE.load(Relaxed);
    if avoids { LARGE_PAGE_BLOCK_SIZES.end() + 1 } else { size }
}

pub(super) fn has_own_pages(size: usize) -> bool {
    request_size(size) > *LARGE_PAGE_BLOCK_SIZES.end()
}

/// Whether the layout needs more than the word alignment that every block has. When asked for any
/// alignment, however small, mimalloc takes a slow path for sizes that are not a power of two, and
/// may use the next size class.
#[inline]
fn needs_aligning(layout: Layout) -> bool {
    layout.align() > align_of::<usize>()
}

struct CountingAllocator;

// SAFETY: each method gives mimalloc's block for the size and the alignment that were asked for, and
// counting neither allocates nor unwinds. A failed allocation aborts, so it needs no correction.
unsafe impl GlobalAlloc for CountingAllocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size(), 1);
        // SAFETY: the alignment is a power of two.
        unsafe {
            match needs_aligning(layout) {
                true => mi_malloc_aligned(layout.size(), layout.align()).cast(),
                false => BUFFER_HEAP
                    .try_with(layout.size(), |heap| mi_heap_malloc(heap, layout.size()))
                    .unwrap_or_else(|| mi_malloc(request_size(layout.size())))
                    .cast(),
            }
        }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        count(layout.size(), 1);
        // SAFETY: the alignment is a power of two.
        unsafe {
            match needs_aligning(layout) {
                true => mi_zalloc_aligned(layout.size(), layout.align()).cast(),
                false => BUFFER_HEAP
                    .try_with(layout.size(), |heap| mi_heap_zalloc(heap, layout.size()))
                    .unwrap_or_else(|| mi_zalloc(request_size(layout.size())))
                    .cast(),
            }
        }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        count(layout.size(), -1);
        // SAFETY: the caller says that the block is live, and from this allocator.
        unsafe { mi_free(block.cast()) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        BUFFER_HEAP.count(layout.size(), -1);
        BUFFER_HEAP.count(size, 1);
        let growth = block_size(size) as isize - block_size(layout.size()) as isize;
        // One update, so that `maxmemory` never sees both blocks or neither.
        count_bytes(growth);
        // `mi_realloc` would leave the shrunk data in a block of up to twice the size that is
        // counted.
        if growth < 0 && size <= MAX_COPY_ON_SHRINK && !needs_aligning(layout) {
            // SAFETY: both blocks are live and apart, and each has at least `size` bytes.
            unsafe {
                let smaller = mi_malloc(size).cast::<u8>();
                if !smaller.is_null() {
                    smaller.copy_from_nonoverlapping(block, size);
                    mi_free(block.cast());
                }
                return smaller;
            }
        }
        // SAFETY: the caller says that the block is live, and from this allocator with this alignment.
        // A failed attempt in the buffer heap leaves the block unchanged.
        unsafe {
            match needs_aligning(layout) {
                true => mi_realloc_aligned(block.cast(), size, layout.align()).cast(),
                false => BUFFER_HEAP
                    .try_with(size, |heap| mi_heap_realloc(heap, block.cast(), size))
                    .unwrap_or_else(|| mi_realloc(block.cast(), request_size(size)))
                    .cast(),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn blocks_take_no_more_room_than_they_are_counted_at() {
        for words in 1..=64 {
            // Enough to use up a page's free blocks, which is when the slow path is taken.
            let blocks: Vec<_> = (0..10_000).map(|_| Vec::<u64>::with_capacity(words)).collect();
            for block in &blocks {
                // SAFETY: the block is live, and mimalloc's.
                let room = unsafe { libmimalloc_sys::mi_usable_size(block.as_ptr().cast()) };
                assert_eq!(room, super::block_size(8 * words), "{words} words");
            }
        }
    }

    #[test]
    fn blocks_keep_their_bytes_as_they_grow_from_one_heap_into_another() {
        const SIZE: usize = 300 << 10;
        let grown = |fill: u8| {
            let mut block = vec![fill; 100];
            block.resize(SIZE / 2, fill);
            block.extend(vec![0; SIZE / 2]);
            block
        };
        let blocks: Vec<_> = (0..2 * crate::memory::buffer_heap::MAX_BUFFER_BYTES / SIZE)
            .map(|at| grown(at as u8))
            .collect();
        for (at, mut block) in blocks.into_iter().enumerate() {
            block.reserve(SIZE);
            let (filled, zeroed) = block.split_at(SIZE / 2);
            assert!(filled == vec![at as u8; SIZE / 2] && zeroed == [0; SIZE / 2], "block {at}");
        }
    }

    #[test]
    fn the_options_of_those_numbers_and_their_neighbours_have_the_expected_defaults() {
        use super::{PURGE_DELAY, RECLAIM_ON_FREE};
        let options = [PURGE_DELAY, RECLAIM_ON_FREE - 1, RECLAIM_ON_FREE, RECLAIM_ON_FREE + 1];
        // SAFETY: it reads one integer.
        let defaults = options.map(|option| unsafe { libmimalloc_sys::mi_option_get(option) });
        assert_eq!(defaults, [1000, 10_000, 0, 2]);
    }
}
