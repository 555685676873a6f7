//! What a fleet of stores costs the operator. Run with `make bench-fleet`; docs/fleet.md has the method.

mod stores;

use std::process::ExitCode;
use std::thread::sleep;
use std::time::{Duration, Instant};

use durablestore_e2e::{Namespace, Operator, eventually, parameter};

use crate::stores::Fleet;

const MAX_MEMORY_MIB: f64 = 64.0;
/// The operator waits five seconds for a frozen store, so a pass that held up other stores would exceed this.
const MAX_DELAY: Duration = Duration::from_secs(1);
/// Longer than the operator's polling interval.
const QUIET_INTERVAL: Duration = Duration::from_secs(6);
const CHANGES: usize = 9;

fn main() -> ExitCode {
    let sizes = std::env::var("STORES").unwrap_or("10 100".into());
    let sizes = sizes.split_whitespace().map(|size| size.parse().ok().filter(|size| *size >= 2));
    let sizes: Option<Vec<usize>> = sizes.collect();
    let Some(sizes) = sizes.filter(|it| !it.is_empty() && it.is_sorted_by(|a, b| a < b)) else {
        eprintln!("STORES must be rising numbers of 2 or more, such as '10 100'.");
        return ExitCode::FAILURE;
    };
    let window = Duration::from_secs(parameter("WINDOW", 15) as u64);

    let namespace = Namespace::create();
    // Restart the operator, so that earlier work does not count in its memory.
    namespace.operator.restart();
    let (mut fleet, mut misses) = (Fleet::new(&namespace), Vec::new());
    for size in sizes {
        let missed = measure(&mut fleet, size, window).into_iter();
        misses.extend(missed.map(|target| format!("Missed with {size} stores: {target}.")));
    }
    misses.iter().for_each(|miss| println!("{miss}"));
    if misses.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// Returns the targets that were missed.
fn measure(fleet: &mut Fleet, size: usize, window: Duration) -> Vec<&'static str> {
    println!("{size} stores");
    let before = Requests::so_far();
    let waits = fleet.grow_to(size);
    wait_until_settled();
    let cost = Requests::so_far().since(before);
    println!("  to Ready, of the {} added at once: {}; {cost}", waits.len(), spread(&waits));

    let ((), idle) = Requests::during(|| sleep(window));
    println!("  idle for {window:?}: {idle}");
    let load = fleet.connect();
    let (increments, loaded) = Requests::during(|| load.run(window));
    println!("  under {increments} INCRs in {window:?}: {loaded}");

    let usual = fleet.time_changes(CHANGES);
    let frozen = fleet.freeze(size.div_ceil(10));
    let beside_frozen = fleet.time_changes(CHANGES);
    println!("  a change of one store, to Ready: {}", spread(&usual));
    println!("  the same beside {} frozen: {}", frozen.len(), spread(&beside_frozen));
    drop(frozen);
    fleet.wait_until_ready();

    let [now, peak] = ["VmRSS", "VmHWM"].map(|field| Operator::shared().memory_mib(field));
    println!("  the operator's resident memory: {now:.1} MiB, and {peak:.1} MiB at its peak");
    let targets = [
        (peak < MAX_MEMORY_MIB, "the operator's memory"),
        (idle.writes + loaded.writes == 0, "no writes for settled stores"),
        (median(&beside_frozen) < median(&usual) + MAX_DELAY, "no delay from a frozen store"),
    ];
    targets.into_iter().filter(|(is_met, _)| !is_met).map(|(_, target)| target).collect()
}

/// Waits for the events that follow the last Ready. An operator that never stops writing is measured anyway.
fn wait_until_settled() {
    let began = Instant::now();
    while Requests::during(|| sleep(QUIET_INTERVAL)).1.writes > 0
        && began.elapsed() < 5 * QUIET_INTERVAL
    {}
}

#[derive(Clone, Copy)]
struct Requests {
    reads: u64,
    writes: u64,
    lease: u64,
}

impl Requests {
    fn so_far() -> Self {
        let operator = Operator::shared();
        let page = eventually("the operator's metrics", || {
            operator.leader().and_then(|pod| operator.metrics(&pod)).ok_or(())
        });
        let mut requests = Self { reads: 0, writes: 0, lease: 0 };
        for line in
            page.lines().filter(|line| line.starts_with("durablestore_operator_api_requests"))
        {
            let count: u64 = line.rsplit(' ').next().unwrap().parse().unwrap();
            match (line.contains(r#"purpose="lease""#), line.contains(r#"method="GET""#)) {
                (true, _) => requests.lease += count,
                (false, true) => requests.reads += count,
                (false, false) => requests.writes += count,
            }
        }
        assert_ne!(requests.lease, 0, "the operator counts its requests");
        requests
    }

    fn during<T>(work: impl FnOnce() -> T) -> (T, Self) {
        let before = Self::so_far();
        (work(), Self::so_far().since(before))
    }

    fn since(self, earlier: Self) -> Self {
        let rise = |now: u64, then| now.checked_sub(then).expect("the operator has not restarted");
        Self {
            reads: rise(self.reads, earlier.reads),
            writes: rise(self.writes, earlier.writes),
            lease: rise(self.lease, earlier.lease),
        }
    }
}

impl std::fmt::Display for Requests {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Self { reads, writes, lease } = self;
        write!(out, "{reads} reads, {writes} writes, {lease} requests for the lease")
    }
}

fn median(sorted: &[Duration]) -> Duration {
    sorted[sorted.len() / 2]
}

fn spread(sorted: &[Duration]) -> String {
    format!("median {:.1?}, longest {:.1?}", median(sorted), sorted[sorted.len() - 1])
}
