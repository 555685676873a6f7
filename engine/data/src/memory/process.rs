//! The process's CPU time, resident size and cgroup memory limit.
#![allow(unsafe_code)]

use std::path::Path;
use std::ptr::null_mut;
use std::time::Duration;

/// For cgroup v2 and v1: the controller's name, its mount point, and the file that holds a group's
/// memory limit.
const CGROUPS: [(&str, &str, &str); 2] = [
    ("", "/sys/fs/cgroup", "memory.max"),
    ("memory", "/sys/fs/cgroup/memory", "memory.limit_in_bytes"),
];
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
    resident_and_mapped().0
}

/// The resident bytes without file-backed pages, which the kernel can drop.
pub(super) fn resident_heap() -> usize {
    let (resident, mapped) = resident_and_mapped();
    resident.saturating_sub(mapped)
}

fn resident_and_mapped() -> (usize, usize) {
    let sizes = read_kernel_file("/proc/self/statm").unwrap_or_default();
    let mut pages =
        sizes.split(|&byte| byte == b' ').skip(1).map(durablestore_base::number::parse_u64);
    let mut bytes = || pages.next().flatten().unwrap_or(0) as usize * rustix::param::page_size();
    (bytes(), bytes())
}

/// The lowest memory limit of the process's cgroup and its ancestors, or `u64::MAX` if there is
/// none. In a container, the root of the mounted hierarchy is the container's own group.
pub fn container_limit() -> u64 {
    let listing = read_kernel_file("/proc/self/cgroup").unwrap_or_default();
    let listing = String::from_utf8_lossy(&listing);
    let files = CGROUPS.iter().flat_map(|&(controller, root, file)| {
        let mut groups = listing.lines().filter_map(|line| line.split_once(':')?.1.split_once(':'));
        let own = groups.find(|(of, _)| *of == controller).map_or("", |(_, path)| path);
        let own = Path::new(own.trim_start_matches('/'));
        own.ancestors().map(move |group| Path::new(root).join(group).join(file))
    });
    let limit =
        |file| durablestore_base::number::parse_u64(read_kernel_file(file).ok()?.trim_ascii());
    files.filter_map(limit).min().unwrap_or(u64::MAX)
}

/// Trades some speed for memory under a small container limit or a small `maxmemory`. The unused
/// parts of huge pages and the freed pages that the allocator keeps take tens of megabytes each,
/// which would be much of the headroom there.
pub fn fit_to_container(maxmemory: usize) {
    super::allocator::share_pages();
    if container_limit() < SMALL_LIMIT || (1..SMALL_LIMIT / 2).contains(&(maxmemory as u64)) {
        super::allocator::enter_low_memory_mode();
        #[cfg(target_os = "linux")]
        if let Err(error) = rustix::thread::disable_transparent_huge_pages(true) {
            tracing::warn!("Huge pages stay on, although the memory limit is small: {error}");
        }
    }
}

#[expect(clippy::disallowed_methods, reason = "the files of /proc and /sys are on no disk")]
fn read_kernel_file(path: impl AsRef<Path>) -> std::io::Result<Vec<u8>> {
    std::fs::read(path)
}
