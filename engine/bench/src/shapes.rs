//! The memory for a key of each common shape, and for an idle client. Redis 7.0 lacks some of the commands.

use crate::client::words;
use crate::report::Row;
use crate::server::{Program, Server};
use crate::setup::Setup;
use crate::size::memory_taken;

const TARGET: f64 = 1.0 / 1.1;
const IDLE_CLIENTS: usize = 5000;

pub fn bytes_a_key(setup: &Setup, program: Program) -> Vec<(Row, f64)> {
    if program == Program::Redis {
        return Vec::new();
    }
    let start = || Server::start(setup, program, None, &["--appendonly", "no"]);
    let row = |name| Row::lower(name, "bytes").target(TARGET);
    let mut rows = Vec::new();
    for (name, commands) in shapes() {
        let command = |index: u64| {
            let (key, step) = (index / commands.len() as u64, index as usize % commands.len());
            words(&commands[step].replace('@', &format!("key:{key}")))
        };
        let fill = |it: &Server| it.client().fill(setup.keys * commands.len() as u64, command);
        rows.push((row(name), memory_taken(&start(), fill) / setup.keys as f64));
    }
    let (server, mut clients) = (start(), Vec::new());
    let bytes = memory_taken(&server, |server| {
        clients.resize_with(IDLE_CLIENTS, || server.client());
        clients.iter_mut().for_each(|client| drop(client.call("PING")));
    });
    rows.push((row("an idle client"), bytes / IDLE_CLIENTS as f64));
    rows
}

/// The name of each shape and the commands that build it, in which `@` is the key.
fn shapes() -> [(&'static str, Vec<String>); 9] {
    let many = |count, element: fn(u64) -> String| String::from_iter((0..count).map(element));
    let letters = |count| "x".repeat(count);
    [
        (
            "hash of 3 fields, one with an expiry",
            vec![
                "HSET @ name someone plan standard token 0123456789abcdef".into(),
                "HEXPIRE @ 100000 FIELDS 1 token".into(),
            ],
        ),
        (
            "hash of 8 fields, one of 100 B",
            vec![format!(
                "HSET @{} text {}",
                many(7, |at| format!(" field{at} value{at}")),
                letters(100)
            )],
        ),
        (
            "list of 50 integers",
            vec![format!("RPUSH @{}", many(50, |at| format!(" {}", 1_700_000_000 + at)))],
        ),
        ("string after three `APPEND`s", vec!["APPEND @ 0123456789".into(); 3]),
        (
            "set of 4, one of 80 B",
            vec![format!("SADD @{} {}", many(3, |at| format!(" member{at}")), letters(80))],
        ),
        ("string with an expiry", vec!["SET @ 0123456789 EX 100000".into()]),
        ("HyperLogLog of 10", vec![format!("PFADD @{}", many(10, |at| format!(" @:{at}")))]),
        ("set of 20 integers", vec![format!("SADD @{}", many(20, |at| format!(" {at}")))]),
        (
            "sorted set of 10 timestamps",
            vec![format!("ZADD @{}", many(10, |at| format!(" {0} {0}", 1_700_000_000_000 + at)))],
        ),
    ]
}
