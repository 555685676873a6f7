//! How near the process is to its container's limit, as measured a moment ago.
//!
//! The kernel enforces the limit on resident pages, which include the holes that freed blocks
//! leave.

use super::allocator::{purge_due_pages, used};
use super::process::{container_limit, resident_heap};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicIsize, AtomicUsize};
use std::time::{Duration, Instant};

/// The fastest growth, in bytes per microsecond, that the measurements keep up with.
const MAX_GROWTH_RATE: usize = 1000;
const MIN_MEASURE_INTERVAL: Duration = Duration::from_millis(2);
const MAX_MEASURE_INTERVAL: Duration = Duration::from_millis(200);

/// The container's limit, minus a margin for the kernel's own memory and for one command.
static SAFE_SIZE: AtomicUsize = AtomicUsize::new(usize::MAX);
static RESIDENT: AtomicUsize = AtomicUsize::new(0);
/// The bytes that are resident but not allocated. Negative while allocated pages are untouched.
static WASTE: AtomicIsize = AtomicIsize::new(0);
static IS_PAST_HALF: AtomicBool = AtomicBool::new(false);
/// The waste that defragmenting cannot remove.
static LASTING_WASTE: AtomicUsize = AtomicUsize::new(usize::MAX);

/// Keeps the readings fresh, and gives unused pages back. Never returns.
pub fn monitor() {
    let mut last_refresh = None;
    loop {
        if last_refresh.is_none_or(|then: Instant| then.elapsed() >= MAX_MEASURE_INTERVAL) {
            // A limit can be changed while the container runs.
            let limit = usize::try_from(container_limit()).unwrap_or(usize::MAX);
            SAFE_SIZE.store(limit - (limit / 16).clamp(4 << 20, 256 << 20).min(limit), Relaxed);
            purge_due_pages();
            last_refresh = Some(Instant::now());
        }
        measure();
        let interval = Duration::from_micros((headroom() / MAX_GROWTH_RATE) as u64);
        std::thread::sleep(interval.clamp(MIN_MEASURE_INTERVAL, MAX_MEASURE_INTERVAL));
    }
}

pub fn measure() {
    let resident = resident_heap();
    RESIDENT.store(resident, Relaxed);
    WASTE.store(resident as isize - used() as isize, Relaxed);
    IS_PAST_HALF.store(resident > SAFE_SIZE.load(Relaxed) / 2, Relaxed);
}

pub fn safe_size() -> usize {
    SAFE_SIZE.load(Relaxed)
}

/// By how much the process may still grow.
pub fn headroom() -> usize {
    let resident = used().saturating_add_signed(WASTE.load(Relaxed)).max(RESIDENT.load(Relaxed));
    safe_size().saturating_sub(resident)
}

#[inline]
pub fn is_near_limit() -> bool {
    IS_PAST_HALF.load(Relaxed) && headroom() == 0
}

pub fn is_far_from_limit() -> bool {
    headroom() > safe_size() / 16
}

pub fn waste() -> usize {
    WASTE.load(Relaxed).max(0) as usize
}

/// Sets how much waste defragmentation cannot remove. `None` means that defragmentation is off.
pub fn set_lasting_waste(bytes: Option<usize>) {
    LASTING_WASTE.store(bytes.unwrap_or(usize::MAX), Relaxed);
}

/// Whether a writer near the limit should wait, either for defragmentation or for a new measurement
/// that reflects memory that has just been freed.
pub fn is_about_to_shrink() -> bool {
    const MIN_FREED_BYTES: isize = 256 << 10;
    let just_freed = RESIDENT.load(Relaxed) as isize - WASTE.load(Relaxed) - used() as isize;
    just_freed > MIN_FREED_BYTES || has_removable_waste()
}

pub fn has_removable_waste() -> bool {
    waste().saturating_sub(LASTING_WASTE.load(Relaxed)) > safe_size() / 64
}
