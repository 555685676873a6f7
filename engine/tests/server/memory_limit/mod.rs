//! The engine within a container's limit, with `maxmemory` at 70% of it, as the operator sets it.

mod fragments;
mod growth;
mod snapshots;
mod usage;

use crate::harness::{Client, Response, Server};
use std::ops::Range;

const MB: usize = 1 << 20;
const LIMIT: usize = 100 * MB;
const MAXMEMORY: usize = LIMIT / 10 * 7;

fn start(flags: &[&str]) -> Server {
    let maxmemory = MAXMEMORY.to_string();
    let common = ["--maxmemory", &maxmemory, "--enable-debug-command", "yes"];
    Server::start_within(LIMIT, &[&common, flags].concat())
}

fn random_bytes(size: usize) -> Vec<u8> {
    let mut bytes = vec![0; size];
    fastrand::fill(&mut bytes);
    bytes
}

fn number(client: &mut Client, field: &str) -> usize {
    client.info(field).parse().unwrap()
}

/// Runs a command for each number, a few at a time. None may fail.
#[track_caller]
fn run_each(client: &mut Client, numbers: Range<usize>, command: impl Fn(usize) -> Vec<Vec<u8>>) {
    const AT_A_TIME: usize = 200;
    for start in numbers.clone().step_by(AT_A_TIME) {
        let batch = start..numbers.end.min(start + AT_A_TIME);
        let mut bytes = Vec::new();
        for number in batch.clone() {
            durablestore_base::resp::write_command(&mut bytes, command(number).iter());
        }
        client.send_bytes(&bytes);
        for number in batch {
            let reply = client.read();
            assert!(!matches!(reply, Response::Line('-', _)), "command {number} gave {reply}");
        }
    }
}

/// The words of `line`, and then `size` random bytes.
fn with_random_bytes(line: String, size: usize) -> Vec<Vec<u8>> {
    line.split(' ').map(Vec::from).chain([random_bytes(size)]).collect()
}

fn words(line: String) -> Vec<Vec<u8>> {
    line.split(' ').map(Vec::from).collect()
}

#[track_caller]
fn set_each(client: &mut Client, prefix: &str, numbers: Range<usize>, size: usize) {
    run_each(client, numbers, |number| with_random_bytes(format!("SET {prefix}:{number}"), size));
}

/// Adds keys of 900 bytes until the data is at 95% of `maxmemory`, and returns how many.
fn fill_up(client: &mut Client) -> usize {
    let mut count = 0;
    while number(client, "used_memory") < MAXMEMORY / 100 * 95 {
        set_each(client, "key", count..count + 600, 900);
        count += 600;
    }
    count
}

#[track_caller]
fn assert_stayed_within_limit(server: &Server) {
    assert!(server.peak_memory() < LIMIT, "the peak was {} MiB", server.peak_memory() / MB);
}
