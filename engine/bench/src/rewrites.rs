//! What rewrites cost a server that takes writes meanwhile.

use crate::load::{Load, under_steady_writes};
use crate::probe::{ReadLatencies, probe};
use crate::report::Row;
use crate::server::Server;
use crate::setup::Setup;
use std::thread::sleep;
use std::time::Duration;

pub const STALL: &str = "longest stall in that rewrite";
pub const STEADY_STALL: &str = "longest stall in a rewrite, 50,000 writes a second";

/// How many rewrites to measure. A longer measurement sees more of the machine's own pauses, so every
/// size rewrites the same total number of keys.
fn count(setup: &Setup, keys: u64) -> u64 {
    setup.max_keys() / keys
}

/// Returns the latencies of reads during the rewrites, and the mean seconds of a rewrite.
fn probe_rewrites(setup: &Setup, server: &Server, keys: u64) -> (ReadLatencies, f64) {
    let count = count(setup, keys);
    probe(server, || (0..count).map(|_| server.rewrite(|| {})).sum::<f64>() / count as f64)
}

pub fn under_steady_load(setup: &Setup, server: &Server, keys: u64) -> ReadLatencies {
    under_steady_writes(server, keys, || probe_rewrites(setup, server, keys).0)
}

pub fn under_full_load(setup: &Setup, server: &Server, keys: u64) -> (ReadLatencies, f64) {
    let _writers = full_load(server, keys);
    probe_rewrites(setup, server, keys)
}

/// The control: latencies under the same load with no rewrite, for as long as the rewrites of `seconds` each took.
pub fn full_load_alone(setup: &Setup, server: &Server, keys: u64, seconds: f64) -> ReadLatencies {
    let time = Duration::from_secs_f64(seconds * count(setup, keys) as f64);
    let _writers = full_load(server, keys);
    probe(server, || sleep(time)).0
}

/// The peak memory above `at_rest`, in percent. Reading a process's page tables stalls the process, so
/// this is measured in a separate rewrite.
pub fn extra_memory(server: &Server, keys: u64, at_rest: f64) -> (Row, f64) {
    let (_writers, mut peak) = (full_load(server, keys), at_rest);
    server.rewrite(|| peak = server.memory().max(peak));
    (Row::lower("extra memory in a rewrite under writes", "%"), 100.0 * (peak / at_rest - 1.0))
}

/// `with_target` gives the first row its target.
pub fn stalls(
    name: &str,
    reads: &ReadLatencies,
    with_target: impl Fn(Row) -> Row,
) -> Vec<(Row, f64)> {
    let whole = (with_target(Row::lower(name, "ms")), reads.percentile(100));
    let own = Row::lower(&format!("{name}, less the machine's pauses"), "ms");
    [whole].into_iter().chain(reads.longest_less_pauses().map(|time| (own, time))).collect()
}

fn full_load(server: &Server, keys: u64) -> Load {
    Load::start(server, None, keys, "-P 16 -t set")
}
