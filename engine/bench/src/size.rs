//! What data costs: memory, rewrites and restarts. No process is pinned to a core.

use crate::client::{random_bytes, set_string};
use crate::load::Load;
use crate::probe::probe;
use crate::report::Row;
use crate::restarts::restarts;
use crate::rewrites::{self, STALL, STEADY_STALL, stalls};
use crate::server::{Program, Server};
use crate::setup::Setup;
use std::thread::sleep;
use std::time::Duration;

/// Time for tables to finish growing, and for freed buffers to go back to the system.
pub const SETTLE_DELAY: Duration = Duration::from_secs(3);

pub fn large_data(setup: &Setup, program: Program) -> Vec<(Row, f64)> {
    let (mut servers, keys) = ([Server::start(setup, program, None, &[])], setup.many_keys);
    let bytes = memory_taken(&servers[0], |server| server.client().fill(keys, set_string));
    let from_incr = restarts(&mut servers, "an INCR", |row| row.target(2.0));
    servers[0].rewrite(|| {});
    let from_base = restarts(&mut servers, "a BASE", |row| row.target(3.0));

    sleep(SETTLE_DELAY);
    let [server] = &servers;
    let at_rest = server.memory();
    let steady = rewrites::under_steady_load(setup, server, keys);
    let (reads, seconds) = rewrites::under_full_load(setup, server, keys);
    let (extra, percent) = rewrites::extra_memory(server, keys, at_rest);
    let mut rows = vec![
        (Row::lower("memory a key", "bytes").target(1.0 / 0.85), bytes / keys as f64),
        (extra.at_most(10.0), percent),
        (Row::lower("time of that rewrite", "s").target(1.0), seconds),
    ];
    rows.extend(stalls(STALL, &reads, |row| row.target(4.0)));
    rows.extend(stalls(STEADY_STALL, &steady, |row| row.target(4.0)));
    [rows, from_base, from_incr].concat()
}

/// Allocators round sizes up, so one fixed size can favour either side. Mixed sizes average that out.
pub fn small_collections(setup: &Setup, program: Program) -> Vec<(Row, f64)> {
    type Element = fn(u64, usize) -> Vec<Vec<u8>>;
    let kinds: [(&str, &str, Element); 3] = [
        ("hash", "HSET", |index, size| {
            vec![format!("field{index}").into(), random_bytes(size + 8)]
        }),
        ("set", "SADD", |_, size| vec![random_bytes(size)]),
        ("sorted set", "ZADD", |_, size| {
            vec![fastrand::u32(..).to_string().into(), random_bytes(size)]
        }),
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
            let bytes = memory_taken(&server, |server| server.client().fill(setup.keys, words));
            let row = Row::lower(&format!("memory a {kind} of {shape}"), "bytes").target(1.0);
            rows.push((row, bytes / setup.keys as f64));
        }
    }
    rows
}

pub fn large_hash(setup: &Setup, program: Program) -> Vec<(Row, f64)> {
    let server = Server::start(setup, program, None, &[]);
    server.client().fill(setup.keys, |index| {
        vec![
            b"HSET".into(),
            b"myhash".into(),
            format!("element:{index:012}").into(),
            random_bytes(100),
        ]
    });
    sleep(SETTLE_DELAY);
    let _writers = Load::start(&server, None, setup.keys, "-t hset");
    let (reads, _) = probe(&server, || server.rewrite(|| {}));
    stalls("longest stall, writing a large hash in a rewrite", &reads, |row| row.target(1.0))
}

pub fn memory_taken(server: &Server, fill: impl FnOnce(&Server)) -> f64 {
    let before = server.memory();
    fill(server);
    sleep(SETTLE_DELAY);
    server.memory() - before
}
