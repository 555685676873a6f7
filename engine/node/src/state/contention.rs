//! How a thread waits for the store's lock.
//!
//! By default, `parking_lot`'s mutex yields the core several times before it sleeps. On a busy core
//! each yield can cost a whole time slice, so the waiter and its client would lose milliseconds
//! over a lock that was held for microseconds. Spinning and sleeping give up no time slice, so a
//! waiter does those first.

use parking_lot::{Mutex, MutexGuard};
use std::time::{Duration, Instant};

/// About as long as one batch of a pipeline or of a snapshot holds the lock.
const SPIN_TIMEOUT: Duration = Duration::from_micros(10);
/// A short sleep lets the lock's holder run if it is waiting for this core. The kernel adds about
/// 50 µs.
const SLEEP_DELAY: Duration = Duration::from_micros(1);
/// After this many sleeps the waiter joins the mutex's queue, where it cannot starve.
const MAX_SLEEPS: usize = 8;

/// Gives up after waiting in the mutex's queue for `timeout`.
#[inline]
pub(super) fn try_lock_for<T>(mutex: &Mutex<T>, timeout: Duration) -> Option<MutexGuard<'_, T>> {
    mutex.try_lock().or_else(|| wait(mutex, timeout))
}

#[cold]
fn wait<T>(mutex: &Mutex<T>, timeout: Duration) -> Option<MutexGuard<'_, T>> {
    for _ in 0..MAX_SLEEPS {
        let until = Instant::now() + SPIN_TIMEOUT;
        while Instant::now() < until {
            if let Some(guard) = mutex.try_lock() {
                return Some(guard);
            }
            std::hint::spin_loop();
        }
        std::thread::sleep(SLEEP_DELAY);
    }
    mutex.try_lock_for(timeout)
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::thread::{scope, sleep};

    #[test]
    fn a_waiter_gets_the_lock_however_long_it_was_held() {
        for held in [0, 5, 100, 50_000].map(Duration::from_micros) {
            let mutex = Mutex::new("old");
            let mut guard = mutex.lock();
            scope(|scope| {
                let waiter = scope.spawn(|| try_lock_for(&mutex, Duration::MAX).map(|it| *it));
                sleep(held);
                *guard = "new";
                drop(guard);
                assert_eq!(waiter.join().unwrap(), Some("new"), "{held:?}");
            });
        }
    }

    #[test]
    fn a_waiter_gives_up_on_a_lock_that_stays_held() {
        let mutex = Mutex::new(());
        let _guard = mutex.lock();
        assert!(try_lock_for(&mutex, Duration::from_millis(1)).is_none());
    }
}
