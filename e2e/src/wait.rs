use std::fmt::Debug;
use std::thread::sleep;
use std::time::{Duration, Instant};

/// Long enough for the slowest wait, which is for a volume to grow on a busy machine.
const WAIT_TIMEOUT: Duration = Duration::from_secs(240);
const RETRY_INTERVAL: Duration = Duration::from_millis(250);

/// Repeats `attempt` until it succeeds. After [`WAIT_TIMEOUT`], fails the test with the last error.
#[track_caller]
pub fn eventually<T, E: Debug>(what: &str, mut attempt: impl FnMut() -> Result<T, E>) -> T {
    let deadline = Instant::now() + WAIT_TIMEOUT;
    loop {
        match attempt() {
            Ok(value) => return value,
            Err(last) if Instant::now() > deadline => {
                panic!("gave up waiting for {what}: {last:?}")
            }
            Err(_) => sleep(RETRY_INTERVAL),
        }
    }
}
