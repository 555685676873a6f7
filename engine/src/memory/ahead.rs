//! Has a spare core fault pages in, ahead of a load. The kernel clears each new page, and a virtual
//! machine may first have to get it from its host, which together can take longer than the load itself.

use super::allocator::{fault_in, used};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::thread::{Builder, available_parallelism};
use std::time::Duration;

/// The most that is resident before it is needed.
const LEAD: usize = 32 << 20;
const PERIOD: Duration = Duration::from_millis(2);

/// Its thread ends when it is dropped.
pub struct PagesAhead {
    _running: Sender<()>,
}

impl PagesAhead {
    /// Does nothing if no core or no thread can be had.
    pub fn start() -> Self {
        let (_running, stopped) = channel();
        let keep_ahead = move || {
            let mut last = used();
            while stopped.recv_timeout(PERIOD) == Err(RecvTimeoutError::Timeout) {
                let now = used();
                if now >= last + LEAD / 4 {
                    fault_in(LEAD);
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
