//! Clients that each increment a counter through the Service, and keep track of what they were told.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::client::connect;
use crate::{Store, eventually};

const WRITERS: usize = 4;
/// Writers that never pause would take the CPU from the tests beside them.
const WRITE_INTERVAL: Duration = Duration::from_millis(5);
const RECONNECT_DELAY: Duration = Duration::from_millis(100);

pub struct Writers {
    progress: Arc<Progress>,
    threads: Vec<JoinHandle<CounterCheck>>,
}

#[derive(Default)]
struct Progress {
    stop: AtomicBool,
    acknowledged: [AtomicU64; WRITERS],
}

#[derive(Default)]
struct CounterCheck {
    /// The last value that the counter was seen to have.
    known: u64,
    /// Increments that were sent and not answered, and have not counted so far. One may arrive after later
    /// ones have been answered, since its closed socket goes on sending when the network returns.
    unanswered: u64,
    violations: Vec<String>,
}

impl Writers {
    pub fn start(store: &Store) -> Self {
        Self::pausing(store, WRITE_INTERVAL)
    }

    /// Starts writers that never pause, for a fault that must hit writes in flight.
    pub fn without_pauses(store: &Store) -> Self {
        Self::pausing(store, Duration::ZERO)
    }

    fn pausing(store: &Store, pause: Duration) -> Self {
        let (progress, uri) = (Arc::<Progress>::default(), store.uri("orders"));
        let spawn = |writer| {
            let (progress, uri) = (progress.clone(), uri.clone());
            thread::spawn(move || write(writer, &uri, pause, &progress))
        };
        Self { threads: (0..WRITERS).map(spawn).collect(), progress }
    }

    /// Waits until each writer has had this many more acknowledgements.
    #[track_caller]
    pub fn wait_for(&self, more: u64) {
        let counts = &self.progress.acknowledged;
        for (count, goal) in
            counts.iter().zip(counts.each_ref().map(|count| count.load(Relaxed) + more))
        {
            eventually("writes", || if count.load(Relaxed) >= goal { Ok(()) } else { Err(counts) });
        }
    }

    pub fn stop(&self) {
        self.progress.stop.store(true, Relaxed);
    }

    /// Fails if any acknowledged increment was ever missing, or any was counted twice.
    #[track_caller]
    pub fn verify(mut self, store: &Store) {
        self.stop();
        for (writer, thread) in self.threads.drain(..).enumerate() {
            let mut check = thread.join().unwrap();
            check.saw(store.ask(&format!("GET counter:{writer}")), 0);
            assert_eq!(check.violations, [""; 0], "counter:{writer}");
        }
        let total: u64 = self.progress.acknowledged.iter().map(|count| count.load(Relaxed)).sum();
        println!("{total} increments were acknowledged, and none is missing");
    }
}

impl Drop for Writers {
    fn drop(&mut self) {
        self.stop();
    }
}

impl CounterCheck {
    fn saw(&mut self, value: u64, added: u64) {
        let possible = self.known + added..=self.known + added + self.unanswered;
        if !possible.contains(&value) {
            self.violations.push(format!("{value} where only {possible:?} is possible"));
        }
        self.unanswered = self.unanswered.saturating_sub(value.saturating_sub(self.known + added));
        self.known = value;
    }
}

fn write(writer: usize, uri: &str, pause: Duration, progress: &Progress) -> CounterCheck {
    let (mut check, mut connection) = (CounterCheck::default(), None);
    while !progress.stop.load(Relaxed) {
        let Some(open) = &mut connection else {
            thread::sleep(RECONNECT_DELAY);
            connection = connect(uri).ok();
            continue;
        };
        if let Ok(value) = redis::cmd("INCR").arg(format!("counter:{writer}")).query(open) {
            check.saw(value, 1);
            progress.acknowledged[writer].fetch_add(1, Relaxed);
            thread::sleep(pause);
        } else {
            check.unanswered += 1;
            connection = None;
        }
    }
    check
}
