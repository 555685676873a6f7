//! What data costs: memory, rewrites and restarts. Nothing is pinned.

use crate::Setup;
use crate::client::{noise, set_string};
use crate::load::{Load, under_steady_writes};
use crate::probe::{Reads, probe};
use crate::report::Row;
use crate::server::{Program, Server};
use std::thread::sleep;
use std::time::Duration;

/// For tables to finish growing, and for freed buffers to go back to the system.
const SETTLING: Duration = Duration::from_secs(3);

pub fn large_data(setup: &Setup, program: Program) -> Vec<(Row, f64)> {
    with_keys(setup, program, setup.many_keys)
}

/// The same rows, for the engine alone, with a fifth and with twice as many keys.
pub fn scaling(setup: &Setup, program: Program) -> Vec<(Row, f64)> {
    let sizes = [setup.many_keys / 5, 2 * setup.many_keys];
    let rows = |keys: u64| {
        let rows = with_keys(setup, program, keys).into_iter();
        rows.map(move |(row, value)| (row.untargeted(&format!("{keys} keys")), value))
    };
    sizes.into_iter().filter(|_| program == Program::Engine).flat_map(rows).collect()
}

fn with_keys(setup: &Setup, program: Program, keys: u64) -> Vec<(Row, f64)> {
    let mut server = Server::start(setup, program, None, &[]);
    let bytes = growth(&server, || server.client().fill(keys, set_string));
    let from_incr = server.restart();
    server.rewrite(|| {});
    let from_base = server.restart();

    sleep(SETTLING);
    let at_rest = server.memory();
    // A longer watch sees more of the machine's own hiccups, so every size gets as many keys rewritten.
    let rewrites = || {
        for _ in 0..2 * setup.many_keys / keys {
            server.rewrite(|| {});
        }
    };
    let (steady, ()) = under_steady_writes(&server, keys, || probe(&server, rewrites));
    let _writers = Load::start(&server, None, keys, "-P 16 -t set");
    let (reads, seconds) = probe(&server, || server.rewrite(|| {}));
    // Reading a process's page tables stalls it, so memory gets a rewrite of its own.
    let mut peak = at_rest;
    server.rewrite(|| peak = server.memory().max(peak));
    let mut rows = vec![
        (Row::lower("memory a key", "bytes").target(1.0 / 0.85), bytes / keys as f64),
        (
            Row::lower("extra memory in a rewrite under writes", "%").at_most(10.0),
            100.0 * (peak / at_rest - 1.0),
        ),
    ];
    rows.push((Row::lower("time of that rewrite", "s").target(1.0), seconds));
    rows.extend(stalls("longest stall in that rewrite", 4.0, &reads));
    rows.extend(stalls("longest stall in a rewrite, 50,000 writes a second", 4.0, &steady));
    rows.extend([
        (Row::lower("restart from a BASE", "s").target(3.0), from_base),
        (Row::lower("restart from an INCR", "s").target(2.0), from_incr),
    ]);
    rows
}

/// Allocators round sizes up, so one fixed size can flatter either side. Mixed ones average that out.
pub fn small_collections(setup: &Setup, program: Program) -> Vec<(Row, f64)> {
    type Element = fn(u64, usize) -> Vec<Vec<u8>>;
    let kinds: [(&str, &str, Element); 3] = [
        ("hash", "HSET", |index, size| vec![format!("field{index}").into(), noise(size + 8)]),
        ("set", "SADD", |_, size| vec![noise(size)]),
        ("sorted set", "ZADD", |_, size| vec![fastrand::u32(..).to_string().into(), noise(size)]),
    ];
    let shapes = [("10", 10..=10, 12..=12), ("1 to 20", 1..=20, 4..=20)];
    let mut rows = Vec::new();
    for (shape, lengths, sizes) in shapes {
        for (kind, command, element) in kinds {
            let server = Server::start(setup, program, None, &[]);
            let words = |index| {
                let elements = (0..fastrand::u64(lengths.clone()))
                    .flat_map(|index| element(index, fastrand::usize(sizes.clone())));
                [command.into(), format!("key:{index:012}").into()]
                    .into_iter()
                    .chain(elements)
                    .collect()
            };
            let bytes = growth(&server, || server.client().fill(setup.keys, words));
            let row = Row::lower(&format!("memory a {kind} of {shape}"), "bytes").target(1.0);
            rows.push((row, bytes / setup.keys as f64));
        }
    }
    rows
}

pub fn large_hash(setup: &Setup, program: Program) -> Vec<(Row, f64)> {
    let server = Server::start(setup, program, None, &[]);
    server.client().fill(setup.keys, |index| {
        vec![b"HSET".into(), b"myhash".into(), format!("element:{index:012}").into(), noise(100)]
    });
    sleep(SETTLING);
    let _writers = Load::start(&server, None, setup.keys, "-t hset");
    let (reads, _) = probe(&server, || server.rewrite(|| {}));
    stalls("longest stall, writing a large hash in a rewrite", 1.0, &reads)
}

fn stalls(name: &str, target: f64, reads: &Reads) -> Vec<(Row, f64)> {
    let whole = (Row::lower(name, "ms").target(target), reads.percentile(100));
    let own = Row::lower(&format!("{name}, less the machine's pauses"), "ms");
    [whole].into_iter().chain(reads.longest_less_pauses().map(|time| (own, time))).collect()
}

fn growth(server: &Server, fill: impl FnOnce()) -> f64 {
    let before = server.memory();
    fill();
    sleep(SETTLING);
    server.memory() - before
}
