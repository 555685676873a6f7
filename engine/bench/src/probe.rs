//! One client that times its requests beside the load, and a monitor of pauses of the machine itself.
//!
//! The host of a virtual machine may stop its cores for tens of milliseconds, which every server
//! would be blamed for. A real-time thread on each core sees those pauses and nothing else.

use crate::server::Server;
use std::ops::Range;
use std::process::{Command, Stdio};
use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{available_parallelism, scope, sleep};
use std::time::{Duration, Instant};

const PROBE_INTERVAL: Duration = Duration::from_millis(1);

type Span = Range<Instant>;

pub struct ReadLatencies {
    spans: Vec<Span>,
    /// The pauses of each core. `None` if this process may not use real-time priority.
    pauses: Option<Vec<Vec<Span>>>,
}

/// Reads a key that nobody writes, about once a millisecond.
pub fn probe<T>(server: &Server, during: impl FnOnce() -> T) -> (ReadLatencies, T) {
    let is_over = &AtomicBool::new(false);
    let mut client = server.client();
    client.call("SET probe 1");
    let cores = available_parallelism().map_or(1, usize::from);
    let ready = &Barrier::new(cores + 1);
    scope(|scope| {
        let monitor_core = move |core| {
            let has_priority = make_real_time(core).is_some();
            ready.wait();
            has_priority.then(|| record_pauses(is_over))
        };
        let monitors: Vec<_> =
            (0..cores).map(|core| scope.spawn(move || monitor_core(core))).collect();
        // Wait for `taskset` and `chrt` to finish, because they would stall the first reads.
        ready.wait();
        let prober = scope.spawn(|| {
            let mut spans = Vec::new();
            while !is_over.load(Relaxed) {
                spans.push(timed(|| drop(client.call("GET probe"))));
                sleep(PROBE_INTERVAL);
            }
            spans
        });
        let result = during();
        is_over.store(true, Relaxed);
        let pauses = monitors.into_iter().map(|monitor| monitor.join().unwrap()).collect();
        (ReadLatencies { spans: prober.join().unwrap(), pauses }, result)
    })
}

/// All results are in milliseconds.
impl ReadLatencies {
    pub fn percentile(&self, percent: usize) -> f64 {
        let mut times: Vec<_> = self.spans.iter().map(|span| span.end - span.start).collect();
        times.sort();
        millis(times[(times.len() - 1) * percent / 100])
    }

    /// The longest read, after subtracting from each read the longest time that any core was paused during it.
    pub fn longest_less_pauses(&self) -> Option<f64> {
        let cores = self.pauses.as_ref()?;
        let own = |read: &Span| {
            let overlap = |it: &Span| {
                it.end.min(read.end).saturating_duration_since(it.start.max(read.start))
            };
            let paused = cores.iter().map(|pauses| pauses.iter().map(overlap).sum()).max();
            read.end - read.start - paused.unwrap_or(Duration::ZERO)
        };
        self.spans.iter().map(own).max().map(millis)
    }
}

/// Pins the calling thread to `core`, and gives it real-time priority.
fn make_real_time(core: usize) -> Option<()> {
    let thread = std::fs::read_link("/proc/thread-self").ok()?;
    let set = |program: &str, arguments: [&str; 3]| {
        let mut command = Command::new(program);
        command
            .args(arguments)
            .arg(thread.file_name()?)
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        command.status().ok().filter(|status| status.success())
    };
    set("taskset", ["--cpu-list", "--pid", &core.to_string()])?;
    set("chrt", ["--fifo", "--pid", "1"]).map(drop)
}

/// Returns the spans in which this thread woke more than [`PROBE_INTERVAL`] late.
fn record_pauses(is_over: &AtomicBool) -> Vec<Span> {
    let mut pauses = Vec::new();
    while !is_over.load(Relaxed) {
        let slept = timed(|| sleep(PROBE_INTERVAL));
        if slept.end - slept.start > 2 * PROBE_INTERVAL {
            pauses.push(slept.start + PROBE_INTERVAL..slept.end);
        }
    }
    pauses
}

fn timed(work: impl FnOnce()) -> Span {
    let start = Instant::now();
    work();
    start..Instant::now()
}

fn millis(time: Duration) -> f64 {
    1e3 * time.as_secs_f64()
}
