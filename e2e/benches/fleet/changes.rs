//! How long a change to one store takes, which shows whether other stores delay it.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread::sleep;
use std::time::{Duration, Instant};

use durablestore_e2e::run;
use serde_json::json;

use crate::stores::{READY_TIMEOUT, is_ready, name, sorted};

/// The operator waits five seconds for a frozen store, so a pass that held up other stores would exceed this.
pub const MAX_DELAY: Duration = Duration::from_secs(1);
const CHANGES: usize = 9;

/// Changes a setting of the first store, and times each change until it is Ready. The shortest is first.
pub fn time(namespace: &str) -> Vec<Duration> {
    static NEXT_VALUE: AtomicUsize = AtomicUsize::new(1000);
    let store = format!("durablestore/{}", name(0));
    let kubectl = |arguments: &[&str]| {
        run("kubectl", &[&["--namespace", namespace], arguments].concat(), "").unwrap()
    };
    sorted((0..CHANGES).map(|_| {
        let value = NEXT_VALUE.fetch_add(1, Ordering::Relaxed);
        let patch = json!({"spec": {"config": {"slowlog-max-len": value}}});
        let began = Instant::now();
        kubectl(&["patch", &store, "--type=merge", &format!("--patch={patch}")]);
        while !is_ready(&kubectl(&["get", &store, "--output=json"]).parse().unwrap()) {
            assert!(began.elapsed() < READY_TIMEOUT, "the change never took effect");
            sleep(Duration::from_millis(20));
        }
        began.elapsed()
    }))
}

pub fn median(sorted: &[Duration]) -> Duration {
    sorted[sorted.len() / 2]
}

pub fn spread(sorted: &[Duration]) -> String {
    format!("median {:.1?}, longest {:.1?}", median(sorted), sorted[sorted.len() - 1])
}
