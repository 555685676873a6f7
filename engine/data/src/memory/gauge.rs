//! How near the process is to its container's limit, as measured a moment ago.
//!
//! The kernel goes by resident pages, and those include the holes that freed blocks leave.

use super::allocator::{purge_due_pages, used};
use super::process::{container_limit, resident_heap};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicIsize, AtomicUsize};
use std::time::{Duration, Instant};

/// The pace of growth, in bytes a microsecond, that the readings keep up with.
const FASTEST_GROWTH: usize = 1000;
const SHORTEST_PERIOD: Duration = Duration::from_millis(2);
const LONGEST_PERIOD: Duration = Duration::from_millis(200);

/// The limit less a margin for the kernel's own memory and for one command.
static SAFE: AtomicUsize = AtomicUsize::new(usize::MAX);
static RESIDENT: AtomicUsize = AtomicUsize::new(0);
/// Resident and not in use. It is negative while allocated pages are untouched.
static WASTE: AtomicIsize = AtomicIsize::new(0);
static IS_CLOSE: AtomicBool = AtomicBool::new(false);
/// The waste that defragmenting cannot remove.
static LASTING_WASTE: AtomicUsize = AtomicUsize::new(usize::MAX);

/// Keeps the readings fresh, and gives unused pages back. Never returns.
pub fn follow() {
    let mut tended = None;
    loop {
        if tended.is_none_or(|then: Instant| then.elapsed() >= LONGEST_PERIOD) {
            // A limit can be changed while the container runs.
            let limit = usize::try_from(container_limit()).unwrap_or(usize::MAX);
            SAFE.store(limit - (limit / 16).clamp(4 << 20, 256 << 20).min(limit), Relaxed);
            purge_due_pages();
            tended = Some(Instant::now());
        }
        measure();
        let period = Duration::from_micros((headroom() / FASTEST_GROWTH) as u64);
        std::thread::sleep(period.clamp(SHORTEST_PERIOD, LONGEST_PERIOD));
    }
}

pub fn measure() {
    let resident = resident_heap();
    RESIDENT.store(resident, Relaxed);
    WASTE.store(resident as isize - used() as isize, Relaxed);
    IS_CLOSE.store(resident > SAFE.load(Relaxed) / 2, Relaxed);
}

pub fn safe_size() -> usize {
    SAFE.load(Relaxed)
}

/// By how much the process may still grow.
pub fn headroom() -> usize {
    let resident = used().saturating_add_signed(WASTE.load(Relaxed)).max(RESIDENT.load(Relaxed));
    safe_size().saturating_sub(resident)
}

#[inline]
pub fn is_near_limit() -> bool {
    IS_CLOSE.load(Relaxed) && headroom() == 0
}

pub fn is_far_from_limit() -> bool {
    headroom() > safe_size() / 16
}

pub fn waste() -> usize {
    WASTE.load(Relaxed).max(0) as usize
}

/// `None` if nothing defragments.
pub fn set_lasting_waste(bytes: Option<usize>) {
    LASTING_WASTE.store(bytes.unwrap_or(usize::MAX), Relaxed);
}

/// Whether a writer near the limit should wait: for defragmenting, or for a reading that shows what
/// has just been freed.
pub fn is_about_to_shrink() -> bool {
    const NOTABLE: isize = 256 << 10;
    let just_freed = RESIDENT.load(Relaxed) as isize - WASTE.load(Relaxed) - used() as isize;
    just_freed > NOTABLE || has_removable_waste()
}

pub fn has_removable_waste() -> bool {
    waste().saturating_sub(LASTING_WASTE.load(Relaxed)) > safe_size() / 64
}
