//! The watchdog thread for scripts. It reloads the data after a script was stopped midway through
//! its writes, and ends the process if a script is stuck inside one library call past
//! `script-timeout`.

use parking_lot::{Condvar, Mutex};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// How many seconds past its timeout a script gets to notice the timeout itself.
const GRACE_SECONDS: u64 = 3;

#[derive(Default)]
pub struct Watchdog {
    /// Rises with each script.
    serial: AtomicU64,
    /// The running script's timeout in seconds. Zero if no script runs, or it has no timeout.
    limit: AtomicU64,
    wants_reload: Mutex<bool>,
    wakeup: Condvar,
}

impl Watchdog {
    /// Only the holder of the store's lock calls this and [`Self::end`].
    #[inline]
    pub fn begin(&self, limit: Duration) {
        self.serial.store(self.serial.load(Relaxed) + 1, Relaxed);
        self.limit.store(limit.as_secs(), Relaxed);
    }

    #[inline]
    pub fn end(&self) {
        self.limit.store(0, Relaxed);
    }

    pub fn ask_for_reload(&self) {
        *self.wants_reload.lock() = true;
        self.wakeup.notify_one();
    }

    /// The loop counts its own sleeps, so time during which the process was frozen does not count
    /// against a script.
    pub fn run(&self, mut reload: impl FnMut()) -> ! {
        let (mut watched, mut seconds) = (0, 0);
        loop {
            let mut wanted = self.wants_reload.lock();
            self.wakeup.wait_while_for(&mut wanted, |wanted| !*wanted, Duration::from_secs(1));
            let wants_reload = std::mem::take(&mut *wanted);
            drop(wanted);
            if wants_reload {
                reload();
            }
            let (serial, limit) = (self.serial.load(Relaxed), self.limit.load(Relaxed));
            (watched, seconds) = (serial, if serial == watched { seconds + 1 } else { 0 });
            if limit > 0 && seconds >= limit + GRACE_SECONDS {
                tracing::error!(
                    "A script has run past script-timeout inside one call, where it cannot be \
                     interrupted. The engine stops, and none of the script's writes are kept"
                );
                std::process::exit(1);
            }
        }
    }
}
