//! What the operating system says of the process.
#![allow(unsafe_code)]

use std::ptr::null_mut;
use std::time::Duration;

/// A container's limit, under cgroups of version 2 and of version 1.
const LIMIT_FILES: [&str; 2] =
    ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"];
pub(super) const SMALL_LIMIT: u64 = 1 << 30;

pub struct ProcessUsage {
    pub user_time: Duration,
    pub system_time: Duration,
}

pub fn process_usage() -> ProcessUsage {
    let (mut user, mut system, none) = (0, 0, null_mut());
    // SAFETY: each argument is null, which mimalloc allows, or points to a live integer.
    unsafe {
        libmimalloc_sys::mi_process_info(none, &mut user, &mut system, none, none, none, none, none)
    };
    ProcessUsage {
        user_time: Duration::from_millis(user as u64),
        system_time: Duration::from_millis(system as u64),
    }
}

/// The bytes that are in physical memory, or zero where the system does not tell.
pub fn resident() -> usize {
    let sizes = crate::disk::read("/proc/self/statm").unwrap_or_default();
    let pages = sizes.split(|&byte| byte == b' ').nth(1).and_then(crate::number::parse_u64);
    pages.unwrap_or(0) as usize * rustix::param::page_size()
}

/// The most that there is, where there is no limit.
pub fn container_limit() -> u64 {
    let text = LIMIT_FILES.iter().find_map(|file| crate::disk::read(file).ok());
    text.and_then(|text| crate::number::parse_u64(text.trim_ascii())).unwrap_or(u64::MAX)
}

/// Trades some speed for memory in a small container. There, the unused parts of huge pages and the
/// freed pages that the allocator keeps, tens of megabytes each, would be much of the room to spare.
pub fn fit_to_container() {
    if container_limit() < SMALL_LIMIT {
        super::allocator::purge_at_once();
        #[cfg(target_os = "linux")]
        if let Err(error) = rustix::thread::disable_transparent_huge_pages(true) {
            tracing::warn!("Huge pages stay on, although the memory limit is small: {error}");
        }
    }
}
