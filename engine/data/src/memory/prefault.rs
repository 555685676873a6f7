//! Faults pages in on another core while a dataset is loading, before the loader needs them. The
//! kernel clears each new page, and a virtual machine may first have to get the page from its host.
//! Together these can take longer than the load itself.

use super::allocator::{fault_in, used};
use super::process::{SMALL_LIMIT, container_limit, resident};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::thread::{Builder, available_parallelism};
use std::time::Duration;

/// The bytes that are faulted in at a time. About twice as much may be resident before it is
/// needed.
const PREFAULT_SIZE: usize = 32 << 20;
const POLL_INTERVAL: Duration = Duration::from_millis(2);

/// A handle to the prefaulting thread, which ends when the handle is dropped.
pub struct PagePrefaulter {
    _running: Sender<()>,
}

impl PagePrefaulter {
    /// Does nothing on a single core, or if the thread cannot be started.
    pub fn start() -> Self {
        let (_running, stopped) = channel();
        let keep_ahead = move || {
            let (mut last, limit) = (used(), container_limit());
            while stopped.recv_timeout(POLL_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                let now = used();
                if now >= last + PREFAULT_SIZE / 4 {
                    if !has_room(resident() as u64, limit) {
                        return;
                    }
                    fault_in(PREFAULT_SIZE);
                    last = now;
                }
                last = last.min(now);
            }
        };
        if available_parallelism().is_ok_and(|cores| cores.get() > 1) {
            drop(Builder::new().name("pages".into()).spawn(keep_ahead));
        }
        Self { _running }
    }
}

/// Prefaulting must not push data that fits under the container's limit over it. Under a small
/// limit, prefaulting is useless, because unused pages are returned immediately.
fn has_room(resident: u64, limit: u64) -> bool {
    limit >= SMALL_LIMIT && resident + 8 * (PREFAULT_SIZE as u64) < limit
}

#[cfg(test)]
mod tests {
    #[test]
    fn nothing_is_faulted_in_under_a_small_limit_or_near_any() {
        let has_room = |resident: u64, limit: u64| super::has_room(resident << 20, limit << 20);
        assert!(has_room(10, 1024) && has_room(7000, 8192));
        assert!(!has_room(10, 1023) && !has_room(900, 1024) && !has_room(8000, 8192));
    }
}
